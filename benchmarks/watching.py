"""The live page in a real browser: how soon it shows a stop, and what it costs the arm."""

from __future__ import annotations

import contextlib
import math
import signal
import socket
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._probe import stops
from benchmarks.browser import chromium
from benchmarks.sheet import Sheet

NONE, CLOSED, OPEN, FROZEN = "No live page", "Page closed", "Page open", "Page frozen"
STUCK, FILE, KEPT = "Its server frozen", "Page open, on `watch`", "With incidents"
TARGET = 0.3  # s
# Notes each new text at the top, with the time at which the frame that holds it has been drawn.
_WITNESS = """() => {
  window.shown = [];
  new MutationObserver(() => {
    const words = [headline.textContent, detail.textContent];
    requestAnimationFrame(() => setTimeout(() => shown.push([Date.now() / 1000, ...words])));
  }).observe(verdict, { subtree: true, childList: true });
}"""


def free_port() -> int:
    """One on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _delays(pressed: list[float], shown: list[list[Any]]) -> list[float]:
    """From each trigger until the page says that the arm stops, and why. A cause is a number."""
    said = [(t, text.partition(".")[0]) for t, top, text in shown if top in ("Braking", "Stopped")]
    return [
        min((t - at for t, cause in said if cause == str(n) and t > at), default=math.inf)
        for n, at in enumerate(pressed)
    ]


def _turn(browser: Any, case: str, count: int, seed: int, folder: Path) -> dict[str, Any]:
    """A page is opened on a first short run, so that the one which counts is a restart."""
    port, trace = free_port(), folder / "t.csv"
    outputs = {NONE: {}, FILE: {"trace": trace}, KEPT: {"incidents": folder / "incidents"}}.get(
        case, {"watch_port": port}
    )
    with contextlib.ExitStack() as stack:
        if case == FILE:
            command = [sys.executable, "-m", "bt_estop", "watch", trace, "--port", str(port)]
            server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(server.terminate)
            server.stdout.readline()
        if case in (OPEN, FILE, FROZEN):
            page = stack.enter_context(contextlib.closing(browser.new_page()))
            stops(1, 0.7, seed, outputs, lambda _: page.goto(f"http://127.0.0.1:{port}"))
            page.frame_locator("#pictures").locator("#readout:not(:empty)").wait_for()
            page.evaluate(_WITNESS)

        def before(robot: Any) -> None:
            if case == STUCK:
                robot._rig.recorder.outputs.live._process.send_signal(signal.SIGSTOP)
            if case == FROZEN:
                page.evaluate("() => { setTimeout(() => { debugger; }); }")

        if case == FROZEN:
            page.context.new_cdp_session(page).send("Debugger.enable")
        found = stops(count, 0.7, seed, outputs, before)
        shown = page.evaluate("shown") if case in (OPEN, FILE) else None
    return found | {"delays": [] if shown is None else _delays(found["pressed"], shown)}


def measure(sheet: Sheet) -> None:
    """The cases take turns, so that all meet the same machine. Each also writes a trace."""
    sheet.heading("The live page")
    rounds, count = (1, 3) if sheet.quick else (3, 10)
    found: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    with chromium() as browser, tempfile.TemporaryDirectory() as name:
        for seed in range(rounds):
            for case in (NONE, CLOSED, OPEN, FILE, FROZEN, STUCK, KEPT):
                turn = _turn(browser, case, count, seed, Path(name))
                for key in ("solves", "reactions", "delays", "troubles"):
                    found[case][key] += turn[key]

    def spread(values: list[float], last: float, unit: str, digits: int) -> str:
        figures = np.percentile(values, [50, last], method="higher") if values else []
        return ", ".join(f"{each:.{digits}f}" for each in figures) + f" {unit}" * bool(values)

    sheet.table(
        ["", "Stops", "Re-plan: median, 99th percentile", "Reaction: median, longest",
         "Shown after: median, longest", "Other stops and faults"],
        [
            [case, len(it["reactions"]), spread(it["solves"], 99, "ms", 1),
             spread(it["reactions"], 100, "ms", 0), spread(it["delays"], 100, "s", 2),
             len(it["troubles"])]
            for case, it in found.items()
        ],
    )  # fmt: skip
    wrong = [f"{case}: {each}" for case, it in found.items() for each in it["troubles"]]
    late = [each for it in found.values() for each in it["delays"] if not each <= TARGET]
    if wrong or late:
        raise RuntimeError(f"{wrong}; shown late: {np.round(late, 2)}")
