"""Prints a run's figures, and turns them into an exit status."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Iterable
from typing import Any

from bt_estop.execution.recording.summary import Summary
from bt_estop.files.output import FilePath, is_stream
from bt_estop.files.text import printable


def warn(warnings: Iterable[str]) -> None:
    """Log each warning, which `main` prints once."""
    for warning in warnings:
        logging.getLogger("bt_estop").warning("%s", printable(warning))


def tell_about(output: FilePath, *lines: str) -> None:
    """Print lines about an output, on standard error if they could otherwise end up inside it."""
    print(*map(printable, lines), sep="\n", file=sys.stderr if is_stream(output) else sys.stdout)


def show(summary: Summary, as_json: bool, **more: Any) -> int:
    """Print the figures. Returns 3 if there was a fault, and otherwise 0."""
    if as_json:
        print(json.dumps(more | summary.as_dict()))
    else:
        for label, text in _rows(summary, more.get("status")):
            print(f"{label:<15}{printable(text)}")
    warn(summary.warnings)
    for fault in summary.faults:
        print(f"bt-estop: {printable(fault)}", file=sys.stderr)
    return 3 if summary.faults else 0


def _rows(summary: Summary, status: str | None) -> Iterable[tuple[str, str]]:
    if status:
        yield "Tree", status
        yield from (("Hazard", cause) for cause in summary.causes or ["none"])
        yield from (("Failed", why) for why in summary.failed_transports)
    if summary.stops > 1:
        yield "Stops", f"{summary.stops}; the longest follows"
    if summary.reaction_ms is not None:
        yield "Reaction time", f"{summary.reaction_ms:.0f} ms"
    if summary.stop_time is not None and summary.stop_distance is not None:
        yield "Stop time", f"{summary.stop_time:.3f} s"
        yield "Stop distance", f"{1e3 * summary.stop_distance:.1f} mm"
        yield "Off the path", f"{1e3 * (summary.stray or 0.0):.1f} mm"
    if summary.max_slosh_deg is not None:
        yield "Peak slosh", f"{summary.peak_slosh_deg:.2f}° of {summary.max_slosh_deg:.2f}° allowed"
        yield "Worst slosh", f"{summary.worst_slosh_deg:.2f}° over the tolerances"
    if cup := summary.worst_cup:
        yield (
            "Worst cup",
            "{name}, {peak_slosh_deg:.2f}° of {max_slosh_deg:.2f}° allowed".format(**cup),
        )
    if (median := summary.solve_ms["p50"]) is not None:
        yield "Re-plans", f"median {median:.1f} ms, p99 {summary.solve_ms['p99']:.1f} ms"
