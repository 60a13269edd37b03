"""The interface between the owner of motion and whatever plays plans at 1 kHz.

Time is counted in ticks of one millisecond of robot time, from 0 when the executor starts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Literal, Protocol

from bt_estop.arm.chain import Chain
from bt_estop.arm.grip import Grip
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.quantities import TICK, Array
from bt_estop.safety.gate import Checked


@dataclass(frozen=True, eq=False)
class Samples:
    """What happened on consecutive ticks from `start`. Batches follow on with no gap or overlap.

    Attributes:
        commanded: Joint positions asked of the arm, shape (ticks, joints). The lead that makes a
            real servo follow them is not in it.
        measured: Joint positions that it reported, of the same shape.
        force: The newest external force in the world frame, in newtons, shape (3,).
        contact: Whether the arm reports contact.
        ours: False while the arm does what the user's own code told it.
        expected: Where an arm with a known delay should be, if not at `commanded`.
        delay: That delay, in seconds.
        skipped: How many of the ticks went unanswered, or unreported.
        calibrated: Whether stops keep slosh free for whatever else the arm does.
        failure: Why the motion must be stopped, though the arm can still be commanded.
        setback: Why the arm has just had to turn gentle.
        echoed: Whether `commanded` only echoes, too coarsely to estimate the liquid from, what
            something else told the arm. `expected` then goes with its last row.
    """

    start: int
    commanded: Array
    measured: Array
    force: Array
    contact: bool = False
    ours: bool = True
    expected: Array | None = None
    delay: float = 0.0
    skipped: int = 0
    calibrated: bool = False
    failure: str | None = None
    setback: str | None = None
    echoed: bool = False


@dataclass(frozen=True, eq=False)
class Abilities:
    """What an arm can do. The defaults are those of one that does exactly what it is told.

    Attributes:
        lead: Ticks by which `submit` must come before the new plan parts from the old.
        settling: Ticks after a plan's end by which the arm is free for another motion.
        switches_while_braking: Whether a stop that has begun is worth replacing by a shorter one.
        force_ceiling: Newtons above which a touch has to stop it, to be ahead of its own reflex.
        real: Its limits, its load and how well it follows.
        delay: Seconds by which the joints are known to trail every plan.
    """

    lead: int = 0
    settling: int = 1
    switches_while_braking: bool = True
    force_ceiling: float = math.inf
    real: RealArm | None = None
    delay: float = 0.0

    @classmethod
    def of(
        cls, arm: RealArm | None, force_ceiling: float = math.inf, lag: float = 0.0
    ) -> Abilities:
        """Return the abilities of `arm`, which has been seen to trail by `lag` seconds.

        A real arm is not switched in hard braking, where its lag would break the jerk limit.
        """
        if arm is None:
            return cls()
        driver, delay = arm.driver, max(arm.delay, lag)
        longer = math.ceil(2 * max(delay - driver.delay, 0.0) / TICK) if driver.by_positions else 0
        return cls(driver.lead, driver.settling + longer, False, force_ceiling, arm, delay)

    @property
    def answer_time(self) -> float:
        """Seconds from calling for a stop until the joints begin to make it."""
        return (self.lead + 2) * TICK + self.delay


class External(Protocol):
    """A motion that the user's own code has started. Only some executors can meet one.

    Attributes:
        cartesian: Whether it commands the hand, so that the Cartesian limits bind.
        commands: What it commands.
        overridden: Whether the user's code has replaced the stop that `take_over` last sent.
    """

    cartesian: bool
    commands: Literal["positions", "velocities", "torques"]
    overridden: bool

    def take_over(self, plan: Checked, parts_at: int, chain: Chain) -> None:
        """Preempt it, at once and in its own mode, with a stop after `parts_at`."""

    def abort(self) -> None:
        """End it with the robot's own stop, which knows nothing of the liquid."""


class Executor(Protocol):
    """Plays the newest plan to its end, whatever the rest of the process does."""

    @property
    def realtime(self) -> bool:
        """Whether robot time passes by itself. If not, only `sleep` moves it on."""

    @property
    def initial_joints(self) -> Array:
        """Where the arm stood when the executor was made."""

    @property
    def external(self) -> External | None:
        """The user's own motion, while one runs."""

    def abilities(self) -> Abilities:
        """The arm as it is now. Its `real` is the same object for as long as nothing changes."""

    def start(self, on_samples: Callable[[Samples], None], on_fault: Callable[[str], None]) -> None:
        """Start the clock.

        `on_samples` gets every tick from 1 on, moving or not, from one thread at a time.
        `on_fault` gets the cause, once, if the connection is lost or the robot faults.
        """

    def now(self) -> int:
        """The newest tick whose command has been sent. Cheap, and safe from any thread."""

    def sleep(self, ticks: int) -> None:
        """Let about `ticks` pass."""

    def engage(self, planned_for: Abilities) -> None:
        """Get ready, at rest, for a motion's first plan. May block for a moment.

        Raises `InputError` if its limits or its load are no longer those that were `planned_for`.
        """

    def submit(self, plan: Checked, parts_at: int) -> bool:
        """Replace the running plan with one that is the same up to and including `parts_at`.

        `plan.start` is never later than `now()`. Returns False, and leaves the old plan running,
        if it is too late for that. The plan may part earlier than plans that are already lined up,
        and then replaces them too.

        This never sleeps or waits for the robot, because a hazard may be waiting behind the caller.
        If the arm turns out not to play the plan that the answer implies, `on_fault` or
        `Samples.failure` says so.
        """

    def grip(self, grip: Grip) -> Future[bool]:
        """Move the fingers. Does not block."""

    def close(self) -> None:
        """Let the running plan finish, then end every thread. It waits for a limited time."""
