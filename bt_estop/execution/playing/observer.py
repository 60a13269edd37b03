"""Follows the arm's motion on every tick, and keeps the liquid estimate up to date."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Samples
from bt_estop.margins import MODES
from bt_estop.quantities import REST_SPEED, REST_SPIN, TICK, Array
from bt_estop.safety.corners import CornerState

_ERROR_CUTOFF = 20.0  # Hz: well above any first mode, well below encoder noise
_DRIFT_CUTOFF = 1.0  # Hz: below any
_TREMBLING = 4  # times the speeds of rest that a joint's ripple may give an arm that is held still
_ORDER = 3  # of both filters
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
    def still(self) -> bool:
        """Whether the container is well below the speeds that count as rest."""
        moved = np.abs(self.poses[1] - self.poses[0]) / TICK
        share = 0.5 if (self.trail != self.trail[0]).any() else _TREMBLING
        return bool(moved[POSITION].max() < share * REST_SPEED and moved.max() < share * REST_SPIN)


@dataclass(frozen=True, eq=False)
class Observation:
    """New samples, and the liquid on the tick before each of them; see `Corners.run`."""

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
    """Drives the estimate with the command plus the low-passed tracking error.

    So the arm's lag reaches the estimate, but encoder noise, which differencing twice would blow
    up, does not. In motion a plan starts from the one before it, never from measured joints.
    A delay that all joints are known to share is left out, so the estimate keeps the plan's time.
    """

    def __init__(self, chain: Chain, payload: Payload, joints: Array) -> None:
        """`joints` are those at ticks −1, 0 and 1."""
        self._chain = chain
        self._lock = threading.Lock()
        self._error: _LowPass | None = None
        self._drift: _LowPass | None = None
        self._realised = self._drifted = joints[:2]
        self._standing = self._swinging = 0  # ticks since the arm moved, and the liquid was still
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
            smooth = None
            if samples.measured is not samples.commanded:
                expected = commanded if samples.expected is None else samples.expected[seen:]
                error = samples.measured[seen:] - expected
                self._error = self._error or _LowPass(_ERROR_CUTOFF, np.zeros_like(error[0]))
                joints = commanded + self._error(error)
                smooth = self._smooth(last, commanded, error) if samples.calibrated else None
            rows = np.vstack([self._realised, joints])
            poses, self._realised = self._chain.poses(rows), rows[-2:]
            liquid, response = last.payload.estimated.run(self._chain, rows, last.liquid)
            self._swinging += len(joints)
            if samples.measured is not samples.commanded or self._swinging > _UNDAMPED:
                liquid = last.payload.estimated.damped(liquid, poses[-2:], len(joints) * TICK)
            self._standing = 0 if (rows != rows[0]).any() else self._standing + len(joints)
            if self._standing * TICK > last.payload.estimated.settling_time:
                # The real liquid is still by now, though the undamped pendulums never would be.
                liquid = last.payload.estimated.still(self._chain, joints[-1])
                self._standing = self._swinging = 0
            trail = np.concatenate([last.trail, commanded])[-_TRAIL:]
            self.estimate = Estimate(
                last.tick + len(joints), joints[-1], trail, poses[-2:], last.payload, liquid,
                samples.force, samples.contact, time.monotonic(), smooth,
            )  # fmt: skip
        fresh = replace(
            samples, start=last.tick + 1, commanded=commanded, measured=samples.measured[seen:]
        )
        return Observation(fresh, last.payload, poses[1:-1], response)

    def hold(self, payload: Payload) -> None:
        """Change what is held, or its cell. Other liquid is taken to be still."""
        with self._lock:
            if payload.estimated is self.estimate.payload.estimated:
                self.estimate = replace(self.estimate, payload=payload)
                return
            liquid = payload.estimated.still(self._chain, self.estimate.joints)
            self._swinging = 0
            self.estimate = replace(self.estimate, payload=payload, liquid=liquid, smooth=None)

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
