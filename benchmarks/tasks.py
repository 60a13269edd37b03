"""Seeded everyday tasks, and a runner that needs only the public API and so suits any release."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from py_trees.composites import Sequence

import bt_estop as bt

Task = dict[str, Any]

SIDE_GRIP = ((0.02, -0.02, 0.11), (1, -1, 0))
KINDS = ("mug", "paper_cup", "wine_glass", "beaker", "box", "dish", "cylinder")
_BENCH = 0.1  # m, the height of its top
_LONGEST = 600.0  # s of robot time


def draw(seed: int) -> Task:
    """Eight to ten moves at full speed, anywhere in front of the arm.

    Arms, grips, containers and furniture take turns, so every 56 seeds hold each combination.
    """
    random = np.random.default_rng([17, seed])
    side, furnished = bool(seed // 2 % 2), bool(seed // 4 % 2)
    task = {"seed": seed, "model": ("panda", "fr3")[seed % 2], "side": side}
    task |= _contents(KINDS[seed % len(KINDS)], random)
    task["furniture"] = _furniture(random) if furnished else []

    def place() -> list[float]:
        reach = random.uniform(0.5, 0.72) if side else random.uniform(0.42, 0.66)
        bearing = random.uniform(-0.9, 0.9)
        return [reach * math.cos(bearing), reach * math.sin(bearing), random.uniform(0.27, 0.46)]

    moves, last = [], place()
    while len(moves) < 8 + seed % 3:
        kind, goal = (
            random.choice(["to", "through", "short", "yaw"], p=[0.6, 0.2, 0.1, 0.1]),
            place(),
        )
        if kind == "short" and moves:
            goal = (last + random.uniform(-0.03, 0.03, 3)).tolist()
        move: dict[str, Any] = {"points": [place(), goal] if kind == "through" else [goal]}
        if kind == "yaw" and not side:
            move = {"points": [goal], "yaw": random.uniform(-0.8, 0.8)}
        moves.append(move)
        last = goal
        # A top grip reaches down to the bench, and sets the container on it.
        if furnished and not side and goal[0] > 0.42 and random.random() < 0.25:
            moves += [{"points": [[*goal[:2], _BENCH + task["fill"]]]}, {"points": [goal]}]
    return task | {"moves": moves}


def _contents(kind: str, random: np.random.Generator) -> Task:
    """A container, filled so that its rim allows a limit of 3° to 15°."""
    limit = 3.0 * 5.0 ** random.random()  # the tight ones are the hard ones
    if kind == "dish":  # the model wants waves of at most half the depth
        size = [random.uniform(0.04, 0.075)]
        fill = random.uniform(0.11, 0.35) * size[0]
        limit = min(limit, math.degrees(math.atan(fill / size[0] / 2)))
    elif kind == "box":
        size, fill = random.uniform(0.05, 0.12, 2).tolist(), random.uniform(0.04, 0.09)
    elif kind == "cylinder":
        size = [random.uniform(0.015, 0.055)]
        fill = min(random.uniform(1.0, 3.0) * size[0], 0.12)
    else:
        size, fill = [], random.uniform(0.45, 0.8) * bt.PRESETS[kind].rim
    return {"kind": kind, "size": size, "fill": fill, "limit": limit}


def _furniture(random: np.random.Generator) -> list[list[list[float]]]:
    """A bench, a machine at its back, a post at its side and a shelf, as corners of boxes."""
    back, side = random.uniform(0.82, 0.9), random.choice([-1, 1]) * random.uniform(0.8, 0.9)
    return [
        [[0.35, -0.9, -0.1], [1.0, 0.9, _BENCH]],
        [[back, -0.3, _BENCH], [1.1, 0.3, 0.55]],
        [[0.3, side - 0.05, _BENCH], [0.4, side + 0.05, 0.8]],
        [[0.6, -0.9, 0.95], [1.0, 0.9, 0.98]],
    ]


def container(task: Task) -> bt.Container:
    """What the task carries."""
    if task["kind"] in bt.PRESETS:
        shape = bt.PRESETS[task["kind"]]
    else:
        shape = (bt.Box if task["kind"] == "box" else bt.Cylinder)(*task["size"])
    return bt.Container(shape, task["fill"], max_slosh=math.radians(task["limit"]))


def settings(task: Task) -> bt.RobotSettings:
    """The defaults, but for the arm, the grip, the furniture and any `joints`."""
    options: dict[str, Any] = (
        {"urdf": bt.Urdf(**task["urdf"])} if "urdf" in task else {"model": task["model"]}
    )
    if task["side"]:
        options["mount"] = bt.Mount(*task.get("grip", SIDE_GRIP))
    if task["furniture"]:
        options["obstacles"] = [bt.Obstacle.box(*corners) for corners in task["furniture"]]
    if "joints" in task:
        options["joints"] = tuple(task["joints"])
    return bt.RobotSettings(**options)


def transports(task: Task) -> list[bt.MoveThrough]:
    """A node for each of the task's moves."""
    return [
        bt.MoveTo(f"move {number}", move["points"][0], move.get("yaw"), move.get("speed"))
        if len(move["points"]) == 1
        else bt.MoveThrough(f"move {number}", move["points"], blend=0.03)
        for number, move in enumerate(task["moves"], 1)
    ]


def refusal(task: Task) -> str | None:
    """Say why `run` refuses the task before moving, or return None. The task is not played."""
    try:
        with bt.Robot(container(task), settings(task), clock="virtual") as robot:
            bt.run(Sequence("Task", True, transports(task)), robot, time_limit=0.001)
    except bt.InputError as error:
        return str(error)
    return None


def carry(task: Task, *hazards: bt.Hazard | None, **options: Any) -> dict[str, Any]:
    """Run it. `outcome` is `arrived`, `refused` before moving, `refused late`, or `failed`."""
    moves, given = Sequence("Task", True, transports(task)), [*filter(None, hazards)]
    tree = bt.EmergencyStop("Guard", moves, given or [bt.Manual()], resume_after=0.1)
    found, began = {"seed": task["seed"], "seconds": 0.0, "stops": 0}, time.process_time()
    try:
        with bt.Robot(container(task), settings(task), clock="virtual", **options) as robot:
            status = bt.run(tree, robot, time_limit=_LONGEST).name
            seconds = robot.time
    except bt.InputError as error:
        return found | {"outcome": "refused", "why": str(error)}
    summary = robot.summary()
    why = [*summary.faults, *getattr(summary, "failed_transports", ())]
    outcome = "arrived" if status == "SUCCESS" and not summary.faults else "failed"
    if outcome == "failed" and not (summary.stops or summary.faults):
        outcome = "refused late"
    return found | {
        "outcome": outcome,
        "why": "; ".join(why),
        "seconds": seconds,
        "stops": summary.stops,
        "causes": summary.causes,
        "stop_time": summary.stop_time,
        "warnings": getattr(summary, "warnings", ()),
        "processor": time.process_time() - began,
    }
