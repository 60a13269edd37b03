"""Timed paths: where the container is, and how far it has turned, at rising times."""

from __future__ import annotations

import math
import os

import numpy as np
from numpy.typing import NDArray

from bt_estop.errors import InputError
from bt_estop.files.table import Column, Table, read_table
from bt_estop.quantities import Array

_POSITION = [
    Column("t", "time", ("time", "timestamp")),
    *(Column(axis, "length", (f"p{axis}",)) for axis in "xyz"),
]
_QUATERNION = [Column(name, "ratio") for name in ("qx", "qy", "qz", "qw")]
_LAYOUTS = [_POSITION, [*_POSITION, Column("yaw", "angle")], [*_POSITION, *_QUATERNION]]
_STEEPEST_TILT = math.radians(60)
_ROUNDING = 0.02  # what a quaternion or a full turn may be off by when written with two decimals


def read_timed_path(path: str | os.PathLike[str]) -> tuple[Array, Array, Array | None]:
    """Read the columns `t,x,y,z`, then optionally `yaw` or `qx,qy,qz,qw`.

    Returns:
        Times as the file has them (n,), positions (n, 3), and yaw without jumps of a full turn
        (n,) or None. Of a quaternion, only the turn about the vertical is kept.

    Raises:
        InputError: Naming the line at fault.
    """
    table = read_table(path, _LAYOUTS)
    times = table.columns["t"]
    if len(times) < 2:
        raise InputError(f"{table.source}: a path needs at least two rows")
    if (row := _first(np.diff(times) <= 0)) is not None:
        raise InputError(
            f"{table.where(row + 1)}: times must rise, "
            f"but {times[row + 1]:.15g} s follows {times[row]:.15g} s"
        )
    positions = np.column_stack([table.columns[axis] for axis in "xyz"])
    if "qw" in table.columns:
        return times, positions, _quaternion_yaw(table)
    return times, positions, _stated_yaw(table) if "yaw" in table.columns else None


def _stated_yaw(table: Table) -> Array:
    yaw, turn = table.columns["yaw"], math.tau + _ROUNDING
    if (row := _first(abs(np.diff(yaw)) > turn)) is not None:
        raise InputError(
            f"{table.where(row + 1)}: yaw jumps by more than a full turn; "
            "if it is in degrees, head the column 'yaw (deg)'"
        )
    # Angles that span more than a turn were never wrapped, so their steps are meant.
    return yaw if np.ptp(yaw) > turn else np.unwrap(yaw)


def _quaternion_yaw(table: Table) -> Array:
    x, y, z, w = (table.columns[column.name] for column in _QUATERNION)
    sine, cosine = np.hypot(x, y), np.hypot(z, w)  # of half the tilt
    length, tilt = np.hypot(sine, cosine), 2 * np.arctan2(sine, cosine)
    if (row := _first(abs(length - 1) > _ROUNDING)) is not None:
        raise InputError(f"{table.where(row)}: the quaternion has length {length[row]:.3g}, not 1")
    if (row := _first(tilt > _STEEPEST_TILT)) is not None:
        raise InputError(
            f"{table.where(row)}: the quaternion tips the container by "
            f"{math.degrees(tilt[row]):.0f}°; without a header the order is qx,qy,qz,qw"
        )
    yaw = np.unwrap(2 * np.arctan2(z, w))
    # q and −q are one orientation, and must give one yaw.
    return yaw - math.tau * round(yaw[0] / math.tau)


def _first(faults: NDArray[np.bool_]) -> int | None:
    return int(faults.argmax()) if faults.any() else None
