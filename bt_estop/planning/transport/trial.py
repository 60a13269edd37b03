"""What a trial of a transport finds: where it must be slower, or what is in its way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bt_estop.arm import overloads
from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain, rates
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.singularities import singular_wrist
from bt_estop.arm.tracking import hindrance
from bt_estop.errors import InputError
from bt_estop.liquid.tray import GRIP
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.quantities import TICK, Array
from bt_estop.safety.actuators import NAMES
from bt_estop.safety.grip import grip_use

TRIAL_STEP = 0.004  # s
_SPEED_SHARE = 0.9  # of a joint's limit; the rest is kept for the stop
_JERK_SHARE = 0.8  # of a joint's limit, since a step of the trial rounds a peak off
_DRIVE_SHARE = 0.97  # of what passes on a real arm, whose check looks at other ticks
_LEAST_SEATING = 0.55  # g
_GRIP_SHARE = 0.5  # of a cup's that its tilt at rest leaves; the rest is kept for the stop
_WAVE_STEP = 1.1  # factor; what is left falls steeply as a shaper's width nears a period
_BOLDEST = 1.6  # factor; a spike near a singularity falls faster than its power says


class Budget(NamedTuple):
    """The slosh angles that a transport may cause in liquid that starts still.

    On a tray they are the strictest cup's, and the others' are in proportion to their limits.

    Attributes:
        tilt: That of the container at rest, which comes on top of the next two.
        nominal: In the liquid as stated, and `worst` at any corner of the tolerance.
        residual: At any corner, once it has arrived.
    """

    tilt: float
    nominal: float
    worst: float
    residual: float


class Blocked(InputError):
    """The arm cannot follow a path past `share` of its time, though it may at another heading."""

    def __init__(self, message: str, share: float = 0.0, collides: bool = False) -> None:
        super().__init__(message)
        self.share, self.collides = share, collides

    @classmethod
    def out_of_reach(cls, chain: Chain, joints: Array, poses: Array) -> Blocked:
        """For `joints` that follow only the first of `poses`."""
        return cls(
            f"the path is unreachable at {where(poses[len(joints)])}: "
            f"{hindrance(chain, joints[-1])}",
            len(joints) / len(poses),
        )


@dataclass(frozen=True, eq=False)
class Needs:
    """Factors by which to slow a transport at `times`, as `Timing.slow` takes them.

    Attributes:
        limit: The one that needs the most.
        refusal: What to raise if slowing does not help.
    """

    times: Array
    speed: Array
    effort: Array
    limit: str
    refusal: InputError

    @property
    def most(self) -> float:
        """The largest factor. Up to 1, the transport will do as it is."""
        return float(np.maximum(self.speed, self.effort).max(initial=0.0))


def blockage(
    chain: Chain, body: Body | None, joints: Array, poses: Array, margin: float = PRECISION
) -> Blocked | None:
    """What is in the way of `poses`, given the `joints` that reach as many of them as can be."""
    if body and (contact := body.contact(joints, margin)):
        row, what = contact
        message = f"the path collides at {where(poses[row])}: {what}"
        return Blocked(message, row / len(poses), collides=True)
    return Blocked.out_of_reach(chain, joints, poses) if len(joints) < len(poses) else None


def needed_slowing(
    problem: StopProblem, times: Array, joints: Array, poses: Array, budget: Budget
) -> Needs:
    """What the joints' limits and the liquid need. `joints` begin at the second of `poses`.

    Raises `Blocked` where the arm could not even stand still, since no slowing helps there.
    """
    if actuators := problem.actuators:
        for first in overloads.overloaded_at_rest(actuators.dynamics, joints):
            cause = overloads.overload(actuators.dynamics, joints[[first, first]], TRIAL_STEP)
            place = where(poses[first + 1])
            message = f"the path breaks the limit on torque near {place} even at rest, as {cause}"
            raise Blocked(message, first / len(poses))
    chain, acceleration_share = problem.chain, problem.transport_share
    limits, liquid = chain.limits, problem.liquid.for_step(TRIAL_STEP)
    velocity = np.diff(joints, axis=0) / TRIAL_STEP
    speeds = np.abs(velocity) / (_SPEED_SHARE * limits.allowed_speed(joints[1:], velocity))
    efforts = np.abs(np.diff(velocity, axis=0, append=velocity[-1:])) / TRIAL_STEP
    efforts /= acceleration_share * limits.acceleration
    jerks = np.abs(np.diff(velocity, 2, axis=0, prepend=velocity[:1], append=velocity[-1:]))
    jerks /= _JERK_SHARE * limits.jerk * TRIAL_STEP**2
    rows, roomier = np.vstack([joints[0], joints]), liquid.limits / liquid.allowed_slosh
    after, out = liquid.run(chain, rows, liquid.still(chain, joints[0]), TRIAL_STEP)
    sag = np.maximum(1 - out[:, 0, 0], 0.0) / (1 - _LEAST_SEATING) * bool(liquid.gauges)
    amplitudes = np.linalg.norm(liquid.whole.ring_down(poses[-1], after.liquid)[:, 1:], axis=2).sum(
        axis=1
    )
    hardest = np.arange(len(out)) == efforts.max(axis=1).argmax()
    swings, fillings = np.split(roomier, [len(liquid.whole.pendulums)])
    left = hardest * (amplitudes / [*swings, *fillings[::2]]).max(initial=0.0) / budget.residual
    angles, stated = liquid.whole.angles(out[:, 1:]), liquid.owners % liquid.per_cup == 0
    waves = (angles / (budget.tilt + budget.nominal * roomier))[:, stated].max(axis=1, initial=0.0)
    worst = (angles / (budget.tilt + budget.worst * roomier)).max(axis=1, initial=0.0)
    worst = np.maximum(waves, worst)
    # Waves ring on, so only the rows on which they reach a new height are to blame for them.
    waves, worst = (np.where(it < np.maximum.accumulate(it), 0.0, it) for it in (waves, worst))
    factors = {  # each share grows with its own power of the pace
        f"joint {speeds.max(axis=0).argmax() + 1}'s speed limit": speeds.max(axis=1),
        f"joint {efforts.max(axis=0).argmax() + 1}'s acceleration limit": np.cbrt(efforts.max(1)),
        f"joint {jerks.max(axis=0).argmax() + 1}'s jerk limit": np.cbrt(jerks.max(axis=1)),
        "the least seating": np.sqrt(sag),
        "the slosh limit": np.cbrt(waves),
        f"the slosh limit{liquid.proviso}": np.cbrt(worst),
        "the wave that it would leave": np.minimum(np.cbrt(left), _WAVE_STEP),
    }
    if len(liquid.stands):
        at_rest = np.tan(budget.tilt) / liquid.stands[:, GRIP]
        use = grip_use(liquid.stands, poses, TRIAL_STEP)[0] / (
            at_rest + _GRIP_SHARE * (1 - at_rest)
        )
        factors["the cups' grip"] = np.cbrt(use.max(axis=1))
    if problem.actuators:
        shares = problem.actuators.along(limits, rows, TRIAL_STEP) / _DRIVE_SHARE
        for name, share in zip(NAMES, np.pad(shares, ((0, 0), (0, 1))), strict=True):
            name = f"the limit on {name}"
            factors[name] = np.maximum(np.cbrt(share), factors.get(name, 0.0))
    speed, *others = factors.values()
    if chain.cartesian:  # velocity, acceleration, spin and spin-up
        shares = np.linalg.norm(rates(poses), axis=2) / limits.cartesian
        fast = shares[:, 0::2].max(axis=1) * TICK / TRIAL_STEP / _SPEED_SHARE
        hard = np.cbrt(shares[:, 1::2].max(axis=1) * (TICK / TRIAL_STEP) ** 2 / acceleration_share)
        speed, others = np.maximum(speed, fast), [*others, hard]
        factors["a Cartesian limit"] = np.maximum(fast, hard)
    limit = max(factors, key=lambda name: factors[name].max())
    row = int(factors[limit].argmax())
    message = f"the path breaks {limit} near {where(poses[row + 1])} at any useful speed"
    if singular := singular_wrist(chain, joints[row]):
        message += f", as {singular}"
    if problem.actuators and limit == f"the limit on {NAMES[0]}":
        message += f", as {overloads.overload(problem.actuators.dynamics, rows, TRIAL_STEP)}"
    refusal = Blocked(message, row / len(poses))
    speed, effort = np.minimum([speed, np.max(others, axis=0)], _BOLDEST)
    return Needs(times[1:-1], speed, effort, limit, refusal)


def where(pose: Array) -> str:
    """A pose's position, as messages give it."""
    return "({:.3f}, {:.3f}, {:.3f}) m".format(*pose[POSITION].round(3) + 0.0)
