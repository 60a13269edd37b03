"""Threads that cannot end in silence."""

from __future__ import annotations

import threading
from collections.abc import Callable


def reporting_thread(
    name: str, work: Callable[[], object], on_error: Callable[[BaseException], object]
) -> threading.Thread:
    """Return a daemon thread, not yet started, that gives `on_error` whatever `work` raises.

    That includes `SystemExit`, as from a user's log handler, which Python would not even print.
    """

    def run() -> None:
        try:
            work()
        except BaseException as error:
            on_error(error)

    return threading.Thread(target=run, name=f"bt-estop {name}", daemon=True)
