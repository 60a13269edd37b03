"""The joints' limits, from the URDF and MoveIt's joint_limits.yaml."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import yaml

from bt_estop import margins
from bt_estop.arm.franka import LIMITS
from bt_estop.arm.limits import Limits
from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.quantities import Array

ENDLESS = 1e3  # rad either way, which stands for a continuous joint's range
MAX_BYTES = 1_000_000
_DEEPEST = 4  # a ROS 2 parameter file has `joint_limits` below a node and `ros__parameters`
_UNITS = {"!degrees": math.pi / 180, "!radians": 1.0}  # as in UR's description
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = ("position", "velocity", "acceleration", "deceleration", "jerk", "effort")
_READ = {
    "min_position",
    *(key for it in _KINDS for key in (f"has_{it}_limits", f"has_{it}", f"max_{it}")),
}
_LAUNCH_PREFIX = re.compile(r"^\$\(var \w+\)")  # a launch file puts the joints' prefix there
_HARMLESS = {"angle_wraparound", "has_soft_limits", "k_position", "k_velocity", "min_velocity"}

Fields = dict[str, yaml.Node]


class Stated(NamedTuple):
    """What the two files say of the joints, and what in them was not understood."""

    limits: Limits
    effort: Array
    doubts: list[str]


def limits_of(joints: Sequence[Any], urdf: Element, path: Path | None, text: str) -> Stated:
    """Return the limits of urchin's `joints`. Where both files give a limit, the tighter holds.

    Args:
        urdf: The URDF's XML, for the limits of version 1.2 that urchin does not read.
        path: MoveIt's file, if there is one, and `text` what it holds.
    """
    tags = {each.get("name"): each.find("limit") for each in urdf.findall("joint")}
    try:
        table = _table(text) if path else {}
        entries = [(joint, _fields(_entry(table, joint.name))) for joint in joints]
        rows = [
            _row(joint, tags[joint.name], fields, _advice(joint.name, table, path))
            for joint, fields in entries
        ]
    except InputError as error:
        raise InputError(f"with {path}, {error}" if path else str(error)) from None
    doubts = [
        printable(f"'{key[:40]}' of the joint '{joint.name}' in {path and path.name} is ignored")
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


def _entry(table: Fields, joint: str) -> yaml.Node | None:
    """The entry for `joint`. A key such as `$(var tf_prefix)joint_1` fits it with any prefix."""
    endings = {_LAUNCH_PREFIX.sub("", key): key for key in table if _LAUNCH_PREFIX.match(key)}
    ending = max(filter(joint.endswith, endings), key=len, default=None)
    return table.get(joint if joint in table or ending is None else endings[ending])


def _advice(joint: str, table: Fields, path: Path | None) -> str:
    """Say what to do about a limit that `joint` lacks, with `{kind}` in place of its kind."""
    if path is None:
        return "give `joint_limits`, MoveIt's joint_limits.yaml"
    if _entry(table, joint) is not None or not table:
        return "give it has_{kind}_limits: true and max_{kind}"
    for key in table:
        longer, shorter = sorted((key, joint), key=len, reverse=True)
        if shorter and longer.endswith(shorter):
            return (
                f"the file calls it '{key[:60]}', which differs by the prefix "
                f"'{longer.removesuffix(shorter)[:60]}', so use the URDF's names there"
            )
    nearest = difflib.get_close_matches(joint, table, 1, 0.0)[0]
    return f"the file has no entry of that name, and its nearest is '{nearest[:60]}'"


def _row(joint: Any, tag: Element | None, fields: Fields, advice: str) -> list[float]:
    """One joint's low, high, velocity, acceleration, jerk and effort. `tag` is its <limit>."""
    name = f"the joint '{joint.name}'"

    def tighter(kind: str) -> float:
        """The smaller of the two files' limits of a kind that only URDF 1.2 has; inf if neither."""
        text = "inf" if tag is None else tag.get(kind, "inf")
        number = _number(yaml.ScalarNode("", text))
        if not (abs(number) if kind == "deceleration" else number) >= 0:
            raise InputError(f"{name}: {kind} of <limit> must be above zero, not '{text[:40]}'")
        return min(abs(number) or math.inf, given(kind, f"max_{kind}", math.inf))

    def given(kind: str, key: str, default: float) -> float:
        flag, node = fields.get(f"has_{kind}_limits", fields.get(f"has_{kind}")), fields.get(key)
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
    acceleration = tighter("acceleration")
    for kind, value in (("acceleration", acceleration), ("velocity", velocity)):
        if math.isinf(value):
            remedy = advice.replace("{kind}", kind)
            raise InputError(f"{name} has no {kind} limit, and none is guessed: {remedy}")
    acceleration = min(acceleration, tighter("deceleration"))
    effort = own.effort if own and own.effort > 0 else math.inf
    effort = min(effort, given("effort", "max_effort", math.inf))
    if math.isinf(jerk := tighter("jerk")):
        jerk = acceleration / margins.UNKNOWN_RAMP
    return [low, high, velocity, acceleration, jerk, effort]


def _number(node: yaml.Node | None) -> float:
    if not isinstance(node, yaml.ScalarNode):
        return math.nan
    try:
        return float(node.value) * (_UNITS[node.tag] if node.tag.startswith("!") else 1.0)
    except (ValueError, KeyError):
        return math.nan
