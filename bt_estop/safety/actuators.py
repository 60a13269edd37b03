"""What a motion asks of a real arm's actuators, beyond its joints' own limits.

    |τ| ≤ limit             τ = M(q) q̈ + C(q, q̇) q̇ + g(q), with the load
    |τ̇| ≤ limit
    |q̈ + L q⃛| ≤ limit      the acceleration that is commanded, with the lead for a servo's lags L
    |q⃛| ≤ limit

Each bound is scaled by its share in `margins`. The Panda's two published descriptions differ by
more than that leaves, so its torques must pass by both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bt_estop import margins
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Arm, Load
from bt_estop.arm.servo import Servo
from bt_estop.errors import InputError
from bt_estop.quantities import Array

# The commanded acceleration is bounded at both ends of a span.
NAMES = ("torque", "torque rate", "commanded acceleration", "commanded acceleration", "jerk")
_SAMPLES = 200  # postures in which an arm's own weight is held against its efforts
_REMEDY = (
    "if that is a placeholder, write the joint's rated torque as the `effort` of its <limit> in "
    "the URDF, and as any `max_effort` in `joint_limits`"
)


@dataclass(frozen=True, eq=False)
class Actuators:
    """The bounds above. With no `servo`, nothing is added to the commands.

    Attributes:
        jerk_share: Of the jerk limits, which depends on what plays the motion.
    """

    dynamics: Dynamics
    servo: Servo | None = None
    jerk_share: float = margins.JERK_SHARE

    def require_own_weight(self) -> None:
        """Raise `InputError` if in most postures an effort would not even hold up the bare arm."""
        _require_own_weight(_bare(self.dynamics))

    def overloaded_at_rest(self, joints: Array) -> NDArray[np.intp]:
        """Return the rows of `joints` in which a torque is over its bound even at rest."""
        bounds = margins.TORQUE_SHARE * self.dynamics.model.torque
        return np.flatnonzero((_holding(self.dynamics, joints) > bounds).any(axis=1))

    def overload(self, joints: Array, step: float) -> str:
        """Name the joint whose torque is worst on rows `step` seconds apart, and the cause."""
        model, velocity = self.dynamics.model, np.gradient(joints, step, axis=0)
        torque = np.abs(self.dynamics.torque(joints, velocity, np.gradient(velocity, step, axis=0)))
        row, joint = divmod(int((torque / model.torque).argmax()), model.size)
        laden, bare = (
            _holding(each, joints[row : row + 1])[0, joint]
            for each in (self.dynamics, _bare(self.dynamics))
        )
        bound = margins.TORQUE_SHARE * model.torque[joint]
        if bare > bound:
            return f"{_effort(model, joint)}, and the bare arm needs {bare:.3g} Nm there: {_REMEDY}"
        if laden - bare > (bound - bare) / 2:  # the load takes most of what the arm leaves
            return (
                f"{_effort(model, joint)}, and with its load the arm needs {laden:.3g} Nm at rest "
                "there, so check the mass of the tool and its load"
            )
        return f"{_effort(model, joint)}, and the move needs {torque[row, joint]:.3g} Nm: {_REMEDY}"

    def along(self, limits: Limits, joints: Array, step: float) -> Array:
        """The worst joint's shares for rows `step` seconds apart, shape (len(NAMES), rows − 3)."""
        velocity = np.diff(joints, axis=0) / step
        states = joints[1:-1], (velocity[:-1] + velocity[1:]) / 2, np.diff(velocity, axis=0) / step
        shares = self.shares(limits, np.arange(len(joints) - 2) * step, *states)[0]
        return np.abs(shares).max(axis=2)

    def shares(
        self, limits: Limits, times: Array, joints: Array, velocity: Array, acceleration: Array
    ) -> tuple[Array, Array]:
        """Signed shares of the bounds, shape (len(NAMES), spans, joints), and M(q) half-way."""
        spans = (times[1:] - times[:-1])[:, None]
        loads = _loads(self.dynamics, spans, joints, velocity, acceleration)
        if (rival := self.dynamics.rival) is not None:
            other = _loads(rival, spans, joints, velocity, acceleration)
            loads = np.where(np.abs(other) > np.abs(loads), other, loads)
        (inertia,) = self.dynamics.inertia(joints[None, len(joints) // 2])
        jerk = (acceleration[1:] - acceleration[:-1]) / spans
        lead = jerk @ self.lags(inertia).T
        asked = *loads, acceleration[:-1] + lead, acceleration[1:] + lead, jerk
        return np.array(asked) / self.bounds(limits)[:, None], inertia

    def lags(self, inertia: Array) -> Array:
        """L, in seconds."""
        return np.zeros_like(inertia) if self.servo is None else self.servo.lags(inertia)

    def bounds(self, limits: Limits) -> Array:
        """What passes, shape (len(NAMES), joints)."""
        return _bounds(self.dynamics.model, limits, self.jerk_share)


def _bare(dynamics: Dynamics) -> Dynamics:
    """The same arm with nothing on its flange."""
    return replace(dynamics, load=Load(0.0))


def _holding(dynamics: Dynamics, joints: Array) -> Array:
    """|g(q)| for each row of `joints`."""
    return np.abs(dynamics.torque(joints, 0 * joints, 0 * joints))


def _effort(model: Arm, joint: int) -> str:
    return (
        f"the joint '{model.joint_names[joint]}' has an effort of {model.torque[joint]:g} Nm, of "
        f"which {100 * margins.TORQUE_SHARE:.0f} % may be used"
    )


@lru_cache(maxsize=4)
def _require_own_weight(bare: Dynamics) -> None:
    model = bare.model
    needed = _holding(bare, model.sampled(_SAMPLES))
    weak = np.flatnonzero(np.median(needed, axis=0) > margins.TORQUE_SHARE * model.torque)
    if len(weak):
        names = ", ".join(f"'{model.joint_names[joint]}'" for joint in weak[1:])
        raise InputError(
            f"{_effort(model, weak[0])}, but the arm's own weight needs up to "
            f"{needed[:, weak[0]].max():.3g} Nm there: {_REMEDY}"
            + (f". The same goes for {names}" if names else "")
        )


@lru_cache(maxsize=4)
def _bounds(model: Arm, limits: Limits, jerk_share: float) -> Array:
    torque = margins.TORQUE_SHARE * model.torque
    rate = np.full(model.size, margins.TORQUE_RATE_SHARE * model.torque_rate)
    commanded = margins.COMMANDED_ACCELERATION_SHARE * limits.acceleration
    return np.array([torque, rate, commanded, commanded, jerk_share * limits.jerk])


def _loads(dynamics: Dynamics, spans: Array, *motion: Array) -> Array:
    """τ at the end of each span, and τ̇ over it."""
    torque = dynamics.torque(*motion)
    return np.array([torque[1:], (torque[1:] - torque[:-1]) / spans])
