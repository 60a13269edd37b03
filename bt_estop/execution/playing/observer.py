"""Follows the arm's motion on every tick, and keeps the liquid estimate up to date."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Samples
from bt_estop.execution.playing.joint_filter import JointFilter
from bt_estop.margins import MODES
from bt_estop.quantities import REST_SPEED, REST_SPIN, TICK, Array
from bt_estop.safety.corners import CornerState
from bt_estop.safety.handover import handed_over

_DRIFT_CUTOFF = 1.0  # Hz: below any first mode
_TREMBLING = 4  # times the speeds of rest that a joint's ripple may give an arm that is held still
_ORDER = 3  # of the filter for drift
_TRAIL = 30  # ticks
# Ticks for which the simulated arm's pendulums are undamped, as the paper's is, so that a trace can
# be judged by that. Over longer they would gather the swing of every stop, which no liquid does.
_UNDAMPED = 600_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state at one tick.

    Attributes:
        joints: The realised positions.
        trail: The commanded ones, on the last few ticks.
        poses: The container's realised poses on the tick before and on this one.
        position: Centre of the resting liquid surface; `velocity` is its rate.
        taken: When it was made, by `time.monotonic`.
        smooth: The liquid without the ripple that a calibration keeps slosh free for, if it does.
        last_touch: The last tick on which the arm reported contact, and the force then.
    """

    tick: int
    joints: Array
    trail: Array
    poses: Array
    payload: Payload
    liquid: CornerState
    force: Array
    contact: bool = False
    taken: float = 0.0
    smooth: CornerState | None = None
    last_touch: tuple[int, Array] | None = None
    position: Array = field(init=False)
    velocity: Array = field(init=False)

    def __post_init__(self) -> None:
        # Worked out here, so that a tick of the tree need not. Hazards share them.
        position = self.poses[1, POSITION].copy()
        velocity = (position - self.poses[0, POSITION]) / TICK
        position.flags.writeable = velocity.flags.writeable = False
        object.__setattr__(self, "position", position)
        object.__setattr__(self, "velocity", velocity)

    @property
    def planned(self) -> CornerState:
        """The liquid as the planner's models see it."""
        return self.smooth or self.liquid.lowest(MODES)

    def planned_at(self, pose: Array) -> CornerState:
        """Return `planned` in a container at the commanded `pose`, which the realised one is near.

        A wave's slope is measured from its container. Left as it is, the slope that a sagging arm
        gives to still liquid would be taken for a wave as soon as the commands were followed.
        """
        models, state = self.payload.planned.whole, self.planned
        shift = models.still(pose).slopes - models.still(self.poses[1]).slopes
        return state._replace(liquid=state.liquid._replace(slopes=state.liquid.slopes + shift))

    @property
    def still(self) -> bool:
        """Whether the container is well below the speeds that count as rest."""
        moved = np.abs(self.poses[1] - self.poses[0]) / TICK
        share = 0.5 if (self.trail != self.trail[0]).any() else _TREMBLING
        return bool(moved[POSITION].max() < share * REST_SPEED and moved.max() < share * REST_SPIN)


@dataclass(frozen=True, eq=False)
class Observation:
    """New samples, and the liquid on the tick before each of them; see `Corners.run`.

    On an arm with a tracking error, `poses` and `liquid` are older by `joint_filter.DELAY` ticks
    and the arm's known delay.
    """

    samples: Samples
    payload: Payload
    poses: Array
    liquid: Array


class _LowPass:
    """Begins as if its input had long been `level`."""

    def __init__(self, cutoff: float, level: Array) -> None:
        self._polynomials, self._level = _bessel(cutoff), level
        self._memory = np.zeros((_ORDER, len(level)))

    def __call__(self, rows: Array) -> Array:
        from scipy.signal import lfilter

        out, self._memory = lfilter(*self._polynomials, rows - self._level, 0, self._memory)
        return out + self._level


@cache
def _bessel(cutoff: float) -> tuple[Array, Array]:
    from scipy.signal import bessel

    return bessel(_ORDER, cutoff, fs=1 / TICK, norm="mag")


class Observer:
    """Drives the estimate with the command plus the smoothed tracking error.

    So the arm's lag reaches the estimate, but encoder noise, which differencing twice would blow
    up, does not. In motion a plan starts from the one before it, never from measured joints.
    A delay that all joints are known to share is left out, so the estimate keeps the plan's time.
    """

    def __init__(self, chain: Chain, payload: Payload, joints: Array) -> None:
        """`joints` are those at ticks −1, 0 and 1."""
        self._chain = chain
        self._lock = threading.Lock()
        self._filter = JointFilter(joints[1])
        self._known: CornerState | None = None  # the liquid where the filter's forecast begins
        self._drift: _LowPass | None = None
        self._realised = self._drifted = joints[:2]
        self._settled = 0.0  # the share of the liquid's settling time for which the arm has stood
        self._swinging = 0  # ticks since the pendulums were still
        poses, model, moving = (
            chain.poses(joints),
            payload.estimated,
            np.ptp(joints, axis=0).any(),
        )
        liquid = model.carried(chain, joints) if moving else model.still(chain, joints[1])
        self.estimate = Estimate(
            0,
            joints[1],
            np.tile(joints[1], (_TRAIL, 1)),
            poses[:2],
            payload,
            liquid,
            np.zeros(3),
            taken=time.monotonic(),
        )

    def feed(self, samples: Samples) -> Observation | None:
        """Take in new ticks. Any seen before, as after an interrupted call, are dropped."""
        with self._lock:
            last = self.estimate
            seen = last.tick + 1 - samples.start
            if seen >= len(samples.commanded):
                return None
            joints = commanded = samples.commanded[seen:]
            model, smooth, forecast = last.payload.estimated, None, None
            if samples.measured is not samples.commanded:
                expected = commanded if samples.expected is None else samples.expected[seen:]
                error = samples.measured[seen:] - expected
                basis = commanded
                if samples.echoed:  # so the measured joints alone drive the estimate
                    basis = np.broadcast_to(commanded[-1], commanded.shape)
                    self._filter.rebase(commanded[-1])
                rows, forecast = self._filter.feed(basis, error, samples.delay)
                smooth = self._smooth(last, commanded, error) if samples.calibrated else None
            else:
                rows = np.vstack([self._realised, commanded])
            poses, self._realised = self._chain.poses(rows), rows[-2:]
            liquid, response = model.run(self._chain, rows, self._known or last.liquid)
            self._swinging += len(joints)
            if samples.measured is not samples.commanded or self._swinging > _UNDAMPED:
                liquid = model.damped(liquid, poses[-2:], len(joints) * TICK)
            settled = self._settled + len(joints) * TICK / model.settling_time
            self._settled = 0.0 if (rows != rows[0]).any() else settled
            if self._settled > 1:
                # The real liquid is still by now, though the undamped pendulums never would be.
                liquid = model.still(self._chain, rows[-1])
                self._settled = self._swinging = 0
            newest = poses[-2:]
            if forecast is not None:
                self._known, joints = liquid, forecast
                liquid = model.follow(self._chain, forecast, liquid)[0]
                newest = self._chain.poses(forecast[-2:])
            trail = np.concatenate([last.trail, commanded])[-_TRAIL:]
            tick = last.tick + len(commanded)
            self.estimate = Estimate(
                tick, joints[-1], trail, newest, last.payload, liquid,
                samples.force, samples.contact, time.monotonic(), smooth,
                (tick, samples.force) if samples.contact else last.last_touch,
            )  # fmt: skip
        fresh = replace(
            samples, start=last.tick + 1, commanded=commanded, measured=samples.measured[seen:]
        )
        return Observation(fresh, last.payload, poses[1:-1], response)

    def hold(self, payload: Payload) -> None:
        """Change what is held, or its cell. `handed_over` says what becomes of the waves."""
        with self._lock:
            last, before = self.estimate, self.estimate.payload
            if payload.estimated is before.estimated:
                self.estimate = replace(last, payload=payload)
                return
            estimated = partial(handed_over, before.estimated, payload.estimated, self._chain)
            planned = partial(handed_over, before.planned, payload.planned, self._chain)
            liquid = estimated(last.joints, last.liquid)
            smooth = last.smooth and planned(last.joints, last.smooth)
            self._known = self._known and estimated(self._realised[-1], self._known)
            if not np.array_equal(liquid.liquid.swings, last.liquid.liquid.swings):
                self._swinging = 0
            self.estimate = replace(last, payload=payload, liquid=liquid, smooth=smooth)

    def _smooth(self, last: Estimate, commanded: Array, error: Array) -> CornerState:
        """A stop would take a ripple's waves for free ones, try to cancel them, and add more."""
        if last.smooth is None or self._drift is None:
            self._drift = _LowPass(_DRIFT_CUTOFF, last.joints - last.trail[-1])
            self._drifted = last.trail[-2:] + (last.joints - last.trail[-1])
        rows = np.vstack([self._drifted, commanded + self._drift(error)])
        self._drifted, models = rows[-2:], last.payload.planned
        before = last.smooth or last.liquid.lowest(MODES)
        after = models.run(self._chain, rows, before)[0]
        return models.damped(after, self._chain.poses(rows[-2:]), len(commanded) * TICK)
