"""A hundred orders in a row at a bar, with a side grip: whether the postures repeat."""

from __future__ import annotations

import numpy as np
from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks.availability import Passers, on_all_cores
from benchmarks.sheet import Sheet

_GLASS = bt.Container(bt.Cylinder(0.03, 0.14), fill_height=0.12, bottom_thickness=0.01)
_DOWN, _UP = 0.17, 0.22  # m; at the first, the glass stands on the counter
_FURNITURE = (
    bt.Obstacle.box((0.3, -0.8, -0.1), (0.9, 0.8, 0.1), "counter"),
    bt.Obstacle.box((0.58, -0.06, 0.1), (0.7, 0.06, 0.5), "tap tower"),
)
_REPEATS = 0.05  # rad


class _Note(Behaviour):
    """Adds the arm's joints to `visits` under its name."""

    def __init__(self, name: str, visits: dict[str, list[np.ndarray]]) -> None:
        super().__init__(name)
        self._visits = visits

    def setup(self, robot: bt.Robot) -> None:
        self._robot = robot

    def update(self) -> Status:
        self._visits.setdefault(self.name, []).append(self._robot._rig.estimate.joints)
        return Status.SUCCESS


def serve(model: str, orders: int, hazards: bool) -> tuple[bt.Summary, str, dict[str, float]]:
    """The run, its status, and for each fixed place the most by which a joint differs there.

    A glass is taken from anywhere, past the tap to one of three coasters, and the arm goes home.
    """
    random, visits, nodes = np.random.default_rng(3), {}, []
    for _ in range(orders):
        x, y = random.uniform((0.52, 0.3), (0.61, 0.42))
        coaster = int(random.integers(3))
        u, v = (0.56, 0.6, 0.62)[coaster], (-0.44, -0.38, -0.31)[coaster]
        nodes += [
            bt.MoveThrough(
                "approach", [(0.42, y, 0.25), (x - 0.09, y, _DOWN), (x, y, _DOWN)], 0.04
            ),
            bt.SetContainer("take", _GLASS, surface_depth=-0.06),
            bt.MoveThrough("to the tap", [(x, y, _UP), (0.47, 0.16, _UP), (0.47, 0.0, _UP)], 0.04),
            _Note("the tap", visits),
            bt.MoveThrough("carry", [(0.47, -0.16, _UP), (u, v, _UP), (u, v, _DOWN)], 0.04),
            _Note(f"coaster {coaster + 1}", visits),
            bt.SetContainer("leave", None),
            bt.MoveThrough("home", [(u - 0.09, v, _DOWN), (0.42, v, 0.25), (0.44, 0.2, 0.3)], 0.04),
            _Note("home", visits),
        ]
    hazard = Passers(0) if hazards else bt.Manual()
    tree = bt.EmergencyStop("Guard", Sequence("Orders", True, nodes), [hazard], resume_after=0.1)
    settings = bt.RobotSettings(
        model, mount=bt.Mount((0, 0, 0.105), (1, -1, 0)), obstacles=_FURNITURE
    )
    with bt.Robot(None, settings, clock="virtual") as robot:
        status = bt.run(tree, robot).name
    spreads = {name: float(np.ptp(rows, axis=0).max()) for name, rows in sorted(visits.items())}
    return robot.summary(), status, spreads


def _served(case: tuple[str, int, bool]) -> tuple[bt.Summary, str, dict[str, float]]:
    return serve(*case)


def measure(sheet: Sheet) -> None:
    """On an FR3 undisturbed, and on a Panda that is stopped and resumed as people pass."""
    sheet.heading("A bar")
    orders = 4 if sheet.quick else 100
    cases = [("fr3", orders, False), ("panda", orders, True)]
    found = on_all_cores(_served, cases)
    sheet.table(
        ["Arm", "Orders", "Status", "Stops", "Faults", "Most spread of a joint at a fixed place"],
        [
            [
                model,
                orders,
                status,
                summary.stops,
                len(summary.faults),
                f"{max(spreads.values()):.1e} rad",
            ]
            for (model, *_), (summary, status, spreads) in zip(cases, found, strict=True)
        ],
    )
    for summary, status, spreads in found:
        needless = set(summary.causes) - {"someone passes"}
        if status != "SUCCESS" or summary.faults or needless or max(spreads.values()) > _REPEATS:
            raise RuntimeError(f"{status}: {summary}, with the spreads {spreads}")
