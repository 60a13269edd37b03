"""A whole tree's envelope: the worst of its transports', and what each figure rests on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from py_trees.behaviour import Behaviour

from bt_estop.behaviours.cases import Cases
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.rehearsal import explore
from bt_estop.errors import InputError
from bt_estop.execution.assembly import outset
from bt_estop.execution.settings import RobotSettings, require_settings
from bt_estop.hazards.proximity import WALKING_SPEED
from bt_estop.hazards.simple import Elapsed, Flag, Heartbeat
from bt_estop.liquid.tray import Held, require_held
from bt_estop.quantities import Array, require_number
from bt_estop.reporting.envelope import Approach, Envelope, area, envelopes, outline

_SENSOR = ("sensor_delay", "intrusion", "uncertainty")


@dataclass(frozen=True)
class Bounds:
    """The result of `envelope`: the worst stop that a tree can make. Unknown figures are None.

    Attributes:
        stop_time: From the hazard to rest.
        stop_distance: How far the container travels in that time.
        arm_stop_distance: The same for any part of the arm, the hand or the container.
        stray: How far a stop may leave the path.
        peak_slosh_deg: The largest slosh, for the container as stated.
        worst_slosh_deg: The largest slosh anywhere within the tolerance.
        separation_distance: How near to the container's body a person may be when the stop must
            begin, as `Person` measures with `to="container"`.
        arm_separation_distance: The same, measured to the nearest part of the arm, as `Person`
            measures by default.
        floor_area: The area of floor that a sensor must cover, in m².
        floor_outline: The corners of that area.
        transports: The same figures for each transport whose path is known, with its `name`.
        basis: For each figure, `enforced` if the gate passes no stop beyond it, `estimated` if it
            comes from the planned stops and allowances, or `unknown`.
        faults: Transports that were left out.
        warnings: Transports that fail from some of the places where they may start.
        caveat: Why the floor is not a safety distance, if it is not.
    """

    stop_time: float | None
    stop_distance: float | None
    arm_stop_distance: float | None
    stray: float | None
    peak_slosh_deg: float | None
    worst_slosh_deg: float | None
    separation_distance: float | None
    arm_separation_distance: float | None
    floor_area: float | None
    floor_outline: list[list[float]] | None
    transports: list[dict[str, Any]]
    basis: dict[str, str]
    faults: list[str]
    warnings: list[str]
    caveat: str | None

    def as_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return asdict(self)


FIGURES = tuple(Bounds.__annotations__)[:8]


def envelope(
    root: Behaviour,
    container: Held | None = None,
    settings: RobotSettings | None = None,
    *,
    approach_speed: float = WALKING_SPEED,
    margin: float = 0.0,
    sensor_delay: float = 0.0,
    intrusion: float = 0.0,
    uncertainty: float = 0.0,
) -> Bounds:
    """Find the worst stop that a tree can make, as `bt-estop envelope` does.

    The tree must not be running. No robot is needed.

    Args:
        root: The tree. What is on the blackboard counts as its initial values.
        container: What the arm holds at first.
        settings: The arm and its cell.
        approach_speed: How fast a person may approach.
        margin: Added to the separation distance.
        sensor_delay: Seconds before the tree can know of a person.
        intrusion: How far a hand can reach past where the sensor sees the person.
        uncertainty: The error in the person's position and the arm's, together.
    """
    if not isinstance(root, Behaviour):
        raise InputError(f"root must be a py_trees behaviour, not {root!r}")
    person = {"approach_speed": approach_speed, "margin": margin, "sensor_delay": sensor_delay}
    person |= {"intrusion": intrusion, "uncertainty": uncertainty}
    for name, value in person.items():
        require_number(name, value, "non-negative")
    return Surveyed(root, require_held(container), require_settings(settings)).bounds(person)


class Surveyed:
    """The envelope of every case of a tree.

    Attributes:
        cell: The arm among the obstacles that it starts with.
        named: Those of each transport that is known.
    """

    def __init__(self, root: Behaviour, container: Held | None, settings: RobotSettings) -> None:
        if settings.method != "default":
            raise InputError(f"only the default method has an envelope, not '{settings.method}'")
        self._settings, start = settings, outset(container, settings, settings.host != "sim")
        assert start[1].cell is not None
        self.cell = start[1].cell
        self._transports = explore(root, start, users_too=True)
        if not any(each.unknown or each.rehearsals for each in self._transports):
            raise InputError(f"'{root.name}' has no transport that can run")
        known = [each for each in self._transports if not each.unknown and each.rehearsals]
        cases = dict.fromkeys(case for each in known for case in each.rehearsals)
        self.found = envelopes([*cases], _may_bend(root))
        self.named = [(it.node.name, [self.found[case] for case in it.rehearsals]) for it in known]

    def approach(self, person: dict[str, float]) -> Approach:
        """From the keyword arguments of `envelope`."""
        delay = person["sensor_delay"] + 1 / self._settings.tick_rate
        reach = person["intrusion"], person["uncertainty"]
        return Approach(person["approach_speed"], person["margin"], delay, *reach)

    def floor(self, approach: Approach | None) -> Array:
        """The corners of what a sensor must cover; with no `approach`, of what the body sweeps."""
        return outline(np.max([each.floor(approach) for each in self.found.values()], axis=0))

    def bounds(self, person: dict[str, float], flags: bool = False) -> Bounds:
        """With `flags`, the caveat names those of the command."""
        approach, caveat, settings = self.approach(person), None, self._settings
        left = [f"--{it.replace('_', '-')}" if flags else it for it in _SENSOR if not person[it]]
        if left:
            caveat = f"With {', '.join(left)} left at 0, this floor is not a safety distance."
        rows = [{"name": name} | _figures(cases, approach) for name, cases in self.named]
        faults = _left_out(self._transports)
        enforced: dict[str, Any] = {
            "stop_time": settings.max_stop_time,
            "stop_distance": settings.max_stop_distance,
        }
        # With a transport left out, any other figure for the whole tree could be too small.
        totals: dict[str, Any] = dict.fromkeys([*FIGURES, "floor_area", "floor_outline"]) | enforced
        if not faults:
            floor = self.floor(approach)
            totals = {key: max(row[key] for row in rows) for key in FIGURES}
            totals |= {"floor_area": area(floor), "floor_outline": floor.round(4).tolist()}
        limit = max((row["max_slosh_deg"] or 0.0 for row in rows), default=0.0)
        enforced |= dict.fromkeys(("peak_slosh_deg", "worst_slosh_deg"), limit or None)
        basis = {key: _basis(totals[key], enforced.get(key)) for key in (*FIGURES, "floor_area")}
        warnings = [warning for each in self._transports for warning in each.failures()]
        return Bounds(
            **totals, transports=rows, basis=basis, faults=faults, warnings=warnings, caveat=caveat
        )


def _left_out(transports: Sequence[Cases]) -> list[str]:
    return [f"'{it.node.name}' was left out: {it.unknown}" for it in transports if it.unknown]


def _basis(figure: float | None, limit: float | None) -> str:
    if figure is None:
        return "unknown"
    return "enforced" if limit and (figure > limit or math.isclose(figure, limit)) else "estimated"


def _may_bend(root: Behaviour) -> bool:
    """Whether a hazard may give a direction."""
    guards = [node for node in root.iterate() if isinstance(node, EmergencyStop)]
    hazards = [hazard for guard in guards for hazard in guard.hazards]
    return not all(isinstance(hazard, Elapsed | Flag | Heartbeat) for hazard in hazards)


def _figures(cases: Sequence[Envelope], approach: Approach) -> dict[str, Any]:
    def most(name: str) -> float:
        return max(float(getattr(case, name).max()) for case in cases)

    return {
        "cases": len(cases),
        "points": sum(len(case.times) for case in cases),
        **{name: most(name) for name in ("stop_time", "stop_distance", "stray", "worst_slosh_deg")},
        "arm_stop_distance": most("travel"),
        "peak_slosh_deg": most("slosh_deg"),
        "max_slosh_deg": max((case.limit_deg for case in cases if case.limit_deg), default=None),
        "separation_distance": max(case.separation(approach) for case in cases),
        "arm_separation_distance": max(float(it.arm_separation(approach).max()) for it in cases),
    }
