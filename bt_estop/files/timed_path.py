"""Timed paths: where the container is, and how far it has turned, at rising times."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bt_estop.errors import InputError
from bt_estop.files.headings import Column
from bt_estop.files.table import Table, read_table
from bt_estop.files.text import printable
from bt_estop.quantities import Array

_TIME = Column("t", "time", ("time", "timestamp", "stamp"))
_AXES = [Column(axis, "length", (f"p{axis}", f"t{axis}")) for axis in "xyz"]
_QUATERNION = [Column(name, "ratio") for name in ("qx", "qy", "qz", "qw")]
_LAYOUTS = [
    [_TIME, *_AXES],
    [_TIME, *_AXES, Column("yaw", "angle")],
    [_TIME, *_AXES, *_QUATERNION],
    # A PoseStamped from `ros2 topic echo --csv`, which writes no header.
    [_TIME, Column("header.nanosec", "ratio"), Column("frame_id", ""), *_AXES, *_QUATERNION],
]
_SENT = Column("header.stamp", "time")
# Unix time has been above a tenth of 10⁹ s since 1973, so the size of a stamp tells its unit.
_STAMP_UNITS = [(1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3), (1e8, 1.0)]
_CRAWL = 0.002  # m/s, more than any path of the arm's would reach if its ms were taken for s
_STEEPEST_TILT = math.radians(60)
_NOTABLE_TILT = math.radians(15)  # more than a steady hand wobbles, or a slosh limit allows
_ROUNDING = 0.02  # what a quaternion or a full turn may be off by when written with two decimals


@dataclass(frozen=True, eq=False)
class TimedPath:
    """The columns `t,x,y,z` of a file, and optionally `yaw` or `qx,qy,qz,qw`.

    Attributes:
        times: In seconds. They start from 0 if the file has Unix stamps.
        frame: The `frame_id` that the file names, or "".
    """

    table: Table
    times: Array
    frame: str

    @classmethod
    def read(cls, path: str | os.PathLike[str], turning: bool = True) -> TimedPath:
        """Read a file. Unless `turning`, a quaternion under a header may have any length.

        Raises:
            InputError: Naming the line at fault.
        """
        table = read_table(path, _LAYOUTS, [_SENT])
        if len(table.lines) < 2:
            raise InputError(f"{table.source}: a path needs at least two rows")
        frames = sorted({name.lstrip("/") for name in table.words.get("frame_id", ())})
        if len(frames) > 1:
            both = printable(f"'{frames[0][:60]}' and '{frames[1][:60]}'")
            raise InputError(f"{table.source}: a path must be in one frame, and this names {both}")
        found = cls(table, _times(table), "".join(frames))
        _refuse_bare_milliseconds(table, found.times, found.positions)
        # With no header, only a quaternion's length shows that the columns are what they seem.
        if "qw" in table.columns and (turning or not table.headed):
            length = np.linalg.norm([table.columns[column.name] for column in _QUATERNION], axis=0)
            if (row := _first(abs(length - 1) > _ROUNDING)) is not None:
                cause = f"the quaternion has length {length[row]:.3g}, not 1"
                raise InputError(f"{table.where(row)}: {cause}")
        return found

    @property
    def positions(self) -> Array:
        """In metres, shape (rows, 3)."""
        return np.column_stack([self.table.columns[axis] for axis in "xyz"])

    @property
    def has_yaw(self) -> bool:
        """Whether the file has a yaw or a quaternion."""
        return "qw" in self.table.columns or "yaw" in self.table.columns

    @property
    def doubts(self) -> list[str]:
        """A warning if the recording tips the container, which a transport will not."""
        return _tipping(self.table) if "qw" in self.table.columns else []

    def yaw(self) -> Array:
        """Return the turn about z on each row, without jumps of a full turn.

        Raises:
            InputError: If the yaw seems to be in degrees, or a quaternion tips the container over.
        """
        return (_quaternion_yaw if "qw" in self.table.columns else _stated_yaw)(self.table)

    def placed(self, pose: Array) -> TimedPath:
        """Return the same path in the world frame, in which its own frame has `pose`, (4, 4)."""
        from scipy.spatial.transform import Rotation

        columns = self.table.columns.copy()
        columns.update(zip("xyz", pose[:3, :3] @ self.positions.T + pose[:3, 3:], strict=True))
        if "qw" in columns:
            # The product is written out, since a quaternion that is not used may be all zeros.
            a, b, c, d = Rotation.from_matrix(pose[:3, :3]).as_quat()
            product = np.array([[d, -c, b, a], [c, d, -a, b], [-b, a, d, c], [-a, -b, -c, d]])
            names = [column.name for column in _QUATERNION]
            columns.update(zip(names, product @ [columns[name] for name in names], strict=True))
        elif "yaw" in columns and pose[2, 2] < -0.5:  # as a base on the ceiling is upside down
            columns["yaw"] = -columns["yaw"]
        return replace(self, table=replace(self.table, columns=columns))


def _times(table: Table) -> Array:
    times = table.columns["t"] + 1e-9 * table.columns.get("header.nanosec", np.zeros(1))
    # When a message was sent is truer than when it was logged, unless its sender left that out.
    sent = table.columns.get(_SENT.name)
    if sent is not None and (np.diff(sent) > 0).all():
        times = sent
    scale = next((scale for least, scale in _STAMP_UNITS if times[0] >= least), None)
    if scale is not None:
        if scale != 1 and (unit := table.units["t"]):
            raise InputError(f"{table.where(0)}: t is too large for a Unix time in {unit}")
        times = (times - times[0]) * scale
    if (row := _first(np.diff(times) <= 0)) is not None:
        raise InputError(
            f"{table.where(row + 1)}: times must rise, "
            f"but {times[row + 1]:.9g} s follows {times[row]:.9g} s"
        )
    return times


def _refuse_bare_milliseconds(table: Table, times: Array, positions: Array) -> None:
    duration = times[-1] - times[0]
    if table.units["t"] or len(times) < 10 or duration < 100 or table.columns["t"][0] >= 1e8:
        return
    if 0 < (np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(times)).max() < _CRAWL:
        raise InputError(
            f"{table.source}: in seconds, this path would crawl for {duration:g} s; "
            "give the times a unit in a header, as in 't (ms)' or 't (s)'"
        )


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
    if table.headed and _tilt(x, y, z, w)[0] > _STEEPEST_TILT:
        # The pose is a tool's, such as a flange that points down. Take its turn since the start,
        # q q₀⁻¹, which is also that of the container that it holds.
        a, b, c, d = x[0], y[0], z[0], w[0]
        x, y, z, w = (
            d * x - a * w - c * y + b * z,
            d * y - b * w - a * z + c * x,
            d * z - c * w - b * x + a * y,
            d * w + a * x + b * y + c * z,
        )
    tilt = _tilt(x, y, z, w)
    if (row := _first(tilt > _STEEPEST_TILT)) is not None:
        hint = "" if table.headed else "; without a header the order is qx,qy,qz,qw"
        raise InputError(
            f"{table.where(row)}: the quaternion tips the container by "
            f"{math.degrees(tilt[row]):.0f}°{hint}"
        )
    yaw = np.unwrap(2 * np.arctan2(z, w))
    # q and −q are one orientation, and must give one yaw.
    return yaw - math.tau * round(yaw[0] / math.tau)


def _tipping(table: Table) -> list[str]:
    """However a tool holds the container, it tips that by as much as the vertical moves in it."""
    x, y, z, w = (table.columns[column.name] for column in _QUATERNION)
    up = np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), w * w + z * z - x * x - y * y])
    tilt = np.arctan2(np.linalg.norm(np.cross(up, up[0]), axis=1), up @ up[0])
    if not tilt.max() > _NOTABLE_TILT:
        return []
    return [
        f"{table.where(int(tilt.argmax()))}: the recording tips the container by "
        f"{math.degrees(tilt.max()):.0f}°, but it will be carried upright: bt-estop does not pour"
    ]


def _tilt(x: Array, y: Array, z: Array, w: Array) -> Array:
    return 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))


def _first(faults: NDArray[np.bool_]) -> int | None:
    return int(faults.argmax()) if faults.any() else None
