"""Stand-ins for all that surrounds the real state machines: an arm with one joint, and its solver.

A speed is a whole number, and may change by 1 in a tick. So a plan that was made for another
state, or that does not end at rest, is plain to see.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from bt_estop.execution.deciding import states, transitions
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.tasks import Objection, Proposal
from bt_estop.execution.playing.executor import Abilities

TOP_SPEED, SPACING, HORIZON = 6, 4, 28
PATIENCE = 0.03  # s without a tick of the tree


class Plan(NamedTuple):
    """Speeds from the tick `start`. Up to `leaves` they follow the path of the transport `run`."""

    start: int
    speeds: tuple[int, ...]
    run: object = None
    leaves: int = 0
    breaches: tuple = ()

    @property
    def end(self) -> int:
        return self.start + len(self.speeds) - 1

    @property
    def joints(self):
        return np.zeros((1, 1))

    def follows(self, running, parts_at: int) -> bool:
        """Unlike the gate's, it takes the state machines' word, so that their mistakes show."""
        return True

    def at(self, tick: int) -> int:
        return self.speeds[tick - self.start] if self.start <= tick <= self.end else 0

    def then(self, now: int, tick: int, added: list[int], run: object) -> Plan:
        """This plan up to `tick`, then `added`, then a stop."""
        start = min(now, tick)
        speeds = [*(self.at(each) for each in range(start, tick + 1)), *added]
        speeds += range(speeds[-1] - 1, -1, -1)
        return Plan(start, tuple(speeds), run, tick + len(added))


class Stop(NamedTuple):
    tick: int
    plan: Plan
    progress: float = 0.0
    stop: object = SimpleNamespace(corridor=None)

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.plan._replace(run=None), self.tick, self)


class Committed(NamedTuple):
    path: object
    origin: int
    horizon: int
    done: int  # ticks of the path
    reference: object = SimpleNamespace(sets_off=0.0, slowed_for="")
    move: object = SimpleNamespace(whole=False)  # so that no node plans ahead

    def unslowed(self, tick: int) -> float:
        return (tick - self.origin) / 1000


class Arm:
    """The executor and the observer. `inspect` sees each plan that it takes."""

    realtime, initial_joints = False, np.zeros(1)

    def __init__(self, lead: int, inspect) -> None:
        self.lead, self._inspect = lead, inspect
        self.tick, self.plan, self.external, self.deaf = 0, Plan(0, (0,)), None, False
        self.report()

    def abilities(self) -> Abilities:
        return Abilities(self.lead, settling=2)

    def now(self) -> int:
        return self.tick

    def report(self) -> None:
        still = not self.plan.at(self.tick) and not self.external
        self.estimate = SimpleNamespace(
            tick=self.tick,
            still=still,
            joints=np.zeros(1),
            position=np.zeros(3),
            payload=SimpleNamespace(cell=None),
        )

    def submit(self, plan: Plan, parts_at: int) -> bool:
        if self.deaf or self.tick + self.lead > parts_at:
            return False
        old, self.plan = self.plan, plan
        self._inspect(old, plan, parts_at)
        return True


class ToyOwner(Owner):
    """The real shell, with toy plans in its snapshots."""

    def _allow_for_parking(self) -> None:
        """The toy arm has no joint limits."""

    def snapshot(self):
        held, now = self._plan, self._executor.now()
        held = held if isinstance(held, Plan) else Plan(0, (0,))
        return SimpleNamespace(plan=held, stop=lambda at: Stop(at, held.then(now, at, [], None)))


def solve(owner: ToyOwner, arm: Arm, mishap: str | None):
    """Work from the state as it is now. What is returned delivers the answer, at any later time."""
    motion, snapshot, now = owner.motion, owner.snapshot(), arm.tick
    activity, epoch = motion.activity, motion.epoch
    if isinstance(activity, states.TakingOver):
        return lambda: setattr(arm, "external", None)
    if mishap == "raises":
        return lambda: owner.fail("the solver failed")
    if isinstance(activity, states.Braking) and activity.running:
        if now + arm.lead + 1 >= snapshot.plan.end:
            return None
        return lambda: owner.answer(epoch, snapshot.stop(now + arm.lead + 1).proposal)
    if isinstance(activity, states.Preparing):
        if mishap == "refuses":
            return lambda: owner.tell(transitions.refused, epoch, "unreachable")
        claim, origin = motion.claims[activity.key], now + arm.lead + 6
        committed = Committed(claim.lay_out(None), origin, origin, round(claim.progress * 50))
    elif isinstance(activity, states.Carrying) and activity.stop_queued:
        committed = activity.committed
    else:
        return None
    if committed.horizon > now + HORIZON:
        return None
    if mishap == "objects":
        return lambda: owner.answer(epoch, Objection("blocked"))
    speed, old = snapshot.plan.at(committed.horizon), committed.horizon
    added = [min(speed + each + 1, TOP_SPEED) for each in range(SPACING)]
    committed = committed._replace(horizon=old + SPACING, done=committed.done + SPACING)
    plan, stop = snapshot.plan.then(now, old, added, committed.path), None
    if committed.done < committed.path.length:
        stop = Stop(committed.horizon, plan, committed.done / 50)
    else:  # the reference's own end
        committed = committed._replace(horizon=plan.end)
        plan = plan._replace(leaves=plan.end)
    return lambda: owner.answer(epoch, Proposal(plan, old, stop, committed))
