"""Who may preempt whom.

libfranka raises the thread that connects to the highest real-time priority, and franky's 1 kHz loop
merely inherits that from the thread that starts a motion. So would every other thread and child
process, and the loop could preempt none of them. Here only the loop gets it.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Iterator

LOOP = 99
# Those that take the robot's state in, which must not wait for a solve. It is below the kernel's
# interrupt threads, which carry the packets.
NEWS = 41
WORKERS = 0  # not real-time: a solver that is catching up would starve the tree and its hazards


def change(priority: int | None) -> Callable[[], None]:
    """Give this thread a real-time priority, where that is allowed, or with None leave it be.

    Returns what puts it back as it is now, from any thread.
    """
    thread = threading.get_native_id()
    before = os.sched_getscheduler(thread), os.sched_getparam(thread)
    if priority is not None:
        policy = {LOOP: os.SCHED_FIFO, WORKERS: os.SCHED_OTHER}.get(priority, os.SCHED_RR)
        with contextlib.suppress(OSError):
            os.sched_setscheduler(thread, policy, os.sched_param(priority))

    def undo() -> None:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(thread, *before)

    return undo


@contextlib.contextmanager
def inherited(priority: int | None) -> Iterator[None]:
    """Threads that are started within the block have `priority`. This one gets its own back."""
    undo = change(priority)
    try:
        yield
    finally:
        undo()


def yield_to_loop() -> Callable[[], None]:
    """Step this thread just below the loop, if a connection of the user's own has raised it."""
    raised = os.sched_getparam(0).sched_priority >= LOOP
    return change(LOOP - 1) if raised else lambda: None
