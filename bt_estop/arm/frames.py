"""The frames that stay put, in which sensors and recorded paths give their positions."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.model import Arm
from bt_estop.quantities import Array

if TYPE_CHECKING:
    from bt_estop.arm.chain import Chain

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

    @classmethod
    def of(cls, model: Arm, tilt: Array) -> Frames:
        """Return the frames of an arm whose root link is turned by the rotation `tilt`."""
        root = np.eye(4)
        root[:3, :3] = tilt
        named = {name: root @ pose for name, pose in model.fixed_frames.items()}
        return cls(root @ model.base, named)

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
    return Frames.of(chain.model, chain.base)
