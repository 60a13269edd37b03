"""The joints' limits, from the URDF and MoveIt's joint_limits.yaml."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from bt_estop import margins
from bt_estop.arm.franka import LIMITS
from bt_estop.arm.limits import Limits
from bt_estop.errors import InputError
from bt_estop.files.text import printable, read_source
from bt_estop.quantities import Array

ENDLESS = 1e3  # rad either way, which stands for a continuous joint's range
_MAX_BYTES = 1_000_000
_DEEPEST = 4  # a ROS 2 parameter file has `joint_limits` below a node and `ros__parameters`
_UNITS = {"!degrees": math.pi / 180, "!radians": 1.0}  # as in UR's description
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = ("position", "velocity", "acceleration", "deceleration", "jerk", "effort")
_READ = {"min_position", *(key for it in _KINDS for key in (f"has_{it}_limits", f"max_{it}"))}
_HARMLESS = {"angle_wraparound", "has_soft_limits", "k_position", "k_velocity", "min_velocity"}

Fields = dict[str, yaml.Node]


class Stated(NamedTuple):
    """What the two files say of the joints, and what in them was not understood."""

    limits: Limits
    effort: Array
    doubts: list[str]


def limits_of(joints: Sequence[Any], path: Path | None) -> Stated:
    """For urchin's `joints`. Where both files give a limit, the tighter holds."""
    if path is None:
        raise InputError(
            f"the joint '{joints[0].name}' has no acceleration limit, since a URDF holds none and "
            "none is guessed: give `joint_limits`, MoveIt's joint_limits.yaml"
        )
    text = read_source(path, _MAX_BYTES)
    try:
        table = _table(text)
        entries = [(joint, _fields(table.get(joint.name))) for joint in joints]
        rows = [_row(*entry) for entry in entries]
    except InputError as error:
        raise InputError(f"with {path}, {error}") from None
    doubts = [
        printable(f"'{key[:40]}' of the joint '{joint.name}' in {path.name} is ignored")
        for joint, fields in entries
        for key in sorted(fields.keys() - _READ - _HARMLESS)
    ]
    low, high, velocity, acceleration, jerk, effort = np.transpose(rows)
    # A URDF has no Cartesian limits. Only the paper's methods need some, and take the paper's.
    limits = Limits(low, high, velocity, acceleration, jerk, LIMITS["panda"].cartesian)
    return Stated(limits, effort, doubts)


def _table(text: str) -> Fields:
    try:
        level = [yaml.compose(text.replace("\xa0", " ").replace("\t", " "), yaml.BaseLoader)]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        advice = ": indent with spaces, not tabs" * ("\t" in text)
        line = mark.line + 1 if mark else 1
        raise InputError(f"line {line} is not valid YAML{advice}") from None
    for _ in range(_DEEPEST):
        mappings = list(map(_fields, dict.fromkeys(level)))
        for fields in mappings:
            if "joint_limits" in fields:
                return _fields(fields["joint_limits"])
        level = [node for fields in mappings for node in fields.values()]
    raise InputError("there are no acceleration limits: it has no `joint_limits`")


def _fields(node: yaml.Node | None) -> Fields:
    """A mapping's entries, with all that `<<` merges into it; none for anything else."""
    fields: Fields = {}
    waiting, seen = [node], set()
    while waiting:
        if (each := waiting.pop()) not in seen:
            seen.add(each)
            own = _entries(each)
            merged = own.pop("<<", None)
            waiting += merged.value[::-1] if isinstance(merged, yaml.SequenceNode) else [merged]
            fields = own | fields
    return fields


def _entries(node: yaml.Node | None) -> Fields:
    fields: Fields = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if isinstance(key, yaml.ScalarNode) and fields.setdefault(key.value, value) is not value:
            raise InputError(f"line {key.start_mark.line + 1} gives '{key.value}' again")
    return fields


def _row(joint: Any, fields: Fields) -> list[float]:
    name = f"the joint '{joint.name}'"

    def given(kind: str, key: str, default: float) -> float:
        flag, node = fields.get(f"has_{kind}_limits"), fields.get(key)
        wanted = _TRUTH.get(str(flag.value).lower()) if flag else node is not None
        if wanted is None:
            raise InputError(f"has_{kind}_limits of {name} must be true or false")
        if not wanted or (node is None and kind in ("position", "velocity", "effort")):
            return default
        # Pilz's planner writes a deceleration as negative, and ros2_control as positive.
        number = abs(_number(node)) if kind == "deceleration" else _number(node)
        if not math.isfinite(number) or (kind != "position" and number <= 0):
            sign = "" if kind == "position" else " above zero"
            raise InputError(f"{key} of {name} must be a number{sign}")
        return number

    own = joint.limit
    low, high = (own.lower, own.upper) if joint.joint_type == "revolute" else (-ENDLESS, ENDLESS)
    soft = joint.safety_controller
    if soft and soft.soft_lower_limit < soft.soft_upper_limit and joint.joint_type == "revolute":
        low, high = max(low, soft.soft_lower_limit), min(high, soft.soft_upper_limit)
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
    acceleration = min(acceleration, given("deceleration", "max_deceleration", math.inf))
    effort = own.effort if own and own.effort > 0 else math.inf
    effort = min(effort, given("effort", "max_effort", math.inf))
    jerk = given("jerk", "max_jerk", acceleration / margins.UNKNOWN_RAMP)
    return [low, high, velocity, acceleration, jerk, effort]


def _number(node: yaml.Node | None) -> float:
    if not isinstance(node, yaml.ScalarNode):
        return math.nan
    try:
        return float(node.value) * (_UNITS[node.tag] if node.tag.startswith("!") else 1.0)
    except (ValueError, KeyError):
        return math.nan
