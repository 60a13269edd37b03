"""The frames that stay put, in which sensors and recorded paths give their positions."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.franka import FRANKAS
from bt_estop.quantities import Array

WORLD = np.eye(4)
_MOST_LISTED = 12  # names in a message


@dataclass(frozen=True, eq=False)
class Frames:
    """Poses in the world frame, each a homogeneous matrix of shape (4, 4).

    Attributes:
        base: The pose of the arm's base.
        named: The pose of each link that is fixed to the arm's root link, by its name.
    """

    base: Array
    named: Mapping[str, Array]

    def listed(self, wanted: str) -> str:
        """List the names for a message. Of many, give those that are most like `wanted`."""
        likeliest = difflib.get_close_matches(wanted[:100], self.named, _MOST_LISTED, 0.0)
        names = ", ".join(f"'{name}'" for name in self.named if name in likeliest)
        others = len(self.named) - len(likeliest)
        return f"{names} and {others} more" if others else names


LEVEL_FRANKA = Frames(WORLD, FRANKAS["panda"].fixed_frames)


@lru_cache(maxsize=8)
def frames_of(chain: Chain) -> Frames:
    """Return the fixed frames of an arm. Any `base_tilt` turns them all about the root."""
    assert chain.model is not None
    root = np.eye(4)
    root[:3, :3] = chain.base
    named = {name: root @ pose for name, pose in chain.model.fixed_frames.items()}
    return Frames(root @ chain.model.base, named)
