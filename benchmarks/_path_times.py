"""Plays a task on the virtual clock with a guard on each move. It uses only the public API.

Each guard's `elapsed` is then the time along that move, whatever the moves before it took.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks import tasks


def played(task: tasks.Task, *on_last_move: bt.Hazard | Callable[..., Any]) -> dict[str, Any]:
    """Return the run's `status` and `summary`, or why it was `refused`.

    For each move, `rows` has the time along it, the speed and the time of the stop held ready.
    """
    rows: list[list[tuple[float, float, float]]] = [[] for _ in task["moves"]]

    def guarded(move: bt.MoveThrough, table: list[tuple[float, float, float]]) -> bt.EmergencyStop:
        def look(now: bt.Situation) -> None:
            table.append((now.elapsed, float(np.linalg.norm(now.velocity)), now.stop_time))

        more = on_last_move if table is rows[-1] else ()
        return bt.EmergencyStop(f"Guard of {move.name}", move, [look, *more])

    tree = Sequence("Task", True, [*map(guarded, tasks.transports(task), rows)])
    try:
        with bt.Robot(tasks.container(task), tasks.settings(task), clock="virtual") as robot:
            status = bt.run(tree, robot, time_limit=300).name
    except bt.InputError as error:
        return {"refused": str(error)}
    return {"refused": None, "status": status, "summary": robot.summary().as_dict(), "rows": rows}


def stop_time(task: tasks.Task, move: int, after: float) -> float | None:
    """Return the time of a stop `after` seconds along the move with this index, or None."""
    found = played(task | {"moves": task["moves"][: move + 1]}, bt.Elapsed(after))
    summary = found.get("summary", {})
    as_asked = summary.get("causes") == (f"{after:g} s elapsed",) and not summary["faults"]
    return summary["stop_time"] if as_asked else None
