"""`bt-estop watch`: show a run in a browser as it goes."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import threading
import time
from functools import partial
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.execution.recording.outputs import WATCH_PORT, require_port
from bt_estop.files.text import printable
from bt_estop.reporting.live.server import Server
from bt_estop.reporting.live.sources import Files, follow_pipe
from bt_estop.reporting.live.window import Window

_LOOK_EVERY = 0.02  # s
_LINGER = 0.4  # s for which a page can still learn how the run ended
_NICENESS = 5  # the solver comes first


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("trace", metavar="TRACE.csv", help="the file that a run's --trace writes, or will write")
    add("--port", type=int, default=WATCH_PORT, metavar="N", help="default %(default)s; 0 for any")


def execute(arguments: argparse.Namespace) -> int:
    """Serve until Ctrl-C. The trace `-` is the pipe from `run --watch`, and ends with that."""
    path, piped = Path(arguments.trace), arguments.trace == "-"
    window = Window("the run" if piped else printable(path.name))
    port, files = require_port("--port", arguments.port), Files(path, window)
    if not piped:
        if not path.absolute().parent.is_dir():
            raise InputError(printable(f"cannot watch {path}: its folder is missing"))
        files.look()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with Server(window, port) as server, contextlib.suppress(KeyboardInterrupt):
        follow = partial(_follow_pipe, server) if piped else partial(_follow_files, files)
        threading.Thread(target=follow, args=[window], daemon=True).start()
        print(f"Watch at {server.url}", flush=True)
        server.serve_forever(_LOOK_EVERY)  # on this thread, so that its failure ends the command
    return 0


def _follow_files(files: Files, window: Window) -> None:
    while True:
        time.sleep(_LOOK_EVERY)
        with window.showing_errors():
            files.look()


def _follow_pipe(server: Server, window: Window) -> None:
    try:
        # Python cannot exit while a thread waits on `sys.stdin`, so this one has its own file.
        with open(sys.stdin.fileno(), encoding="utf-8", errors="replace", closefd=False) as lines:
            follow_pipe(lines, window)
        time.sleep(_LINGER)
    finally:
        server.shutdown()
