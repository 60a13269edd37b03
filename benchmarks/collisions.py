"""Random moves and stops among obstacles, judged with Franka's meshes."""

from __future__ import annotations

import math
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import bt_estop as bt
from benchmarks import meshes
from benchmarks.sheet import Sheet
from bt_estop.execution.assembly import outset
from bt_estop.planning.transport.lines import Lines

_MUG = bt.Container(bt.PRESETS["mug"], fill_height=0.06, max_slosh=math.radians(8))
_RADIUS, _HEIGHT = 0.0375, 0.09
_MOUNTS = [bt.Mount(), bt.Mount((0.02, -0.02, 0.11), (1, -1, 0))]
_ROOMY = 0.03  # m
_EVERY = 8  # ticks between the rows that are judged


def least_gap(settings: bt.RobotSettings, boxes: list, joints: np.ndarray) -> float:
    """The least distance that the meshes, the mug, the boxes and the table keep in a motion."""
    middle = np.eye(4)
    middle[2, 3] = 0.107
    middle = middle @ settings.mount.transform()
    middle[:3, 3] += (_HEIGHT / 2 - _MUG.level) * middle[:3, 2]
    return min(
        meshes.least_gap(
            settings.model, row, (_RADIUS, _HEIGHT, meshes.frames(row)[7] @ middle), boxes, 0.0
        )
        for row in joints
    )


def _unchecked(settings: bt.RobotSettings, goal: np.ndarray) -> np.ndarray | None:
    """The joints of a move that is planned with no regard for collisions, if it is in reach."""
    problem, payload, joints = outset(_MUG, settings, real=False)
    planner = replace(payload.planner(problem, joints, joints), cell=None)
    try:
        return planner.joints_along(
            planner.reference(Lines(np.array([planner.target[:3], goal]), 0.8, 0.01)).reference
        )
    except bt.InputError:
        return None


def _scene(random: np.random.Generator) -> tuple[bt.RobotSettings, list, np.ndarray, np.ndarray]:
    """An arm somewhere clear, a box close to its way, a goal in reach, and the unchecked move."""

    def place() -> np.ndarray:
        bearing, radius = random.uniform(-1.9, 1.9), random.uniform(0.15, 0.7)
        return np.array(
            [radius * np.cos(bearing), radius * np.sin(bearing), random.uniform(0.06, 0.55)]
        )

    settings = bt.RobotSettings(
        str(random.choice(["panda", "fr3"])), mount=_MOUNTS[random.integers(2)]
    )
    while True:
        if (there := _unchecked(settings, place())) is None:
            continue
        start, goal = replace(settings, joints=tuple(there[-1])), place()
        if (move := _unchecked(start, goal)) is None:
            continue
        # Beside the elbow, the wrist or the flange, somewhere along the move.
        near = meshes.frames(move[random.integers(len(move))])[random.choice([4, 6, 7])][:3, 3]
        half, way = (
            random.uniform(0.02, 0.12, 3),
            Rotation.random(random_state=random).as_matrix()[0],
        )
        centre = near + way * (random.uniform(0.1, 0.3) + np.abs(way) @ half)
        boxes = [(centre - half, centre + half)]
        if least_gap(start, boxes, move[:1]) > 0.025:
            obstacles = [bt.Obstacle.plane((0, 0, 0), (0, 0, -1)), bt.Obstacle.box(*boxes[0])]
            return replace(start, obstacles=obstacles), boxes, goal, move


def trial(seed: int, trace: Path) -> tuple[float, float | None, str]:
    """The unchecked move's gap; then that of the real move and its stop, or why it was refused."""
    random = np.random.default_rng(seed)
    settings, boxes, goal, move = _scene(random)
    unchecked = least_gap(settings, boxes, move[:: 3 * _EVERY])
    hazard = bt.Elapsed(random.uniform(0.1, 1.0) * len(move) / 1000)
    try:
        with bt.Robot(_MUG, settings, clock="virtual", trace=trace) as robot:
            bt.run(bt.EmergencyStop("Guard", bt.MoveTo("Go", tuple(goal)), [hazard]), robot)
    except bt.InputError as error:
        return unchecked, None, str(error)
    rows = np.genfromtxt(trace, delimiter=",", names=True, usecols=[f"q{i}" for i in range(1, 8)])
    summary, joints = robot.summary(), rows.view((float, 7))[::_EVERY]
    return (
        unchecked,
        least_gap(settings, boxes, joints),
        "; ".join(summary.faults + summary.causes[:-1]),
    )


def tabulate(sheet: Sheet, trials: list[tuple[float, float | None, str]]) -> None:
    """Group the moves by how much room they would have had."""
    rows = []
    for label, low, high in (
        ("Would touch", -math.inf, 0.0),
        ("Clear by under 30 mm", 0.0, _ROOMY),
        ("Clear by 30 mm or more", _ROOMY, math.inf),
    ):
        group = [each for each in trials if low < each[0] <= high]
        gaps = [gap for _, gap, _ in group if gap is not None]
        least = f"{1e3 * min(gaps):.1f} mm" if gaps else "–"
        rows.append(
            [label, len(group), len(group) - len(gaps), sum(gap <= 0 for gap in gaps), least]
        )
    sheet.table(["Unchecked, the move", "Moves", "Refused", "Touched", "Least gap"], rows)
    troubles = Counter(note for _, gap, note in trials if gap is not None and note)
    sheet.text(f"{troubles.total()} of the runs had a fault, or braked before their hazard.")


def measure(sheet: Sheet) -> None:
    sheet.heading("Collisions")
    with tempfile.TemporaryDirectory() as folder:
        seeds = sheet.progress(range(10 if sheet.quick else 500))
        tabulate(sheet, [trial(seed, Path(folder) / "t.csv") for seed in seeds])
