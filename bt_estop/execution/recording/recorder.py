"""Judges and writes down a run, off the executor's thread."""

from __future__ import annotations

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.observer import Estimate, Observation
from bt_estop.execution.recording.findings import Findings
from bt_estop.execution.recording.incidents import Incidents
from bt_estop.execution.recording.judge import Halt, Judge
from bt_estop.execution.recording.outputs import Outputs
from bt_estop.execution.recording.summary import Summary, Timings, summary_of
from bt_estop.execution.recording.trace_files import FORMAT, RowFormat, Rows, TraceRows, event_line
from bt_estop.liquid.estimate import Readings
from bt_estop.liquid.tray import limits_of
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.quantities import Array

FLUSH_EVERY = 50  # ticks
_CUPS_EVERY = 10  # ticks between notes of the surfaces on a tray
_LONGEST_WAIT = 20_000  # ticks after which writing begins in any case
_SAME_BREACH = 2000  # ticks; a spill swings on past its limit, and is only told again if it grows
_RING_DOWN = 2000  # ticks for which the liquid is followed past the end

logger = logging.getLogger("bt_estop")


class Recorder:
    """Takes notes from any thread without blocking; `flush` does the work.

    Attributes:
        listening: Whether events go anywhere.
    """

    def __init__(
        self,
        problem: StopProblem,
        joints: Array,
        outputs: Outputs,
        header: dict[str, Any],
        stop_limits: tuple[float, float] = (math.inf, math.inf),
    ) -> None:
        """`joints` are those at ticks −1 and 0, and `stop_limits` are as in `Cell.limits`."""
        self._chain = chain = problem.chain
        writers = {index: writer for index, writer in enumerate(outputs.traces) if writer}
        self._traces = {index: TraceRows(writer, chain) for index, writer in writers.items()}
        self._event_files = [writer for writer in writers.values() if writer.has_events]
        self.close = outputs.close
        self.outputs, self._header, self._live_form = outputs, FORMAT | header, RowFormat(chain)
        self.listening = bool(self._event_files or outputs.incidents or outputs.live)
        self._incidents = None
        if folder := outputs.incidents:
            folder.on_loss = self._lost_incident
            self._incidents = Incidents(
                self._header,
                problem.stray,
                lambda: [*self.warnings],
                partial(folder.save, chain=chain),
                folder.longest_span,
            )
        self._judge, self._findings, self._most_stray = (
            Judge(problem, joints[:2], stop_limits, lambda message: self.on_failure(message)),
            Findings(),
            problem.stray,
        )
        self._last_rows = [joints[1:2], joints[1:2]]
        self._lock = threading.RLock()
        self._observations: deque[Observation] = deque()
        self._events: deque[dict[str, Any]] = deque()
        self._unwritten = [event_line(self._header)]
        self._marks: deque[tuple[int, Halt | None]] = deque()
        self._called: Halt | None = None  # the newest stop; `_halt` is the one being judged
        self._halt: Halt | None = None
        self._longest: Halt | None = None
        self._tick, self._stops, self._last_breach = 0, 0, -math.inf
        self._breach, self._breach_told = Findings(), list[str]()  # the one that is going on
        self._breach_since = 0
        self._causes: deque[str] = deque(maxlen=20)
        self._failures: deque[str] = deque(maxlen=20)
        self._told: deque[str] = deque(maxlen=20)  # those since the last reset
        self.failed_transports: deque[str] = deque(maxlen=20)
        self.warnings: deque[str] = deque(maxlen=20)
        self._timings = Timings()
        self._surfaces: dict[str, list[Any]] = {}
        self._last_poses = chain.poses(joints[:0])
        # In the newest ticks that were judged, the angle that is nearest to its limit, and that.
        self.slosh = 0.0, problem.liquid.allowed_slosh
        self._begun = self.listening and not self._traces  # which must be left alone as yet
        self.failing = False  # whether the last samples could not be judged
        self.on_failure: Callable[[str], None] = self._failures.append

    @property
    def due(self) -> int:
        """The tick up to which an incident still needs rows."""
        with self._lock:
            return self._incidents.due if self._incidents else 0

    def begin(self) -> None:
        """Start writing. Until then the files keep what they held, in case the run is refused."""
        self._begun = True

    def refused(self) -> None:
        """Leave the earlier traces as they were, if the run is refused before it has begun."""
        with self._lock:
            if not self._begun:
                self.outputs.close_traces()

    def observed(self, observation: Observation) -> None:
        """Note new ticks."""
        self._observations.append(observation)
        self._tick = observation.samples.start
        self._begun |= observation.samples.start > _LONGEST_WAIT

    def event(self, tick: int, name: str, /, **fields: Any) -> None:
        """Note something that happened."""
        if self.listening:
            self._events.append({"t": tick / 1000, "event": name, **fields})

    def stopped(self, tick: int, reason: str, direction: Array | None) -> None:
        """Note a reason to stop. The first since the arm last moved on begins a stop."""
        self.begin()
        if self._called is None:
            self._called = Halt(tick)
            self._marks.append((tick, self._called))
        elif reason == self._causes[-1]:
            return
        self._causes.append(reason)
        toward = None if direction is None else direction.tolist()
        self.event(tick, "hazard", reason=reason, direction=toward)

    def was_clear(self, tick: int) -> None:
        """Note that the newest stop's hazard may have arisen at any time after `tick`."""
        if halt := self._called:
            halt.unseen = max(halt.unseen, halt.tick - tick)

    def brakes(self, tick: int, corridor: Corridor) -> None:
        """Note that the stop's commands begin after `tick`, unless they do sooner."""
        if (halt := self._called) and (halt.braking_from is None or tick < halt.braking_from):
            halt.braking_from, halt.corridor = tick, corridor

    def moves_on(self, tick: int) -> None:
        """Note that a motion begins at `tick`."""
        self.begin()
        if self._called:
            self._called = None
            self._marks.append((tick, None))
            self.event(tick, "resume")

    def slowed(self, tick: int, reason: str, pace: float) -> None:
        """Note that a transport will try again at `pace`."""
        self.event(tick, "warning", reason=reason, slow_to=pace)

    def warn(self, tick: int, message: str) -> None:
        """Note a doubt, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.event(tick, "warning", reason=message, slow_to=1.0)

    def failed(self, tick: int, message: str) -> None:
        """Note a failure of the robot or of our own."""
        if message not in self._failures:
            self._failures.append(message)
        if message not in self._told:
            self._told.append(message)
            self.event(tick, "fault", message=message)

    def was_reset(self, tick: int) -> None:
        """Note that a fault has been cleared."""
        self._told.clear()
        self.event(tick, "reset")

    def solved(self, tick: int, milliseconds: float, kind: str) -> None:
        """Note how long a re-plan took."""
        self._timings.add(milliseconds)
        self.event(tick, "solve", ms=round(milliseconds, 3), kind=kind)

    def flush(self, lost: bool = False) -> None:
        """Judge and write what has been noted. From a `lost` robot no more rows are waited for.

        An exception is a fault of the robot, and the next call starts afresh. So an error that
        lasts faults the robot again after each reset. No move sets off while `failing` is set.
        """
        with self._lock:
            try:
                if self._begun:
                    tried = bool(self._observations)
                    self._flush(lost)
                    if tried:
                        self.failing = False
            except Exception as error:
                self.failing = True
                if (message := f"the recorder failed: {error!r}") not in self._failures:
                    logger.exception("the recorder failed")
                self.on_failure(message)

    def summary(self, estimate: Estimate | None = None) -> Summary:
        """The figures so far. With `estimate`, of an arm at rest, its ring-down counts too."""
        with self._lock:
            self.begin()
            self.flush()
            if estimate is not None:
                model, held = estimate.payload.estimated, np.tile(estimate.joints, (_RING_DOWN, 1))
                response = model.run(self._chain, held, estimate.liquid)[1]
                self._see_liquid(estimate.payload, self._chain.poses(held[1:-1]), response)
                self._findings.add(self._judge.take())
            return summary_of(
                self._findings,
                self._most_stray,
                self._longer(self._halt),
                self._timings,
                stops=self._stops,
                causes=self._causes,
                failures=self._failures,
                warnings=self.warnings,
                failed_transports=self.failed_transports,
            )

    def end_incidents(self) -> None:
        """Save those that are open, and wait until all are written."""
        with self._lock:
            self.flush()
            if self._incidents and self.outputs.incidents:
                self._incidents.finish()
                self.outputs.incidents.close()

    def finish(self, tick: int, summary: Summary, status: str | None) -> None:
        """Write the closing events."""
        with self._lock:
            self._enter(None)
            self.event(
                tick, "summary", **summary.as_dict(), **({"status": status} if status else {})
            )
            self.flush()

    def _flush(self, lost: bool) -> None:
        taken = [self._observations.popleft() for _ in range(len(self._observations))]
        groups = groupby(taken, key=lambda observation: observation.payload)
        spans = [self._record(list(group)) for _, group in groups]
        events = [self._events.popleft() for _ in range(len(self._events))]
        if self._event_files:
            lines, self._unwritten = [*self._unwritten, *map(event_line, events)], []
        for file in self._event_files:
            self._write(file.write_events, lines)
        if live := self.outputs.live:
            live.take(self._header, self._live_form, [rows for rows, _ in spans], events)
        if self._incidents:
            self._incidents.take(spans, events)
            if lost and not spans:
                self._incidents.finish()

    def _record(self, group: list[Observation]) -> tuple[Rows, Findings]:
        payload, first = group[0].payload, group[0].samples.start
        commanded = np.vstack([observation.samples.commanded for observation in group])
        measured = np.vstack([observation.samples.measured for observation in group])
        poses = np.concatenate([observation.poses for observation in group])
        cups = self._see_liquid(payload, poses, np.concatenate([each.liquid for each in group]))
        held = zip(cups, limits_of(payload.container), strict=False)
        wet = [(float(cup.angle.max()), limit) for cup, (_, limit) in held if math.isfinite(limit)]
        self.slosh = max(wet, key=lambda it: it[0] / it[1], default=(0.0, math.inf))
        stands = payload.estimated.stands
        liquid = self._see_tray(stands, first - 1, poses, cups) if len(stands) else cups[0]
        self._last_poses = np.concatenate([self._last_poses, poses])[-2:]
        stopping: list[bool] = []

        def halt_at(tick: int) -> Halt | None:
            while self._marks and self._marks[0][0] <= tick:
                self._enter(self._marks.popleft()[1])
            stopping.append(self._halt is not None)
            return self._halt

        self._judge.see_motion(first, commanded, halt_at, all(each.samples.ours for each in group))
        # A tick's slosh needs the next tick's pose, so rows are written one tick behind.
        both = []
        for index, newest in enumerate((commanded, measured)):
            joints = np.vstack([self._last_rows[index], newest])
            self._last_rows[index] = joints[-1:]
            both.append(Rows(first - 1, stopping, joints[:-1], liquid))
        for index, trace in self._traces.items():
            self._write(trace.write, both[index])
        self._findings.add(found := self._judge.take())
        if found.faults():
            self._see_breach(both[0], found)
        return both[0], found

    def _see_breach(self, rows: Rows, found: Findings) -> None:
        """Write a `breach` event for these rows, unless they only repeat the one going on."""
        if rows.first >= self._last_breach + _SAME_BREACH:
            self._breach, self._breach_told, self._breach_since = Findings(), [], rows.first
        self._last_breach = rows.last
        self._breach.add(found)
        if (breaches := self._breach.faults()) != self._breach_told:
            self._breach_told = breaches
            since = self._breach_since / 1000
            self.event(rows.first, "breach", message="; ".join(breaches), since=since)

    def _see_liquid(self, payload: Payload, poses: Array, response: Array) -> list[Readings]:
        """Each cup's. An empty one's are zero."""
        cups = payload.estimated.stated(poses, response)
        for index, (name, limit) in enumerate(limits_of(payload.container)):
            if math.isinf(limit):
                cups[index] = Readings(
                    0 * cups[index].angle, 0 * cups[index].slope, response[:, 0, 0]
                )
                continue
            worst = payload.estimated.worst(response, index)
            self._judge.see_liquid(cups[index], worst, limit, name)
        return cups

    def _see_tray(self, stands: Array, first: int, poses: Array, cups: list[Readings]) -> Readings:
        """Note each cup's surface from the tick `first`. Returns the highest wave on each tick."""
        self._judge.see_cups(stands, np.concatenate([self._last_poses, poses]))
        angles, slopes = np.array([it.angle for it in cups]), np.array([it.slope for it in cups])
        starts = range(0, len(poses), _CUPS_EVERY)
        for row, peaks in zip(starts, np.maximum.reduceat(angles, starts, axis=1).T, strict=True):
            surfaces = {
                "slopes": (slopes[:, row].round(3) + 0.0).tolist(),
                "angles": np.degrees(peaks).round(2).tolist(),
            }
            if surfaces != self._surfaces:
                self._surfaces = surfaces
                self.event(first + row, "cups", **surfaces)
        highest = angles.argmax(axis=0), np.arange(len(poses))
        return Readings(angles[highest], slopes[highest], cups[0].seating)

    def _enter(self, halt: Halt | None) -> None:
        if ended := self._halt:
            self._longest = self._longer(ended)
            self._events.extend([ended.event] * self.listening)
        if halt and self._incidents:
            self._incidents.stopped(halt)
        self._halt = halt
        self._stops += halt is not None

    def _longer(self, halt: Halt | None) -> Halt | None:
        halts = [each for each in (self._longest, halt) if each]
        return max(halts, key=lambda each: each.duration, default=None)

    def _lost_incident(self, message: str) -> None:
        logger.warning("%s", message)
        self.warn(self._tick, message)

    def _write(self, write: Callable[..., None], *arguments: object) -> None:
        try:
            write(*arguments)
        except OSError as error:
            self.on_failure(f"cannot write {error.filename}: {error.strerror}")
