"""The files that a run writes; docs/reports.md describes their formats."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.model import Arm
from bt_estop.errors import InputError
from bt_estop.liquid.estimate import Readings
from bt_estop.quantities import Array

FORMAT = {"format": "bt-estop-run", "version": 1}
EVENTS_SUFFIX = ".events.jsonl"


class LineFile:
    """A text file that only holds whole lines, and is left alone until the first is written."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._size = 0
        self._created = not self.path.exists()
        try:
            self._file = self.path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None

    def write(self, lines: Iterable[str]) -> None:
        """Append `lines`. After an `OSError` the file keeps what it had, and takes no more."""
        data = "".join(f"{line}\n" for line in lines).encode()
        if self._file.closed or not data:
            return
        self._created = False
        if not self._size:
            self._cut()
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            self._cut()
            self._file.close()
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self._size += written

    def close(self) -> None:
        """Close it, leaving nothing behind if it was never written to."""
        self._file.close()
        if self._created:
            self.path.unlink(missing_ok=True)

    def _cut(self) -> None:
        with contextlib.suppress(OSError):  # pipes and devices cannot be cut
            self._file.truncate(self._size)


class Rows(NamedTuple):
    """A span of a trace, from the tick `first`."""

    first: int
    stopping: list[bool]
    joints: Array
    liquid: Readings

    @property
    def last(self) -> int:
        """Its last tick."""
        return self.first + len(self.joints) - 1


class RowFormat:
    """Turns the spans of one trace, in order, into its lines."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._joints = 0 if chain.sliding else chain.size
        self._quaternion = np.array([1.0, 0.0, 0.0, 0.0])
        names = "".join(f"q{joint + 1}," for joint in range(self._joints))
        self.header = f"t,stopping,x,y,z,qw,qx,qy,qz,{names}slosh_deg,slosh_x,slosh_y"

    def lines(self, rows: Rows, every: int = 1) -> list[str]:
        """One for each tick that is a multiple of `every`, with every number in full."""
        from scipy.spatial.transform import Rotation

        kept = slice(-rows.first % every, None, every)
        if not len(joints := np.ascontiguousarray(rows.joints[kept])):
            return []
        poses = self._chain.poses(joints)
        quaternions = Rotation.from_matrix(poses[:, 1:].transpose(0, 2, 1)).as_quat()
        quaternions = np.vstack([self._quaternion, np.roll(quaternions, 1, axis=1)])
        flips = np.where(np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0, -1, 1)
        quaternions = quaternions[1:] * np.cumprod(flips)[:, None]  # q and −q are the same turn
        self._quaternion = quaternions[-1]
        slosh = np.column_stack([np.degrees(rows.liquid.angle), rows.liquid.slope])[kept].round(6)
        table = np.hstack([poses[:, POSITION], quaternions, joints[:, : self._joints], slosh]) + 0.0
        ticks = range(rows.first, rows.last + 1)[kept]
        return [
            f"{tick / 1000},{flag:d},{','.join(map(repr, row))}"
            for tick, flag, row in zip(ticks, rows.stopping[kept], table.tolist(), strict=True)
        ]


class TraceFile:
    """One row for every tick."""

    def __init__(self, path: str | os.PathLike[str], chain: Chain) -> None:
        self.file, self._form = LineFile(path), RowFormat(chain)

    def write(self, rows: Rows) -> None:
        """Append them."""
        self.file.write([self._form.header] * (rows.first == 0) + self._form.lines(rows))


def described(model: Arm) -> dict[str, Any]:
    """What a report needs of an arm, so that it opens without the arm's own files."""
    return {
        "joints": list(model.joint_names),
        "links": model.links[:, :3].tolist(),
        "limits": model.limits.table[:, :5].tolist(),
        "parts": [
            {"name": name, "joint": frame, "balls": balls.round(5).tolist()}
            for name, frame, balls in model.parts
        ],
    }


def event_line(event: dict[str, Any]) -> str:
    """One line of the events file. Control characters and non-ASCII text are escaped."""
    return json.dumps(event, separators=(",", ":"))
