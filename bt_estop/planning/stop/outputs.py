"""The outputs of a stop: what its constraints bound, as signals over its inner rows.

An output of the motion depends on its own row and the two beside it, and on nothing else but the
start. So `slopes` differentiates any such output by itself, provided that it has no kink at rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bt_estop.arm.chain import cartesian_rates
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST, X_AXIS, Z_AXIS
from bt_estop.compiled import Vector, brief, dot, inlined, scaled, shifted
from bt_estop.liquid.drive import gauge_frame, in_frame, with_gravity
from bt_estop.planning.stop.corridor import off_path
from bt_estop.quantities import GRAVITY, MIN_SEATING, Array
from bt_estop.signals import PAD, differenced, one_vector, put_vector, rates_around, same, vector_at
from bt_estop.simd import WIDTH, Quad, get, put

_SPEED_SHARE = 0.98  # of a joint's allowed speed that a stop aims to stay under

# Where each vector begins. FORCE and SWERVE are those of the liquid's `drive`. LEAN is the tangent
# of that force's angle from the axis. STRAY leads from the corridor's path to the container.
FORCE, SWERVE, LEAN, STRAY, VELOCITY, ELBOW_VELOCITY, WRIST_VELOCITY, DISPLACEMENT = range(0, 24, 3)
# Then numbers: the axial acceleration in g, negated; the angular acceleration about the axis; the
# displacement toward the hazard; and the position along each wall's normal.
LIFT, TWIST, APPROACH, WALLS = range(24, 28)

# What a constraint bounds: a number, a vector's length, or a gauge's length with what it adds.
NUMBER, LENGTH, GAUGE = range(3)


class Layout(NamedTuple):
    """What `measure` needs to know, and where it puts the outputs whose number varies.

    Attributes:
        limits: `Limits.table`.
        toward: The unit vector toward the hazard, or zero, then each wall's normal.
        turns: As `LiquidModel` has it.
        joints: Each joint's distance past its range. Then come their speeds past what is allowed,
            upward, and then downward.
        rates: Cartesian acceleration, spin and spin-up, where those are limited.
        liquid: The signals of `respond`. All before them are of the motion.
    """

    limits: Array
    toward: Array
    turns: bool
    joints: int
    rates: int
    liquid: int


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
        force = in_frame(with_gravity(acceleration), frame)
        here = vector_at(poses, 3 * POSITION, row + 1)
        moved, compliance = shifted(here, start, -1.0), 1 / max(force[2], MIN_SEATING * GRAVITY)
        put_vector(out, FORCE, row, force)
        put_vector(out, SWERVE, row, in_frame(swerve, frame))
        put_vector(out, LEAN, row, scaled((force[0], force[1], same(0.0)), compliance))
        put_vector(out, VELOCITY, row, velocity)
        put_vector(out, ELBOW_VELOCITY, row, differenced(poses, 3 * ELBOW, row + 1, spans)[2])
        put_vector(out, WRIST_VELOCITY, row, differenced(poses, 3 * WRIST, row + 1, spans)[2])
        put_vector(out, DISPLACEMENT, row, moved)
        put(out, (LIFT, row), force[2] * (-1 / GRAVITY))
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
