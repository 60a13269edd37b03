"""Hazards at many times along the Lissajous path, and along seeded random moves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import bt_estop
from benchmarks.cases import CUP
from benchmarks.sheet import Sheet
from benchmarks.trials import Stressed, judged_by, ran

_HAZARDS_A_MOVE = 4
Move = Callable[[], bt_estop.Transport]


def _stops(
    move: Move, model: str, shares: np.ndarray
) -> Iterator[tuple[bt_estop.Summary, Stressed]]:
    """A stop at each of these shares of the move's duration."""
    settings = bt_estop.RobotSettings(model=model)
    moving = []  # as `Elapsed` counts, which leaves out planning and the way to a path's start

    def note(now: bt_estop.Situation) -> bool:
        moving.extend([now.elapsed] * bool(np.linalg.norm(now.velocity) > 0.01))
        return False

    with ran(bt_estop.EmergencyStop("Guard", move(), [note]), CUP, settings) as whole:
        for after in shares * moving[-1]:
            guard = bt_estop.EmergencyStop("Guard", move(), [bt_estop.Elapsed(after)])
            with ran(guard, CUP, settings) as trial:
                yield trial.summary, trial.stressed(whole)


def measure(sheet: Sheet) -> None:
    """Tabulate the worst of each figure."""
    count, random = (4 if sheet.quick else 20), np.random.default_rng(0)
    rows = []
    for model in ("panda", "fr3"):
        goals = random.uniform((0.35, -0.45, 0.15), (0.6, 0.45, 0.5), (count // _HAZARDS_A_MOVE, 3))
        paths: dict[str, list[Move]] = {
            "Lissajous": [partial(bt_estop.Lissajous, "Carry", 4)],
            "`MoveTo`": [partial(bt_estop.MoveTo, "Carry", tuple(goal)) for goal in goals.tolist()],
        }
        for title, moves in paths.items():
            each = count // len(moves)
            found = [
                pair
                for move in sheet.progress(moves)
                for pair in _stops(
                    move, model, (np.arange(each) + random.random(each)) * 0.97 / each
                )
            ]
            faults = [
                fault for own, seen in found for fault in (*own.faults, *own.warnings, *seen.faults)
            ]
            apart = np.abs([
                (own.stop_time - seen.stop_time, own.peak_slosh_deg - seen.slosh_deg,
                 (own.stray or 0.0) - seen.stray)
                for own, seen in found
            ]).max(axis=0)  # fmt: skip
            worst = np.max(
                [(s.stop_time, s.slosh_deg, s.worst_deg, s.stray) for _, s in found], axis=0
            )
            rows.append([
                model, title, len(found), *Stressed(*worst[:2], tuple(faults), *worst[2:]).row(),
                f"{1e3 * apart[0]:.0f} ms, {apart[1]:.2f}°, {1e3 * apart[2]:.1f} mm",
            ])  # fmt: skip
    sheet.heading("Hazards along the path")
    sheet.text(f"The worst of each figure, with the paper's cup and 5° allowed. {judged_by()}")
    sheet.table(
        ["Arm", "Path", "Stops", *Stressed.COLUMNS, "Own figures against the judge's"], rows
    )
