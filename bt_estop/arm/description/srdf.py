"""Reads the pairs of links that MoveIt's semantic description, an SRDF, excuses from collisions."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from bt_estop.arm.description.document import read_xml
from bt_estop.errors import InputError


def disabled_pairs(path: Path, links: Collection[str]) -> set[frozenset[str]]:
    """Return the pairs that the SRDF at `path` disables, among the URDF's `links`.

    As in MoveIt, `disable_default_collisions` excuses a link from all others, `enable_collisions`
    takes a pair of those back, and `disable_collisions` has the last word.

    Raises:
        InputError: If the file is no SRDF, or is one for other links.
    """
    try:
        root = read_xml(path, "SRDF")
        if root.find("link") is not None:
            raise InputError("it is a URDF, and no SRDF")
    except InputError as error:
        raise InputError(f"with the SRDF {path}, {error}") from None

    def pairs(tag: str) -> set[frozenset[str]]:
        return {frozenset((it.get("link1", ""), it.get("link2", ""))) for it in root.findall(tag)}

    excused = [it.get("link", "") for it in root.findall("disable_default_collisions")]
    disabled = {frozenset((one, other)) for one in excused for other in links}
    disabled = (disabled - pairs("enable_collisions")) | pairs("disable_collisions")
    if disabled and not any(pair <= set(links) for pair in disabled):
        raise InputError(
            f"the SRDF {path} names other links than the URDF, such as "
            f"'{min(map(min, disabled))[:60]}': expand both with the same prefix"
        )
    return disabled
