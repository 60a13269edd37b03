"""What the steps of a transport share on the solver thread."""

from __future__ import annotations

import time
from collections.abc import Generator
from dataclasses import dataclass, field

from bt_estop.execution.deciding.clocks import Clock, Work
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.moves.library import MoveLibrary
from bt_estop.execution.playing.executor import Executor
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.methods import Method

# Work that pauses. It yields the tick on which to go on, and what the virtual clock is to charge
# for the step just done. The scheduler drops it when the motion's state changes.
Steps = Generator[tuple[float, int], None, None]


@dataclass(eq=False)
class Services:
    """The parts of one robot that plan and hand over its moves."""

    owner: Owner
    executor: Executor
    recorder: Recorder
    method: Method
    clock: Clock
    library: MoveLibrary = field(default_factory=MoveLibrary)

    @property
    def solve(self) -> Work:
        """A search that has a deadline: while braking, or for a stream or an external motion."""
        return Work("a solve", self.method.latency, 1.5)

    def solved(self, tick: int, began: float, kind: str, work: Work | None = None) -> None:
        """Note that a solve, or other `work` with a deadline, has taken the time since `began`."""
        milliseconds = 1e3 * (time.perf_counter() - began)
        self.clock.timed(work or self.solve, milliseconds)
        self.recorder.solved(tick, milliseconds, kind)
