"""Says why an arm's efforts are too low for a move, so that a refusal can name the cause."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bt_estop import margins
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.model import Arm, Load
from bt_estop.errors import InputError
from bt_estop.quantities import Array

_SAMPLES = 200  # postures in which an arm's own weight is held against its efforts
_REMEDY = (
    "if that is a placeholder, write the joint's rated torque as the `effort` of its <limit> in "
    "the URDF, and as any `max_effort` in `joint_limits`"
)


def require_own_weight(dynamics: Dynamics) -> None:
    """Raise `InputError` if in most postures an effort would not even hold up the bare arm."""
    _require_own_weight(_bare(dynamics))


def overloaded_at_rest(dynamics: Dynamics, joints: Array) -> NDArray[np.intp]:
    """Return the rows of `joints` in which a torque is over its bound even at rest."""
    bounds = margins.TORQUE_SHARE * dynamics.model.torque
    return np.flatnonzero((_holding(dynamics, joints) > bounds).any(axis=1))


def overload(dynamics: Dynamics, joints: Array, step: float) -> str:
    """Name the joint whose torque is worst on rows `step` seconds apart, and the cause."""
    model, velocity = dynamics.model, np.gradient(joints, step, axis=0)
    torque = np.abs(dynamics.torque(joints, velocity, np.gradient(velocity, step, axis=0)))
    row, joint = divmod(int((torque / model.torque).argmax()), model.size)
    laden, bare = (
        _holding(each, joints[row : row + 1])[0, joint] for each in (dynamics, _bare(dynamics))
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
