"""What rehearsing a tree finds out about each of its transports."""

from __future__ import annotations

from dataclasses import dataclass, field

from bt_estop.behaviours.transport import Transport
from bt_estop.execution.moves.planned import PlannedMove
from bt_estop.execution.payload import Payload
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.planning.transport.options import Path
from bt_estop.quantities import TICK, Array


@dataclass(eq=False)
class Rehearsal:
    """One case: a path as it would be run from one place, with one container.

    Attributes:
        joints: Positions for each tick.
        move: The planned move. It has no slices until its stops have been found.
        progress: Where it takes its path up, after a stop.
        steered: Whether the user chose the heading at its end.
        asked: The path as its transport gave it.
        rests: Inside it, joints at which a stop may leave the arm, the path's progress there, and
            whether they stand for it only roughly.
        stirred: Whether the liquid may have residual slosh when it starts.
        sampled: Whether it stands for others, whose start or goal is elsewhere in a region.
    """

    joints: Array
    move: PlannedMove
    progress: float
    payload: Payload
    steered: bool
    asked: Path
    rests: list[tuple[Array, float, bool]]
    stirred: bool = False
    sampled: bool = False

    @property
    def problem(self) -> StopProblem:
        """What its stops must respect."""
        return self.move.planner.problem

    @property
    def duration(self) -> float:
        """Seconds from rest to rest."""
        return (len(self.joints) - 1) * TICK


@dataclass(eq=False)
class Cases:
    """All that was found for one transport.

    Attributes:
        rehearsals: Those that work, beginning with the first that the tree comes to.
        refusals: Why it fails from each other place.
        unknown: Why there are cases that could not be planned, if there are.
        asked: Whether a `CanDo` asks about it, so that the tree expects that it may be impossible.
    """

    node: Transport
    rehearsals: list[Rehearsal] = field(default_factory=list)
    refusals: dict[str, str] = field(default_factory=dict)
    unknown: str = ""
    asked: bool = False

    @property
    def doomed(self) -> bool:
        """Whether it fails from wherever it starts."""
        return bool(self.refusals) and not (self.rehearsals or self.unknown or self.asked)

    def failures(self) -> list[str]:
        """A warning for the first place from which it fails, if there is one."""
        more = f" and {len(self.refusals) - 1} more" if len(self.refusals) > 1 else ""
        first = list(self.refusals.items())[:1]
        name, place = self.node.name, self.node._place
        return [f"'{name}' fails if it starts at {at}{more}: {why}{place}" for at, why in first]
