"""A URDF's links and joints, as urchin reads them once the XML is known to be harmless."""

from __future__ import annotations

import copy
import io
import math
import shlex
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

from bt_estop.arm.geometry import rotation
from bt_estop.errors import InputError
from bt_estop.files.text import read_source

MAX_BYTES, MAX_LINKS = 5_000_000, 500
_LARGEST = 1e6  # some exporters write the largest float for no limit
_KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")
# What is kept below each tag. Visuals, transmissions and plugins are never looked at.
_KEPT = {
    "robot": (
        "link", "joint", "disable_collisions", "enable_collisions", "disable_default_collisions",
    ),
    "link": ("inertial", "collision"),
    "joint": ("origin", "parent", "child", "axis", "limit", "safety_controller", "mimic"),
    "inertial": ("origin", "mass", "inertia"),
    "collision": ("origin", "geometry"),
    "geometry": ("box", "cylinder", "sphere", "capsule", "mesh"),
}  # fmt: skip
_NEEDED = {
    "joint": ("parent", "child"),
    "inertial": ("mass", "inertia"),
    "collision": ("geometry",),
}
# The attributes that hold numbers: how many, and their default. Those with none must be given.
_NUMBERS: dict[str, dict[str, tuple[int, str | None]]] = {
    "origin": {"xyz": (3, "0 0 0"), "rpy": (3, "0 0 0")},
    "axis": {"xyz": (3, "1 0 0")},
    "limit": dict.fromkeys(("lower", "upper", "effort", "velocity"), (1, "0")),
    "safety_controller": dict.fromkeys(
        ("soft_lower_limit", "soft_upper_limit", "k_position", "k_velocity"), (1, "0")
    ),
    "mimic": {"multiplier": (1, "1"), "offset": (1, "0")},
    "mass": {"value": (1, None)},
    "inertia": dict.fromkeys(("ixx", "ixy", "ixz", "iyy", "iyz", "izz"), (1, None)),
    "box": {"size": (3, None)},
    "cylinder": {"radius": (1, None), "length": (1, None)},
    "sphere": {"radius": (1, None)},
    "capsule": {"radius": (1, None), "length": (1, None)},
    "mesh": {"scale": (3, "1 1 1")},
}
_NEVER_NEGATIVE = ("mass", "box", "cylinder", "sphere", "capsule")
_NAMES = {"parent": "link", "child": "link", "mimic": "joint", "mesh": "filename"}
_SHORTEST_AXIS = 1e-6
_NO_INERTIA = dict.fromkeys(_NUMBERS["inertia"], "0")


def read_xml(path: Path, kind: str) -> Element:
    """Parse a URDF or an SRDF, whichever `kind` says, and keep only the tags that are used.

    Raises:
        InputError: Whose message does not name the file.
    """
    root = _parsed(read_source(path, MAX_BYTES))
    macros = any(element.tag.startswith("xacro:") for element in root.iter())
    _prune(root)
    if macros or any(map(_substitutes, root.iter())):
        expanded = f"{path.name.partition('.')[0]}_expanded.{kind.lower()}"
        names = shlex.quote(str(path)), shlex.quote(expanded)
        raise InputError("it is a xacro: expand it with `xacro {} > {}`".format(*names))
    if root.tag != "robot":
        raise InputError(f"it is no {kind}: it begins with <{root.tag}>, and not <robot>")
    return root


def read_urdf(path: Path) -> Element:
    """Parse and check a URDF, and fill its defaults in. A link with no inertia has no mass.

    Raises:
        InputError: Whose message does not name the file.
    """
    root = read_xml(path, "URDF")
    root[:] = [each for each in root if each.tag in ("link", "joint")]
    if not 0 < len(root.findall("link")) <= MAX_LINKS:
        raise InputError(f"it has {len(root.findall('link'))} links, and may have 1 to {MAX_LINKS}")
    root.attrib = {"name": root.get("name") or path.stem}
    for element in root:
        _check(element)
    _check_tree(root)
    return root


def robot_of(urdf: Element, path: Path) -> Any:
    """Turn what `read_urdf` returned into an `urchin.URDF`, with no mesh loaded.

    Each mesh's name is percent-encoded, or urchin would look for its package, and by other rules.
    urchin knows only URDF 1.0, so capsules and quaternions are first written in its terms.
    """
    from urchin import URDF

    root = copy.deepcopy(urdf)
    for mesh in root.iter("mesh"):
        mesh.set("filename", quote(mesh.get("filename", ""), safe=""))
    for origin in root.findall(".//origin[@quat_xyzw]"):
        origin.set("rpy", _words(_roll_pitch_yaw(origin.attrib.pop("quat_xyzw"))))
    for link in root.findall("link"):
        for collision in link.findall("collision/geometry/capsule/../.."):
            link.extend(_end_caps(collision))
    cleaned = io.BytesIO(tostring(root))
    cleaned.name = str(path)
    try:
        return URDF.load(cleaned, lazy_load_meshes=True)
    except Exception as error:
        raise InputError(f"it is malformed: {' '.join(str(error).split())}") from None


def _roll_pitch_yaw(quaternion: str) -> list[float]:
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings():  # at a gimbal lock, any of the equal answers will do
        warnings.simplefilter("ignore")
        return Rotation.from_quat(_numbers(quaternion)).as_euler("xyz").tolist()


def _end_caps(collision: Element) -> Iterator[Element]:
    """Make a capsule's `collision` a cylinder's, and yield one for the sphere at each end."""
    (capsule,), origin = collision.findall("geometry/capsule"), collision.find("origin")
    capsule.tag, placed = "cylinder", {} if origin is None else origin.attrib
    centre, turn = ([*map(float, placed.get(key, "0 0 0").split())] for key in ("xyz", "rpy"))
    half = rotation(turn)[:, 2] * float(capsule.attrib["length"]) / 2
    for end in (centre + half, centre - half):
        cap = Element("collision")
        SubElement(cap, "origin", xyz=_words(end.tolist()))
        SubElement(SubElement(cap, "geometry"), "sphere", radius=capsule.attrib["radius"])
        yield cap


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(repr, numbers))


def _parsed(text: str) -> Element:
    """Prefixes are left as they are, since some files use one that they do not declare."""

    def refuse(*_: object) -> None:
        raise InputError("it declares XML entities, which are not read: write them out")

    parser, builder = expat.ParserCreate(), TreeBuilder()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = error.lineno + text[: len(text) - len(text.lstrip())].count("\n")
        raise InputError(f"line {line} is malformed: {expat.ErrorString(error.code)}") from None
    return builder.close()


def _substitutes(element: Element) -> bool:
    return any("${" in value or "$(" in value for value in element.attrib.values())


def _prune(element: Element) -> None:
    element[:] = [child for child in element if child.tag in _KEPT.get(element.tag, ())]
    element.attrib = {key: value for key, value in element.attrib.items() if ":" not in key}
    for child in element:
        _prune(child)


def _check(part: Element) -> None:
    """Check a link or a joint, and fill its defaults in. urchin's errors do not name it."""
    if not part.get("name"):
        raise InputError(f"a {part.tag} has no name")
    name = f"the {part.tag} '{part.get('name')}'"
    if part.tag == "joint" and part.get("type") not in _KINDS:
        raise InputError(f"{name} has the unknown type '{part.get('type', '')}'")
    if part.get("type") in ("revolute", "prismatic") and part.find("limit") is None:
        raise InputError(f"{name} has no <limit>")
    if part.tag == "link" and part.find("inertial") is None:
        part.append(inertial := Element("inertial"))
        inertial.extend([Element("mass", value="0"), Element("inertia", _NO_INERTIA)])
    if part.get("type") == "fixed":
        part[:] = [each for each in part if each.tag in ("origin", "parent", "child")]
    for element in part.iter():
        for tag in _NEEDED.get(element.tag, ()):
            if element.find(tag) is None:
                raise InputError(f"{name} lacks a <{tag}>")
        if element.tag == "geometry" and len(element) != 1:
            raise InputError(
                f"a <geometry> of {name} must be one box, cylinder, sphere, capsule or mesh"
            )
        if element.tag in _NAMES and not element.get(_NAMES[element.tag]):
            raise InputError(f"{name}: <{element.tag}> names no {_NAMES[element.tag]}")
        if element.tag == "origin" and "quat_xyzw" in element.attrib:
            quaternion = _numbers(element.attrib["quat_xyzw"]) or []
            if len(quaternion) != 4 or math.hypot(*quaternion) < _SHORTEST_AXIS:
                raise InputError(f"{name}: quat_xyzw of <origin> must be 4 numbers, not all zero")
            if "rpy" in element.attrib:
                raise InputError(f"{name}: <origin> has both rpy and quat_xyzw")
        for key, (count, default) in _NUMBERS.get(element.tag, {}).items():
            given = element.get(key, default or "")
            if (numbers := _numbers(given)) is None or len(numbers) != count:
                raise InputError(
                    f"{name}: {key} of <{element.tag}> must be {count} finite "
                    f"number{'s' * (count > 1)}, not '{given[:40]}'"
                )
            if element.tag in _NEVER_NEGATIVE and min(numbers) < 0:
                raise InputError(f"{name}: {key} of <{element.tag}> is negative")
            if element.tag == "axis" and math.hypot(*numbers) < _SHORTEST_AXIS:
                raise InputError(f"{name} has an axis of no length")
            element.set(key, _words(numbers))


def _check_tree(robot: Element) -> None:
    """Check that the joints make one tree of the links. urchin lets a link have two parents."""
    links = dict.fromkeys(link.attrib["name"] for link in robot.findall("link"))
    above: dict[str, tuple[str, str]] = {}  # each link's joint and parent
    for joint in robot.findall("joint"):
        name = joint.attrib["name"]
        parent, child = (joint.findall(end)[0].attrib["link"] for end in ("parent", "child"))
        for link in (parent, child):
            if link not in links:
                raise InputError(f"the joint '{name}' names the link '{link}', which is not there")
        if child in above:
            raise InputError(
                f"the link '{child}' is the child of both the joints '{above[child][0]}' and "
                f"'{name}', and may have only one"
            )
        above[child] = name, parent
        while parent in above and parent != child:
            parent = above[parent][1]
        if parent == child:
            raise InputError(f"the joint '{name}' closes a loop of links")
    if len(roots := [link for link in links if link not in above]) > 1:
        raise InputError(f"no joints connect the links '{roots[0]}' and '{roots[1]}'")


def _numbers(text: str) -> list[float] | None:
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        return None
    finite = all(map(math.isfinite, numbers))
    return [min(max(each, -_LARGEST), _LARGEST) for each in numbers] if finite else None
