"""Carries a cup on the wall clock, and says what that cost. It uses only the public API."""

from __future__ import annotations

import contextlib
import json
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from py_trees.composites import Sequence
from py_trees.decorators import Repeat

import bt_estop as bt

CUP = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=np.radians(5))
_GOALS = (0.55, -0.4, 0.3), (0.45, 0.4, 0.45), (0.6, 0.0, 0.25), (0.35, -0.3, 0.5)


@contextlib.contextmanager
def _beside(work: Callable[[threading.Event], None]) -> Iterator[None]:
    over = threading.Event()
    thread = threading.Thread(target=work, args=[over])
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _spin(over: threading.Event) -> None:
    while not over.is_set():
        sum(each * each for each in range(100))


def busy_thread(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """A context in which another Python thread computes without a pause, if that is `wanted`."""
    return _beside(_spin) if wanted else contextlib.nullcontext()


def _transport(lissajous: bool):
    moves = Sequence("Moves", True, [bt.MoveTo("Move", goal) for goal in _GOALS])
    return bt.Lissajous("Carry", 4) if lissajous else moves


def events_of(trace: Path) -> list[dict]:
    """The events that were saved beside a trace, in order of time."""
    lines = Path(f"{trace}.events.jsonl").read_text(encoding="utf-8").splitlines()
    return sorted(map(json.loads, lines[1:]), key=lambda event: event["t"])


def replans(lissajous: bool, busy: bool = False, obstacles: int = 0) -> list[float]:
    """Milliseconds for each renewal of the queued stop, which is the work that has a deadline.

    It may be done beside a `busy` thread, or among `obstacles` boxes that are out of reach.
    """
    places = [
        (2 + 0.1 * (n % 10), 0.1 * (n // 10 % 10), 0.1 * (n // 100)) for n in range(obstacles)
    ]
    boxes = [bt.Obstacle.box(place, np.add(place, 0.05)) for place in places]
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "t.csv")
        with (
            bt.Robot(CUP, bt.RobotSettings(obstacles=boxes), trace=trace) as robot,
            busy_thread(busy),
        ):
            bt.run(bt.EmergencyStop("Guard", _transport(lissajous), [bt.Manual()]), robot)
        return [event["ms"] for event in events_of(trace) if event.get("kind") == "backup"]


def _processor_time() -> float:
    """Seconds used by this process, and by those of its children that have ended."""
    return time.process_time() + sum(os.times()[2:4])


def processor(looping: bool, seed: int) -> tuple[float, float]:
    """Return the share of a core used while the container moves, and the whole run's seconds.

    The tree goes to and fro four times if it is `looping`, and otherwise makes four moves once.
    Each `seed` has goals of its own, so that no run gains from the planning of an earlier one.
    """
    goals = (_GOALS + np.random.default_rng(seed).uniform(-0.03, 0.03, (4, 3))).tolist()
    moves = Sequence("Moves", True, [bt.MoveTo("Move", it) for it in goals[: 2 if looping else 4]])
    looks, began = [], _processor_time()

    def look(now: bt.Situation) -> bool:
        looks.append((time.process_time(), time.monotonic(), np.abs(now.velocity).max() > 0.01))
        return False

    guard = bt.EmergencyStop("Guard", Repeat("Again", moves, 4) if looping else moves, [look])
    with bt.Robot(CUP) as robot:
        if bt.run(guard, robot).name != "SUCCESS":
            raise RuntimeError(f"the run did not finish: {robot.summary().causes}")
    table = np.array(looks)
    used, passed = np.diff(table[:, :2], axis=0)[table[1:, 2] * table[:-1, 2] > 0].sum(axis=0)
    return used / passed, _processor_time() - began


def stops(
    count: int,
    apart: float,
    seed: int,
    outputs: dict | None = None,
    before: Callable[[bt.Robot], object] = lambda robot: None,
    **settings,
) -> dict:
    """Carry to and fro, with a stop and a resume after about every `apart` seconds of motion.

    `outputs` are more arguments of the robot, which is given to `before` once it is made.
    """
    random, button, pressed, carried = np.random.default_rng(seed), bt.Manual(), [], [0.0]
    moves = [bt.MoveTo("Move", (0.5, 0.4 * (-1) ** n, 0.35), speed=0.4) for n in range(2)]
    again = Repeat("Again", Sequence("To and fro", True, moves), -1)
    guard = bt.EmergencyStop("Guard", again, [button], resume_after=0.1)

    def press(over: threading.Event) -> None:
        due, place, last = apart * random.uniform(0.5, 1.5), robot.position, robot.time
        while not over.wait(0.02):
            (before, since), place, last = (place, last), robot.position, robot.time
            speed = np.linalg.norm(place - before) / max(last - since, 1e-3)
            carried[0] += (last - since) * (guard.state == "watching" and speed > 0)
            if guard.state == "watching" and speed > 0.05 and carried[0] > due:
                if len(pressed) == count:
                    return robot.stop("enough")
                time.sleep(random.uniform(0, 0.02))
                pressed.append(robot.time)
                button.trigger(str(len(pressed) - 1))
                button.clear()
                due = apart * (len(pressed) + random.uniform(0.5, 1.5))
        return None

    with tempfile.TemporaryDirectory() as folder:
        outputs = {"trace": Path(folder, "t.csv")} | (outputs or {})
        with bt.Robot(CUP, bt.RobotSettings(**settings), **outputs) as robot, _beside(press):
            before(robot)
            began = time.time() - robot.time
            bt.run(guard, robot)
        events, summary = events_of(outputs["trace"]), robot.summary()
    reactions, hazard = [], None
    for event in events:
        if event["event"] == "hazard":
            hazard = hazard or event
        elif event["event"] == "rest":
            if hazard["reason"].isdigit() and event["reaction_ms"] is not None:
                on_its_way = hazard["t"] - pressed[int(hazard["reason"])]
                reactions.append(1e3 * on_its_way + event["reaction_ms"])
            hazard = None
    causes = [event["reason"] for event in events if event["event"] == "hazard"]
    return {
        "reactions": reactions,
        "pressed": [began + each for each in pressed],
        "carried": carried[0],
        "solves": [event["ms"] for event in events if event.get("kind") == "backup"],
        "slosh": summary.peak_slosh_deg,
        "troubles": [
            *summary.faults,
            *(it for it in causes if not it.isdigit() and it != "enough"),
        ],
    }


def reactions(count: int, seed: int) -> list[float]:
    """Milliseconds from a manual trigger to the first braking command."""
    return stops(count, 0.7, seed)["reactions"]
