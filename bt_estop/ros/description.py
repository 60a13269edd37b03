"""The names that a robot's description gives to a Franka's joints and fingers."""

from __future__ import annotations

from xml.etree import ElementTree

from bt_estop.errors import InputError


def arm_joints(prefix: str) -> list[str]:
    """The seven names, in Franka's pattern."""
    return [f"{prefix}joint{number}" for number in range(1, 8)]


def names_in(urdf: str, prefix: str | None) -> tuple[list[str], list[str]]:
    """The joints and the fingers of the arm with `prefix`, or of the only arm.

    Raises:
        InputError: If the description does not have exactly one such arm.
    """
    try:
        joints = ElementTree.XML(urdf).findall("joint")
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"it is no URDF ({error})") from None
    names = [each.get("name", "") for each in joints if each.get("type") != "fixed"]
    starts = [name.removesuffix("joint7") for name in names if name.endswith("joint7")]
    arms = [start for start in starts if set(arm_joints(start)) <= set(names)]
    if len(ours := [arm for arm in arms if prefix in (None, arm)]) != 1:
        found = ", ".join(f"'{arm}'" for arm in arms) or "none"
        raise InputError(f"set 'joint_prefix' to this arm's; the prefixes in it are {found}")
    fingers = [f"{ours[0]}finger_joint{number}" for number in (1, 2)]
    return arm_joints(ours[0]), [name for name in fingers if name in names]
