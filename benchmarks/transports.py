"""How fast transports are, how well stop limits are used, and what measuring to the arm costs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.trees import BehaviourTree

import bt_estop as bt
from benchmarks.sheet import Sheet

_HOME = np.array([0.6, 0.2, 0.3])
_FIVE = math.radians(5)
_PAPER = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=_FIVE)
_BOLOGNA = bt.Container(bt.Cylinder(0.049), 0.078, max_slosh=_FIVE)


def _run(node: bt.Transport, cup: bt.Container, model: str) -> tuple[float, bt.Summary]:
    with bt.Robot(cup, bt.RobotSettings(model), clock="virtual") as robot:
        assert bt.run(node, robot) is Status.SUCCESS
        return robot.time, robot.summary()


def move_times(sheet: Sheet) -> None:
    """From the node's first tick until it succeeds."""
    line = [tuple(_HOME - (0, 0.05 * step, 0)) for step in range(1, 11)]
    moves: dict[str, Callable[[], bt.Transport]] = {
        "0.5 m along y": lambda: bt.MoveTo("Go", line[-1], speed=1.5),
        "The same through ten waypoints": lambda: bt.MoveThrough("Go", line, speed=1.5),
        "0.5 m, obliquely inward": lambda: bt.MoveTo("Go", (0.3, -0.2, 0.3), speed=1.5),
        "5 cm along y": lambda: bt.MoveTo("Go", line[0], speed=1.5),
        "5 cm along x": lambda: bt.MoveTo("Go", (0.55, 0.2, 0.3), speed=1.5),
    }
    rows = []
    for label, make in moves.items():
        (panda, summary), (fr3, _) = (_run(make(), _BOLOGNA, model) for model in ("panda", "fr3"))
        sloshes = f"{summary.peak_slosh_deg:.1f}°", f"{summary.worst_slosh_deg:.1f}°"
        rows.append([label, f"{panda:.2f} s", f"{fr3:.2f} s", *sloshes])
    sheet.table(["Move", "Panda", "FR3", "Slosh on the Panda", "At worst"], rows)


def stops_under(limit: dict[str, float], make: Callable[[], bt.Transport], count: int) -> list:
    """A row for `count` hazards, spread evenly over a transport under a stop limit."""
    settings = bt.RobotSettings(**limit)

    def run(after: float) -> tuple[float, bt.Summary]:
        with bt.Robot(_PAPER, settings, clock="virtual") as robot:
            bt.run(bt.EmergencyStop("Guard", make(), [bt.Elapsed(after)]), robot)
            return robot.time, robot.summary()

    ((name, most),), (duration, calm) = limit.items(), run(1e3)
    summaries = [run(after)[1] for after in np.linspace(0.05, duration - 0.1, count)]
    figures = np.array([getattr(each, name.removeprefix("max_")) or 0.0 for each in summaries])
    troubles = calm.stops + sum(len(each.faults) for each in summaries)
    return [
        f"{duration:.2f} s",
        count,
        (figures > most).sum(),
        f"{figures.max() / most:.0%}",
        troubles,
    ]


def stop_limits(sheet: Sheet) -> None:
    """Hazards all along a straight move and the paper's curve."""
    straight, curve = lambda: bt.MoveTo("Go", (0.5, -0.4, 0.3)), lambda: bt.Lissajous("Go", 4)
    count, few = (4, 2) if sheet.quick else (50, 15)
    rows = [
        ["7 cm", "MoveTo", *stops_under({"max_stop_distance": 0.07}, straight, count)],
        ["7 cm", "Lissajous", *stops_under({"max_stop_distance": 0.07}, curve, few)],
        ["0.4 s", "MoveTo", *stops_under({"max_stop_time": 0.4}, straight, few)],
    ]
    header = "Limit", "Transport", "Takes", "Hazards", "Over the limit", "Longest stop"
    sheet.table([*header, "Faults and unasked stops"], rows)


def tick_cost(sheet: Sheet) -> None:
    """A whole tick of a guarded transport, in this thread's processor time."""
    random, rows = np.random.default_rng(0), []
    people = (random.uniform(-1, 1, (10, 3)) + np.array([4.0, 0, 0])).tolist()
    for to in ("container", "arm"):
        hazard = bt.Person("people", 0.25, approach_speed=1.6, to=to)
        tree, costs = BehaviourTree(bt.EmergencyStop("Guard", bt.Lissajous("Go"), [hazard])), []
        with bt.Robot(_PAPER, clock="virtual") as robot:
            tree.setup(robot=robot)
            for _ in range(50 if sheet.quick else 300):
                Blackboard.set("people", bt.Reading(people, robot.time))
                began = time.thread_time()
                tree.tick()
                costs.append(1e3 * (time.thread_time() - began))
                robot.sleep(0.01)
            assert robot.summary().stops == 0
            tree.shutdown()
        rows.append([to, *(f"{cost:.2f} ms" for cost in np.percentile(costs, [50, 99]))])
    sheet.table(["Ten people, measured to the", "Median tick", "99th percentile"], rows)


def measure(sheet: Sheet) -> None:
    sheet.heading("Transports")
    move_times(sheet)
    stop_limits(sheet)
    tick_cost(sheet)
