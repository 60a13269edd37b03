"""The tasks of `availability`: those of `tasks`, on any arm, and with more that can go wrong."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from benchmarks import public_arms, tasks

TRAITS = (
    "Frankas", "URDF arms", "jerk limits", "side grips", "turns", "close furniture", "warnings",
    "hazards",
)  # fmt: skip
_FRESH = 32_000, 33_000_000  # where the seeds of `tasks.draw` begin, for Frankas and for URDF arms
_SIDE_GRIP = ((0.02, -0.02, 0.15), (1, -1, 0))
_SHRUNK = {"xarm6": 0.82, "gen3": 0.82}  # with the flange down, they reach less far than a Franka
_USUAL_START = (0.6, 0.2, 0.3)
_ROUND_THE_AXIS = 0.11  # m that the container and a Franka Hand take up


def task_for(name: str, seed: int, *limits: float | None) -> tasks.Task:
    """One of `tasks` for a public arm, drawn in toward the base if that arm is shorter.

    `limits` are its joints' acceleration and jerk, as for `public_arms.files`.
    """
    task, factor = tasks.draw(seed), _SHRUNK.get(name, 1.0)

    def nearer(points: Any) -> Any:
        points = np.array(points)
        above = points[..., 2] > 0.26  # what stands on the bench stays on it
        return np.where(above[..., None], factor, [factor, factor, 1.0]) * points

    moves = [move | {"points": nearer(move["points"]).tolist()} for move in task["moves"]]
    furniture = [nearer(corners).tolist() for corners in task["furniture"]]
    arm = {"urdf": public_arms.files(name, *limits), "grip": _SIDE_GRIP, "arm": [name, *limits]}
    return task | arm | {"moves": moves, "furniture": furniture}


def draw(seed: int) -> tasks.Task:
    """Return a task that lists its `traits`, and whose `arm` is a name and then any limits.

    Frankas and URDF arms take turns, as do the kinds of `tasks.draw` on each, and the other traits
    are drawn independently. So any run of consecutive seeds is a fair sample.
    """
    random, (index, public) = np.random.default_rng([32, seed]), divmod(seed, 2)
    jerk, turns, close, warnings, hazards = random.random(5) < [0.5, 0.5, 0.33, 0.5, 0.33]
    if public:
        acceleration = round(
            2.5 * 4 ** random.random(), 1
        )  # rad/s²; the low ones are the hard ones
        ramp = random.uniform(0.02, 0.2)  # s in which the jerk limit allows full acceleration
        name = list(public_arms.ARMS)[index % len(public_arms.ARMS)]
        limits = acceleration, round(acceleration / ramp) if jerk else None
        task = task_for(name, _FRESH[1] + index, *limits)
    else:
        task = tasks.draw(_FRESH[0] + index)
        task["arm"] = [task["model"]]
    if turns := turns and not task["side"]:  # in a side grip, the bearing decides the heading
        task["moves"] = _with_turns(task["moves"], random)
    if close:
        task["furniture"] = task["furniture"] + _close_furniture(task, random)
    has = not public, public, public and jerk, task["side"], turns, close, warnings, hazards
    traits = [trait for trait, present in zip(TRAITS, has, strict=True) if present]
    return task | {"seed": seed, "traits": traits}


def _with_turns(moves: list[dict], random: np.random.Generator) -> list[dict]:
    """Give some straight moves a heading of up to a quarter turn, and add one turn on the spot."""
    moves = [
        {"yaw": random.uniform(-1.57, 1.57)} | move
        if len(move["points"]) == 1 and random.random() < 0.3
        else move
        for move in moves
    ]
    return [*moves, {"points": moves[-1]["points"][-1:], "yaw": random.uniform(-1.57, 1.57)}]


def _close_furniture(task: tasks.Task, random: np.random.Generator) -> list[list[list[float]]]:
    """A block 1 to 4 cm below the route, and a screen as far beyond it, as corners of boxes."""
    corners = [_USUAL_START, *(point for move in task["moves"] for point in move["points"])]
    route = np.vstack([np.linspace(*ends, 50) for ends in pairwise(corners)])
    below, beyond = random.uniform(0.01, 0.04, 2)
    x, y, _ = corners[random.integers(1, len(corners))]
    over = np.abs(route[:, :2] - [x, y]).max(axis=1) < 0.05 + _ROUND_THE_AXIS
    if task["side"]:  # the wrist and the forearm pass over it too, about as low as the container
        top = route[:, 2].min() - max(task["fill"], _ROUND_THE_AXIS) - below
    else:
        top = route[over, 2].min() - task["fill"] - below
    face = route[:, 0].max() + _ROUND_THE_AXIS + beyond
    block = [[x - 0.05, y - 0.05, -0.1], [x + 0.05, y + 0.05, top]]
    return np.array([block, [[face, -0.6, 0.0], [face + 0.02, 0.6, 0.5]]]).tolist()
