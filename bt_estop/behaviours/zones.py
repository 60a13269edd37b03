"""Tells whether a planned move runs into a keep-out zone of an `EmergencyStop` above it.

Such a move never arrives, so `can_do` declines a task that depends on it, and `check --paths` warns
of it. `run` still plays it, since a tree may drive at a zone in order to be stopped by it.
"""

from __future__ import annotations

from bt_estop.behaviours.cases import Cases, Rehearsal
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.transport import Transport
from bt_estop.hazards.certain import certain_stop
from bt_estop.planning.transport.trial import where


def zone_in_the_way(node: Transport, case: Rehearsal) -> str | None:
    """Say which zone is certain to stop `node` when it runs as in `case`, or return None."""
    chain, guard = case.problem.chain, node.parent
    while guard is not None:
        if isinstance(guard, EmergencyStop) and (
            found := certain_stop(guard.hazards, chain, case.payload.body, case.joints)
        ):
            tick, zone = found
            return (
                f"the path is within the margin of {zone} at "
                f"{where(chain.poses(case.joints[[tick]])[0])}, so '{guard.name}' would stop it "
                "before it arrives: keep the path and its goal farther from the zone"
            )
        guard = guard.parent
    return None


def zone_warnings(cases: Cases) -> list[str]:
    """Return a warning for the first of a transport's cases that a zone stops, if there is one."""
    node = cases.node
    for case in cases.rehearsals:
        if reason := zone_in_the_way(node, case):
            start = where(case.problem.chain.poses(case.joints[:1])[0])
            return [f"'{node.name}' fails if it starts at {start}: {reason}{node._place}"]
    return []
