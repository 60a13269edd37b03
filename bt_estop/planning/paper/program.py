"""The task-space quadratic program of Hynninen and Kyrki; docs/paper.md lists our changes.

A state is 13 numbers: velocity (3), the pendulum's tilt (2) and its rate (2), the container's
angles (3) and their rates (3). A control is the container's six accelerations. Angles are tilts
toward x and toward y, then yaw, so that the pendulum's and the container's can be subtracted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bt_estop.errors import EstopError
from bt_estop.planning.qp import Program, solve_sparse
from bt_estop.quantities import GRAVITY, Array

STEP = 0.05  # s
STATES, CONTROLS = 13, 6
SWING, SWING_RATE, TILT = np.array([3, 4]), np.array([5, 6]), np.array([7, 8])
TWIST = np.array([0, 1, 2, 10, 11, 12])
VERTICAL = 2

# The paper gives only orders of magnitude, and these are the nearest to 1 that it allows. Velocity
# has weight 1, and jerk is the change of acceleration from one step to the next.
JERK_WEIGHT = 0.1
SLACK_WEIGHT = 1e3  # per radian

_SIDES = 8  # of the polygon inside the slosh limit's cone
_STEEPEST_FALL = 0.7 * GRAVITY
_STAGE = CONTROLS + STATES + 1  # variables a step: its control, the state that follows, a slack
_SLACK_UNIT = 0.01  # rad; OSQP's tolerances are absolute, and a price of 1000 would swamp them


class Unsolved(EstopError):
    """OSQP found no answer to the paper's program."""


@dataclass(frozen=True, eq=False)
class Swing:
    """The pendulum, along x and along y: θ̈ = (ẍ − hinge_depth · θ̈_c − (g + z̈) θ) / rod_length."""

    rod_length: Array
    hinge_depth: Array
    allowed: float


@dataclass(frozen=True, eq=False)
class Solution:
    """OSQP's variables and multipliers, a row for each step."""

    variables: Array
    multipliers: Array

    @property
    def controls(self) -> Array:
        """Shape (steps, 6)."""
        return self.variables[:, :CONTROLS]

    @property
    def states(self) -> Array:
        """The state after each step, shape (steps, 13)."""
        return self.variables[:, CONTROLS:-1]

    def shifted(self, steps: int) -> Solution:
        """The same plan `steps` later, its last step repeated to fill the horizon."""
        count = len(self.variables)
        rows = np.minimum(np.arange(count) + steps, count - 1)
        return Solution(self.variables[rows], self.multipliers[rows])


def discretise(
    swing: Swing | None, lift: Array, tilt: Array, step: float = STEP
) -> tuple[Array, Array, Array]:
    """A, B and c of x⁺ = A x + B u + c for each step, exact for a control that is held.

    The product z̈ θ is linearised about `lift`, shape (steps,), and `tilt`, shape (steps, 2).
    With no `swing` the pendulum's states stand still.
    """
    a = np.tile(np.eye(STATES), (len(lift), 1, 1))
    b, c = np.zeros((len(lift), STATES, CONTROLS)), np.zeros((len(lift), STATES))
    angles = np.arange(7, 10)
    a[:, angles, angles + 3] = b[:, TWIST, np.arange(CONTROLS)] = step
    b[:, angles, np.arange(3, 6)] = step**2 / 2
    if swing is None:
        return a, b, c
    gravity = GRAVITY + lift[:, None]
    frequency = np.sqrt(gravity / swing.rod_length)
    cos, sin = np.cos(frequency * step), np.sin(frequency * step)
    a[:, SWING, SWING] = a[:, SWING_RATE, SWING_RATE] = cos
    a[:, SWING, SWING_RATE], a[:, SWING_RATE, SWING] = sin / frequency, -frequency * sin
    for rows, gain in ((SWING, (1 - cos) / gravity), (SWING_RATE, frequency * sin / gravity)):
        b[:, rows, [0, 1]] = gain
        b[:, rows, [3, 4]] = -gain * swing.hinge_depth
        b[:, rows, VERTICAL] = -gain * tilt
        c[:, rows] = gain * tilt * lift[:, None]
    return a, b, c


def solve(
    state: Array,
    control: Array,
    swing: Swing | None,
    limits: Array,
    steps: int,
    last: Solution | None,
) -> Solution:
    """Minimise Σ |v|² + JERK_WEIGHT |Δu|² + SLACK_WEIGHT δ, linearised about `last`.

    Args:
        state: The state now.
        control: The accelerations now.
        swing: The pendulum; None for the baseline, which knows of no liquid.
        limits: Bounds on the norms of velocity, acceleration, spin and spin-up.
        steps: The length of the horizon.
        last: The solution before this one, shifted to now.
    """
    from scipy import sparse

    lift, tilt = np.zeros(steps), np.zeros((steps, 2))
    if last is not None:
        ends = np.vstack([state[SWING], last.states[:, SWING]])
        lift = np.maximum(last.controls[:, VERTICAL], -_STEEPEST_FALL)
        tilt = (ends[:-1] + ends[1:]) / 2
    a, b, c = discretise(swing, lift, tilt)
    c[0] += a[0] @ state

    shared, lower, upper = _inequalities(state, swing, limits)
    own = np.zeros((steps, STATES + len(shared), _STAGE))
    own[:, :STATES, :CONTROLS], own[:, :STATES, CONTROLS:-1] = -b, np.eye(STATES)
    own[:, STATES:] = shared
    earlier = np.zeros_like(own)
    earlier[1:, :STATES, CONTROLS:-1] = -a[1:]

    weights = np.zeros((steps, _STAGE))
    weights[:, CONTROLS + TWIST], weights[:, :CONTROLS] = 2.0, 4 * JERK_WEIGHT
    weights[-1, :CONTROLS] /= 2  # the last control is in one difference, the others in two
    coupling = np.zeros((steps - 1, _STAGE))
    coupling[:, :CONTROLS] = -2 * JERK_WEIGHT
    gradient = np.zeros((steps, _STAGE))
    gradient[0, :CONTROLS], gradient[:, -1] = -2 * JERK_WEIGHT * control, SLACK_WEIGHT * _SLACK_UNIT

    program = Program(
        sparse.diags([weights.ravel(), coupling.ravel()], [0, _STAGE]),
        gradient.ravel(),
        sparse.csc_matrix(_banded(own, earlier), shape=(own[..., 0].size, weights.size)),
        np.hstack([c, np.tile(lower, (steps, 1))]).ravel(),
        np.hstack([c, np.tile(upper, (steps, 1))]).ravel(),
    )
    guess = (None, None) if last is None else (last.variables.ravel(), last.multipliers.ravel())
    answer = solve_sparse(program, guess, eps_abs=1e-3, eps_rel=1e-4)
    if answer is None:
        raise Unsolved("OSQP finds the paper's program infeasible, or its answer is not finite")
    return Solution(answer[0].reshape(steps, -1), answer[1].reshape(steps, -1))


def _inequalities(state: Array, swing: Swing | None, limits: Array) -> tuple[Array, Array, Array]:
    """The rows that bound one step's variables, and their lower and upper bounds."""
    speed, acceleration = (np.repeat(limits[kind::2], 3) / math.sqrt(3) for kind in (0, 1))
    speed = np.maximum(speed, np.abs(state[TWIST]))  # or a fast start would have no answer
    rows = np.eye(_STAGE)[[*range(CONTROLS), *(CONTROLS + TWIST), -1]]
    lower = np.concatenate([-acceleration, -speed, [0.0]])
    upper = np.concatenate([acceleration, speed, [np.inf]])
    if swing is None:
        return rows, lower, upper
    lower[VERTICAL] = max(lower[VERTICAL], -_STEEPEST_FALL)
    headings = (np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES
    normals = np.column_stack([np.cos(headings), np.sin(headings)]) / _SLACK_UNIT
    sides = np.zeros((_SIDES, _STAGE))
    sides[:, CONTROLS + SWING], sides[:, CONTROLS + TILT], sides[:, -1] = normals, -normals, -1.0
    reach = np.full(_SIDES, swing.allowed * math.cos(math.pi / _SIDES) / _SLACK_UNIT)
    return np.vstack([rows, sides]), np.append(lower, reach - np.inf), np.append(upper, reach)


def _banded(own: Array, earlier: Array) -> tuple[Array, tuple[ArrayLike, ArrayLike]]:
    """Values and coordinates of the matrix with `own` on its diagonal and `earlier` below it."""
    blocks = np.concatenate([earlier, own], axis=2)
    step, row, column = np.nonzero(blocks)
    return blocks[step, row, column], (step * own.shape[1] + row, (step - 1) * _STAGE + column)
