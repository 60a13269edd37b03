"""Spreads work on many moves over the computer's cores, and shows how far it has got."""

from __future__ import annotations

import contextlib
import multiprocessing
from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib.externals import loky
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_SHARING = 8.0  # s of work; another process takes two or three to start
_QUIET = 2.0  # s before the progress bar appears


def on_all_cores(
    work: Callable[[Item], Result], items: Sequence[Item], seconds: float, title: str
) -> list[Result]:
    """Return `work` of each item. The bar is shown on standard error, if that is a terminal.

    Args:
        work: It is sent to other processes, as are the items.
        items: One for each move.
        seconds: About how long one core would take for all of them.
        title: For the bar.
    """
    # A process that is itself one of several leaves the other cores to those.
    shared = seconds > _WORTH_SHARING and multiprocessing.parent_process() is None
    workers = min(loky.cpu_count(), len(items)) if shared else 1
    with contextlib.ExitStack() as stack:
        results = map(work, items)
        if workers > 1:
            # multiprocessing would run the user's script again, which may move a robot.
            pool = loky.ProcessPoolExecutor(workers)
            stack.callback(pool.shutdown, kill_workers=True)
            results = pool.map(work, items)
        shown = {"unit": " moves", "disable": None, "delay": _QUIET, "leave": False}
        return list(tqdm(results, title, len(items), **shown))  # type: ignore[call-overload]
