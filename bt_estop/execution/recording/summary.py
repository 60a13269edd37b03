"""The figures of a run."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bt_estop.execution.recording.findings import Findings
    from bt_estop.execution.recording.judge import Halt


@dataclass(frozen=True)
class Summary:
    """What happened, measured from the motion and not taken from the plans.

    Attributes:
        stops: How many stops there were. The next three figures are the longest one's.
        stop_time: Seconds from the hazard to rest.
        stop_distance: Metres that the container travelled meanwhile.
        reaction_ms: From the hazard to the first braking command.
        peak_slosh_deg: The largest slosh of the run, ring-down included.
        max_slosh_deg: The limit in force at that moment.
        solve_ms: `p50`, `p99` and `max` of the time that a hand-over or a re-plan took.
        causes: Why it stopped, oldest first; the last 20.
        faults: Spills, broken limits and failures. Empty if all went well.
        failed_transports: The name of each transport that failed, and why; the last 20.
        stray: The farthest that any stop left the transport's path, in metres.
        worst_slosh_deg: The largest slosh at any corner of the tolerances, with what real water
            adds to the crest.
        warnings: Reasons to doubt the liquid's model, stops that left their path or sped up, and
            incidents that could not be saved.
        worst_cup: On a tray, the cup that came nearest to its own limit: its `name`,
            `peak_slosh_deg` and `max_slosh_deg`.
    """

    stops: int
    stop_time: float | None
    stop_distance: float | None
    reaction_ms: float | None
    peak_slosh_deg: float
    max_slosh_deg: float | None
    solve_ms: dict[str, float | None]
    causes: tuple[str, ...]
    faults: tuple[str, ...]
    failed_transports: tuple[str, ...] = ()
    stray: float | None = None
    worst_slosh_deg: float = 0.0
    warnings: tuple[str, ...] = ()
    worst_cup: dict[str, Any] | None = None

    def as_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return asdict(self)


class Timings:
    """Percentiles of durations, to 1 %, in memory that does not grow."""

    _SMALLEST, _RATIO, _BINS = 0.01, 1.01, 1700  # ms; reaches past three minutes

    def __init__(self) -> None:
        self._counts = np.zeros(self._BINS, dtype=np.int64)
        self._largest = 0.0

    def add(self, milliseconds: float) -> None:
        """Count one duration."""
        index = math.ceil(math.log(max(milliseconds / self._SMALLEST, 1.0), self._RATIO))
        self._counts[min(index, self._BINS - 1)] += 1
        self._largest = max(self._largest, milliseconds)

    def figures(self) -> dict[str, float | None]:
        """`p50`, `p99` and `max`, or None for each if nothing was counted."""
        totals = np.cumsum(self._counts)
        if not totals[-1]:
            return dict.fromkeys(("p50", "p99", "max"))
        bins = np.searchsorted(totals, totals[-1] * np.array([0.5, 0.99]))
        p50, p99 = np.minimum(self._SMALLEST * self._RATIO**bins, self._largest).tolist()
        return {"p50": round(p50, 3), "p99": round(p99, 3), "max": round(self._largest, 3)}


def summary_of(
    findings: Findings,
    most_stray: float,
    halt: Halt | None,
    timings: Timings,
    *,
    stops: int,
    causes: Iterable[str],
    failures: Iterable[str],
    warnings: Iterable[str],
    failed_transports: Iterable[str] = (),
) -> Summary:
    """That of a run or a part of one, with the figures of the stop `halt`."""
    peak, limit = map(math.degrees, findings.peak[:2])
    return Summary(
        stops=stops,
        stop_time=halt.duration if halt else None,
        stop_distance=halt.distance if halt else None,
        reaction_ms=halt.reaction_ms if halt else None,
        peak_slosh_deg=peak,
        max_slosh_deg=None if math.isinf(limit) else limit,
        solve_ms=timings.figures(),
        causes=tuple(causes),
        stray=findings.stray if halt else None,
        worst_slosh_deg=math.degrees(findings.worst_slosh),
        warnings=(*warnings, *findings.warnings(most_stray)),
        faults=(*failures, *findings.faults()),
        failed_transports=tuple(failed_transports),
        worst_cup=findings.worst_cup,
    )
