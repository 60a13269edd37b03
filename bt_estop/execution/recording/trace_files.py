"""The files that a run writes; docs/reports.md describes their formats."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.model import Arm
from bt_estop.files.trace_writer import TraceWriter
from bt_estop.liquid.estimate import Readings
from bt_estop.quantities import Array

FORMAT = {"format": "bt-estop-run", "version": 1}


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


class TraceRows:
    """Writes one row of a trace for every tick."""

    def __init__(self, writer: TraceWriter, chain: Chain) -> None:
        self._writer, self._form = writer, RowFormat(chain)

    def write(self, rows: Rows) -> None:
        """Append the rows, after the header if they are the first. Raises `OSError`."""
        self._writer.write_rows([self._form.header] * (rows.first == 0) + self._form.lines(rows))


def described(model: Arm) -> dict[str, Any]:
    """What a report needs of an arm, so that it opens without the arm's own files."""
    return {
        "joints": list(model.joint_names),
        "root": next(iter(model.fixed_frames)),
        "links": model.links[:, :3].tolist(),
        "limits": model.limits.table[:, :5].tolist(),
        "parts": [
            {"name": part.name, "joint": part.frame, "balls": part.balls.round(5).tolist()}
            for part in model.parts
        ],
    }


def event_line(event: dict[str, Any]) -> str:
    """One line of the events file. Control characters and non-ASCII text are escaped."""
    return json.dumps(event, separators=(",", ":"))
