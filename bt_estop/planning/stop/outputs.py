"""The outputs of a stop: what its constraints bound, as signals over its inner rows.

An output of the motion depends on its own row and the two beside it, and on nothing else but the
start. So `slopes` differentiates any such output by itself, provided that it has no kink at rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bt_estop.arm.chain import cartesian_rates
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST, X_AXIS, Y_AXIS, Z_AXIS
from bt_estop.compiled import Vector, brief, called, dot, inlined, scaled, shifted
from bt_estop.liquid import tray
from bt_estop.liquid.drive import gauge_frame, in_frame, with_gravity
from bt_estop.planning.stop.corridor import off_path
from bt_estop.quantities import GRAVITY, MIN_SEATING, Array
from bt_estop.signals import PAD, differenced, one_vector, put_vector, rates_around, same, vector_at
from bt_estop.simd import WIDTH, Quad, get, put

_SPEED_SHARE = 0.98  # of a joint's allowed speed that a stop aims to stay under

# What a container feels. FORCE and SWERVE are the vectors of the liquid's `drive`, and LEAN is the
# tangent of that force's angle from the axis. LIFT is the axial acceleration in g, negated.
FORCE, SWERVE, LEAN, LIFT = range(0, 12, 3)
# Each cup on a tray has those too, and then two vectors whose lengths are the `grip_use`.
SLIPS, CUP = (10, 13), 16
# More vectors. STRAY leads from the corridor's path to the container.
STRAY, VELOCITY, ELBOW_VELOCITY, WRIST_VELOCITY, DISPLACEMENT = range(10, 25, 3)
# Then numbers: the angular acceleration about the axis; the displacement toward the hazard; and the
# position along each wall's normal.
TWIST, APPROACH, WALLS = range(25, 28)

# What a constraint bounds: a number, a vector's length, or a gauge's length with what it adds.
NUMBER, LENGTH, GAUGE = range(3)


class Layout(NamedTuple):
    """What `measure` needs to know, and where it puts the outputs whose number varies.

    Attributes:
        limits: `Limits.table`.
        toward: The unit vector toward the hazard, or zero, then each wall's normal.
        turns: As `LiquidModel` has it.
        stands: As `Corners` has them.
        cups: The first cup's outputs.
        joints: Each joint's distance past its range. Then come their speeds past what is allowed,
            upward, and then downward.
        rates: Cartesian acceleration, spin and spin-up, where those are limited.
        liquid: The signals of `respond`. All before them are of the motion.
    """

    limits: Array
    toward: Array
    turns: bool
    stands: Array
    cups: int
    joints: int
    rates: int
    liquid: int

    @property
    def felt(self) -> range:
        """Where the outputs of what each container feels begin."""
        return range(self.cups, self.joints, CUP) or range(1)


@brief
def measure(
    times: Array, joints: Array, poses: Array, layout: Layout, path: Array, out: Array
) -> None:
    """Fill the outputs of the motion, from the signals `joints` and `poses`."""
    rows, size, limits = len(times) - PAD - 2, len(joints), layout.limits
    start, segment = one_vector(poses, 3 * POSITION, 1), 0
    for row in range(rows):
        stray, segment = off_path(path, segment, one_vector(poses, 3 * POSITION, row + 1))
        out[STRAY, row], out[STRAY + 1, row], out[STRAY + 2, row] = stray
    for row in range(0, rows, WIDTH):
        spans = rates_around(times, row + 1)
        axis, _, _, swerve = differenced(poses, 3 * Z_AXIS, row + 1, spans)
        frame = gauge_frame(vector_at(poses, 3 * X_AXIS, row + 1), axis, layout.turns)
        velocity, acceleration, spin, spin_up = cartesian_rates(poses, row + 1, spans)
        here = vector_at(poses, 3 * POSITION, row + 1)
        moved = shifted(here, start, -1.0)
        _feel(in_frame(with_gravity(acceleration), frame), in_frame(swerve, frame), out, 0, row)
        put_vector(out, VELOCITY, row, velocity)
        put_vector(out, ELBOW_VELOCITY, row, differenced(poses, 3 * ELBOW, row + 1, spans)[2])
        put_vector(out, WRIST_VELOCITY, row, differenced(poses, 3 * WRIST, row + 1, spans)[2])
        put_vector(out, DISPLACEMENT, row, moved)
        put(out, (TWIST, row), dot(spin_up, axis))
        for index in range(len(layout.toward)):
            way = layout.toward[index, 0], layout.toward[index, 1], layout.toward[index, 2]
            put(out, (APPROACH + index, row), dot(here if index else moved, way))
        for joint in range(size):
            place, first = get(joints, (joint, row + 2)), layout.joints + joint
            speed = (place - get(joints, (joint, row + 1))) * spans[1]
            put(out, (first, row), max(place - limits[joint, 1], limits[joint, 0] - place))
            put(out, (first + size, row), speed - _allowed(limits, joint, limits[joint, 8] - place))
            downward = -speed - _allowed(limits, joint, place - limits[joint, 7])
            put(out, (first + 2 * size, row), downward)
        if layout.rates < layout.liquid:
            put_vector(out, layout.rates, row, acceleration)
            put_vector(out, layout.rates + 3, row, spin)
            put_vector(out, layout.rates + 6, row, spin_up)
    if len(layout.stands):
        _measure_cups(times, poses, layout.stands, out[layout.cups :], out[TWIST])


@inlined
def _feel(force: Vector, swerve: Vector, out: Array, first: int, row: int) -> None:
    compliance = 1 / max(force[2], MIN_SEATING * GRAVITY)
    put_vector(out, first + FORCE, row, force)
    put_vector(out, first + SWERVE, row, swerve)
    put_vector(out, first + LEAN, row, scaled((force[0], force[1], same(0.0)), compliance))
    put(out, (first + LIFT, row), force[2] * (-1 / GRAVITY))


@called
def _measure_cups(times: Array, poses: Array, stands: Array, out: Array, twists: Array) -> None:
    for row in range(0, len(times) - PAD - 2, WIDTH):
        spans = rates_around(times, row + 1)
        centre = with_gravity(differenced(poses, 3 * POSITION, row + 1, spans)[3])
        x_axis, _, _, along_x = differenced(poses, 3 * X_AXIS, row + 1, spans)
        along_y = differenced(poses, 3 * Y_AXIS, row + 1, spans)[3]
        axis, _, _, along_z = differenced(poses, 3 * Z_AXIS, row + 1, spans)
        for cup in range(len(stands)):
            frame = gauge_frame(x_axis, axis, stands[cup, tray.TURNS] > 0)
            felt = shifted(
                shifted(centre, along_x, stands[cup, tray.X]), along_y, stands[cup, tray.Y]
            )
            level, swerve = in_frame(felt, frame), in_frame(along_z, frame)
            _feel(shifted(level, swerve, stands[cup, tray.SURFACE]), swerve, out, CUP * cup, row)
            twist = get(twists, (row,)) * stands[cup, tray.LEVER]
            for end in range(2):
                force = shifted(level, swerve, stands[cup, tray.FOOT + end])
                per_grip = 1 / (stands[cup, tray.GRIP] * max(force[2], 0.01 * GRAVITY))
                slip = scaled((force[0], force[1], twist), per_grip)
                put_vector(out, CUP * cup + SLIPS[0] + 3 * end, row, slip)


@inlined
def _allowed(limits: Array, joint: int, room: Quad) -> Quad:
    speed, offset, gain = limits[joint, 2], limits[joint, 5], limits[joint, 6]
    return _SPEED_SHARE * min(max(math.sqrt(gain * max(room, 0.0)) - offset, 1e-3), speed)


@inlined
def size_of(outputs: Array, first: int, form: int, row: int) -> Quad:
    """The number that a constraint bounds, on four rows from `row`."""
    if form == NUMBER:
        return get(outputs, (first, row))
    vector: Vector = vector_at(outputs, first, row)
    if form == LENGTH:
        return math.sqrt(dot(vector, vector))
    return math.sqrt(vector[0] * vector[0] + vector[1] * vector[1]) + vector[2]
