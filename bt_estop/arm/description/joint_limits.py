"""The joints' limits, from the URDF and MoveIt's joint_limits.yaml."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bt_estop import margins
from bt_estop.arm.franka import LIMITS
from bt_estop.arm.limits import Limits
from bt_estop.errors import InputError
from bt_estop.files.text import read_source

ENDLESS = 1e3  # rad either way, which stands for a continuous joint's range
_MAX_BYTES = 1_000_000
_DEEPEST = 4  # a ROS 2 parameter file has `joint_limits` below a node and `ros__parameters`
_UNITS = {"!degrees": math.pi / 180, "!radians": 1.0}  # as in UR's description
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

Fields = dict[str, yaml.Node]


def limits_of(joints: Sequence[Any], path: Path | None) -> Limits:
    """For urchin's `joints`. Where both files give a limit, the tighter holds."""
    if path is None:
        raise InputError(
            f"the joint '{joints[0].name}' has no acceleration limit, since a URDF holds none and "
            "none is guessed: give `joint_limits`, MoveIt's joint_limits.yaml"
        )
    text = read_source(path, _MAX_BYTES)
    try:
        table = _table(text)
        rows = [_row(joint, _fields(table.get(joint.name))) for joint in joints]
    except InputError as error:
        raise InputError(f"with {path}, {error}") from None
    low, high, velocity, acceleration, jerk = np.transpose(rows)
    # A URDF has no Cartesian limits. Only the paper's methods need some, and take the paper's.
    return Limits(low, high, velocity, acceleration, jerk, LIMITS["panda"].cartesian)


def _table(text: str) -> Fields:
    try:
        level = [yaml.compose(text.replace("\xa0", " ").replace("\t", " "), yaml.BaseLoader)]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"line {mark.line + 1 if mark else 1} is not valid YAML") from None
    for _ in range(_DEEPEST):
        mappings = list(map(_fields, dict.fromkeys(level)))
        for fields in mappings:
            if "joint_limits" in fields:
                return _fields(fields["joint_limits"])
        level = [node for fields in mappings for node in fields.values()]
    raise InputError("there are no acceleration limits: it has no `joint_limits`")


def _fields(node: yaml.Node | None, merging: bool = True) -> Fields:
    """A mapping's entries; none for anything else."""
    fields: Fields = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if isinstance(key, yaml.ScalarNode) and fields.setdefault(key.value, value) is not value:
            raise InputError(f"line {key.start_mark.line + 1} gives '{key.value}' again")
    return _fields(fields.pop("<<"), False) | fields if merging and "<<" in fields else fields


def _row(joint: Any, fields: Fields) -> list[float]:
    name = f"the joint '{joint.name}'"

    def given(kind: str, key: str, default: float) -> float:
        flag, node = fields.get(f"has_{kind}_limits"), fields.get(key)
        wanted = _TRUTH.get(str(flag.value).lower()) if flag else node is not None
        if wanted is None:
            raise InputError(f"has_{kind}_limits of {name} must be true or false")
        if not wanted or (node is None and kind in ("position", "velocity")):
            return default
        number = _number(node)
        if not math.isfinite(number) or (kind != "position" and number <= 0):
            sign = "" if kind == "position" else " above zero"
            raise InputError(f"{key} of {name} must be a number{sign}")
        return number

    own = joint.limit
    low, high = (own.lower, own.upper) if joint.joint_type == "revolute" else (-ENDLESS, ENDLESS)
    low = max(low, given("position", "min_position", -ENDLESS))
    high = min(high, given("position", "max_position", ENDLESS))
    if not low < high:
        raise InputError(f"{name} has no range: it goes from {low:g} to {high:g} rad")
    stated = own.velocity if own and own.velocity > 0 else math.inf
    velocity = min(stated, given("velocity", "max_velocity", math.inf))
    acceleration = given("acceleration", "max_acceleration", math.inf)
    for kind, value in (("acceleration", acceleration), ("velocity", velocity)):
        if math.isinf(value):
            raise InputError(
                f"{name} has no {kind} limit, and none is guessed: give it "
                f"has_{kind}_limits: true and max_{kind}"
            )
    jerk = given("jerk", "max_jerk", acceleration / margins.UNKNOWN_RAMP)
    return [low, high, velocity, acceleration, jerk]


def _number(node: yaml.Node | None) -> float:
    if not isinstance(node, yaml.ScalarNode):
        return math.nan
    try:
        return float(node.value) * (_UNITS[node.tag] if node.tag.startswith("!") else 1.0)
    except (ValueError, KeyError):
        return math.nan
