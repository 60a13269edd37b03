"""An order for the Franka Hand."""

from dataclasses import dataclass

WIDEST = 0.08  # m between the fingers


@dataclass(frozen=True)
class Grip:
    """What the fingers are to do.

    Attributes:
        width: The gap to end at, in metres.
        force: Newtons to hold an object of that width with; None just to move there.
        tolerance: By how much the object's width may differ.
        home: Whether to find the fingers' ends first.
    """

    width: float
    force: float | None = None
    tolerance: float = 0.005
    home: bool = False
