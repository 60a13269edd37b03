"""A calibration, and its file."""

from __future__ import annotations

import json
import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.model import POSE_JOINTS, Arm, Load
from bt_estop.arm.servo import Servo
from bt_estop.errors import InputError
from bt_estop.files.kinds import CALIBRATION
from bt_estop.files.output import write_output
from bt_estop.files.text import printable, read_text
from bt_estop.quantities import Array

FORMAT, VERSION = "bt-estop calibration", 2
FREQUENCIES = np.geomspace(1.0, 12.0, 26)  # Hz, of the first modes that `leftover` is given for
CUP_FREQUENCY = 3.38  # Hz, in one that is 80 mm wide
LONGEST_DELAY, LONGEST_CONTROLLER_DELAY = 0.04, 0.2  # s; the second is through ros2_control
# A deep cylinder's modes, as multiples of its first, and their shares of the wave at the wall. The
# last stands for the rest. A box's are much the same. A ripple may well be in tune with the second.
_OVERTONES, _SHARES = np.array([1.0, 1.70, 2.15]), np.array([0.84, 0.075, 0.04])
_MOST_BYTES = 20_000
# Each list of numbers: its length, or 0 for one a joint; its range; and its comment. These are of
# version 1, in which a Franka that franky drives is still written.
_ROWS = {
    "delay": (1, 0.0, LONGEST_DELAY, "s"),
    "softness": (0, 0.0, 0.5, "rad/s for each Nm of inertial torque"),
    "lag": (0, -0.1, 0.1, "s"),
    "friction": (0, 0.0, 0.2, "rad/s"),
    "drag": (0, -0.9, 2.0, "share of the velocity"),
    "recovery": (0, 0.0, 1000.0, "1/s"),
    "load": (4, -1.0, 10.0, "kg, and its centre in the flange's frame"),
    "scatter": (0, 0.0, 0.1, "rad rms, left unexplained"),
    "leftover": (len(FREQUENCIES), 0.0, math.pi, "rad of slosh that it causes, from 1 to 12 Hz"),
}
# Version 2 is of an arm behind ros2_control, whose joints are taken to follow alike.
_CONTROLLER_ROWS = {
    "delay": (1, 0.0, LONGEST_CONTROLLER_DELAY, "s"),
    "smoothing": (1, 0.0, LONGEST_CONTROLLER_DELAY, "s, of a first-order lag"),
    "scatter": _ROWS["scatter"],
    "leftover": _ROWS["leftover"],
}
_AGAIN = "run 'bt-estop calibrate' again"


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `bt-estop calibrate` found.

    Attributes:
        model: The arm that was measured.
        load: What it was said to carry then.
        scatter: Each joint's error beyond the servo's model, in radians rms.
        leftover: The slosh that such error causes in a stop, for each of `FREQUENCIES`.
        ros: Whether it was driven through ros2_control, rather than by franky.
    """

    model: str
    servo: Servo
    load: Load
    scatter: Array
    leftover: Array
    ros: bool = False

    def reserve(self, frequency: float) -> float:
        """The angle to keep free for liquids whose first mode is at `frequency` Hz, or below."""
        angles = np.interp(
            frequency * _OVERTONES, FREQUENCIES, np.maximum.accumulate(self.leftover)
        )
        return float(_SHARES @ angles)

    def require_arm(self, model: Arm, host: str) -> None:
        """Raise `InputError` unless it was made on such an arm, driven as `host` will be."""
        if (model.name, model.size) != (self.model, len(self.scatter)):
            names = printable(f"for the {self.model}, and this arm is the {model.name}")
            raise InputError(f"the calibration is {names}: {_AGAIN}")
        by_ros = host == "ros" or model not in FRANKAS.values()
        if by_ros != self.ros and (by_ros or host != "sim"):
            made, used = ("ros2_control", "franky")[:: 1 if self.ros else -1]
            raise InputError(f"the calibration was made through {made}, and not {used}: {_AGAIN}")

    def save(self, path: Path) -> None:
        """Write it whole, or leave what was there. Raises `InputError`."""
        values = vars(self.servo) | vars(self) | {"load": [self.load.mass, *self.load.centre]}
        table, model = (
            (_CONTROLLER_ROWS, json.dumps(self.model)) if self.ros else (_ROWS, self.model)
        )
        rows = {name: [float(f"{x:.5g}") for x in np.ravel(values[name])] for name in table}
        lines = [f"format: {FORMAT}", f"version: {1 + self.ros}", f"model: {model}"]
        lines += [f"{name}: {row}  # {table[name][3]}" for name, row in rows.items()]
        lines += [f"checksum: {_checksum(rows)}", ""]
        write_output(path, "\n".join(lines).encode(), CALIBRATION)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Calibration:
        """Raises `InputError` if the file is missing, damaged or of a newer format."""
        name, fields = printable(os.fspath(path)), _fields(read_text(path, _MOST_BYTES))
        if fields.get("format") != FORMAT:
            raise InputError(f"{name} is damaged, or is not a calibration: {_AGAIN}")
        version = fields.get("version")
        if isinstance(version, str) and version.isdecimal() and float(version) > VERSION:
            raise InputError(
                f"{name} has version {version} of the format, and this bt-estop reads up to "
                f"{VERSION}: upgrade bt-estop, or {_AGAIN}"
            )
        try:
            rows = _checked(fields)
        except ValueError as error:
            raise InputError(f"{name} is damaged, as {error}: {_AGAIN}") from None
        arrays = {key: np.array(row) for key, row in rows.items()}
        scatter, leftover, delay = (arrays.pop(key) for key in ("scatter", "leftover", "delay"))
        if "smoothing" in rows:
            servo = Servo.even(len(scatter), float(delay[0]), rows["smoothing"][0])
            return cls(fields["model"], servo, Load(0.0), scatter, leftover, ros=True)
        load = arrays.pop("load")
        servo = Servo(float(delay[0]), *arrays.values())  # type: ignore[arg-type]
        return cls(fields["model"], servo, Load(load[0], tuple(load[1:])), scatter, leftover)


def _checksum(rows: dict[str, list[float]]) -> str:
    """Of the numbers and not the text, so that an editor may save the file as it likes."""
    return f"crc-{zlib.crc32(repr(list(rows.values())).encode()):08x}"


def _fields(text: str) -> dict[Any, Any]:
    """Every value as text, since YAML's own guesses take 1e-05 for a word."""
    try:
        fields = yaml.load(text.replace("\xa0", " ").replace("\t", " "), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError, ValueError):
        return {}
    return fields if isinstance(fields, dict) else {}


def _checked(fields: dict[Any, Any]) -> dict[str, list[float]]:
    version, model = fields.get("version"), fields.get("model")
    if version not in ("1", "2"):
        raise ValueError("'version' is not 1 or 2")
    if not isinstance(model, str) or (version == "1" and model not in FRANKAS):
        raise ValueError(f"'model' is not {' or '.join(FRANKAS) if version == '1' else 'a name'}")
    spare = version == "1" or len(fields.get("scatter", ())) > POSE_JOINTS
    rows: dict[str, list[float]] = {}
    for key, (size, low, high, _) in (_ROWS if version == "1" else _CONTROLLER_ROWS).items():
        size = size or POSE_JOINTS + spare
        row = fields.get(key)
        try:
            rows[key] = [float(each) for each in row] if isinstance(row, list) else []
        except (TypeError, ValueError):
            rows[key] = []
        if len(rows[key]) != size or not all(low <= each <= high for each in rows[key]):
            raise ValueError(f"'{key}' is not a list of {size} from {low:g} to {high:g}")
    if fields.get("checksum") != _checksum(rows):
        raise ValueError("its numbers do not match its checksum")
    return rows


def plausible(servo: Servo) -> bool:
    """Whether a file of version 1 could hold it."""
    return all(
        _ROWS[name][1] <= np.min(value) and np.max(value) <= _ROWS[name][2]
        for name, value in vars(servo).items()
        if name in _ROWS
    )
