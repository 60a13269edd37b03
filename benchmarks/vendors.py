"""Vendors' arm descriptions as their owners have them, judged by coal on their true meshes.

Their files are not in this repository. `BT_ESTOP_VENDORS` names a JSON file that lists them: for
each arm its `name`, and `file`, `flange`, `joint_limits`, `srdf` and `packages` as `bt.Urdf` takes
them. An arm whose own files give no acceleration gets `_ASSUMED`, and its row says so.
"""

from __future__ import annotations

import itertools
import json
import logging
import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks.availability import Passers, on_all_cores
from benchmarks.cases import CUP
from benchmarks.outside import Liquid, Recording
from benchmarks.sheet import Sheet
from bt_estop.arm.distance import PRECISION
from bt_estop.execution.assembly import outset

_ASSUMED = 3.0  # rad/s²
_MOST_REFUSED = 0.02
_LOAD = """
import json, sys, time
began = time.perf_counter()
import bt_estop as bt
bt.Urdf(**json.loads(sys.argv[1]))
print(time.perf_counter() - began)
"""


class Meshes:
    """The description by Pinocchio and coal. Fingers stay at zero, and another arm is left out."""

    def __init__(self, files: dict[str, Any], joint_names: tuple[str, ...]) -> None:
        import pinocchio

        text = re.sub(r"<visual.*?</visual>", "", Path(files["file"]).read_text(), flags=re.DOTALL)
        text = text.replace('effort="-', 'effort="')  # Pinocchio refuses a negative placeholder
        for package, folder in (files.get("packages") or {}).items():
            text = text.replace(f"package://{package}/", f"{folder}/")
        self._pin, self._model = pinocchio, pinocchio.buildModelFromXML(text)
        model, folders = self._model, [str(Path(files["file"]).parent)]
        self._shapes = shapes = pinocchio.buildGeomFromUrdfString(
            model, text, pinocchio.COLLISION, package_dirs=folders
        )
        chain = [0, *map(model.getJointId, joint_names)]
        self._columns = [model.joints[joint].idx_v for joint in chain[1:]]
        carriers = {}
        for index, shape in enumerate(shapes.geometryObjects):
            if shape.parentJoint in chain:
                carriers[index] = shape.parentJoint
            elif chain[-1] in model.supports[shape.parentJoint]:
                carriers[index] = chain[-1]
        for one, other in itertools.combinations(carriers, 2):
            if carriers[one] != carriers[other]:
                shapes.addCollisionPair(pinocchio.CollisionPair(one, other))
        if files.get("srdf"):
            pinocchio.removeCollisionPairs(model, shapes, files["srdf"])
        links = [model.frames[shape.parentFrame].name for shape in shapes.geometryObjects]
        self.pairs = [
            frozenset((links[it.first], links[it.second])) for it in shapes.collisionPairs
        ]
        self._data = model.createData(), shapes.createData()

    def touching(self, joints: np.ndarray) -> set[frozenset[str]]:
        """The pairs of links that touch in one posture."""
        turn = np.zeros(self._model.nv)
        turn[self._columns] = joints
        posture = self._pin.integrate(self._model, self._pin.neutral(self._model), turn)
        self._pin.computeCollisions(
            self._model, self._data[0], self._shapes, self._data[1], posture
        )
        results = zip(self.pairs, self._data[1].collisionResults, strict=True)
        return {pair for pair, result in results if result.isCollision()}


def contacts(files: dict[str, Any], count: int) -> tuple[int, int, int]:
    """Count the clear postures, those of them that are refused, and the contacts that are missed.

    The judge excuses the pairs that the product lists as always touching, but only if it finds
    them within 1.1 mm of each other in a sample of these postures too.
    """
    settings = bt.RobotSettings(urdf=bt.Urdf(**files))
    arm = settings._arm
    body, meshes = outset(None, settings, False)[1].body, Meshes(files, arm.joint_names)
    limits = np.clip([arm.limits.low, arm.limits.high], -2 * np.pi, 2 * np.pi)
    postures = np.random.default_rng(31).uniform(*limits, (count, arm.size))
    listed = set(map(frozenset, arm.always_touching))
    true = np.array([bool(meshes.touching(row) - listed) for row in postures])
    for request in meshes._data[1].collisionRequests:
        request.security_margin = 1.1e-3
    always = set.intersection(*map(meshes.touching, postures[:: max(count // 20, 1)]))
    if wrong := (listed & set(meshes.pairs)) - always:
        raise RuntimeError(f"{arm.name}: these do not always touch: {wrong}")
    ours = np.array([body.contact(row[None], PRECISION) is not None for row in postures])
    return int((~true).sum()), int((ours & ~true).sum()), int((true & ~ours).sum())


def carried(files: dict[str, Any], folder: Path) -> tuple[Status, bt.Summary, float]:
    """Carry a cup from the default start, to and fro with hazards. The slosh is the judge's."""
    urdf, trace = bt.Urdf(**files), folder / "trace.csv"
    with bt.Robot(CUP, bt.RobotSettings(urdf=urdf), clock="virtual", trace=trace) as robot:
        here, (x, y, _) = robot.position, robot.position - urdf._arm.shoulder
        step = 0.25 * urdf._arm.reach / math.hypot(x, y) * np.array([y, -x, 0.0])
        moves = [bt.MoveTo(f"move {n}", goal) for n, goal in enumerate([here + step, here] * 2)]
        guard = bt.EmergencyStop("Guard", Sequence("Task", True, moves), [Passers(0)], 0.1)
        status = bt.run(guard, robot, time_limit=300)
    return status, robot.summary(), Recording.read(trace).slosh(Liquid(0.04, 0.1))


def _with_accelerations(files: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`files` itself, or with `_ASSUMED` accelerations if the description has none."""
    try:
        bt.Urdf(**files)
    except bt.InputError as error:
        if "no acceleration limit" not in str(error):
            raise
        names = dict.fromkeys(
            re.findall(r'<joint[^>]*name="([^"]+)"', Path(files["file"]).read_text())
        )
        limits = {name: {"max_acceleration": _ASSUMED} for name in names}
        (folder / "limits.yaml").write_text(json.dumps({"joint_limits": limits}))
        return files | {"joint_limits": str(folder / "limits.yaml")}
    return files


def _loading_time(files: dict[str, Any], cache: Path) -> float:
    """Seconds for a new process to import the package and read the description."""
    command = [sys.executable, "-c", _LOAD, json.dumps(files)]
    return float(subprocess.check_output(command, env=os.environ | {"XDG_CACHE_HOME": str(cache)}))


def _row(task: tuple[dict[str, Any], int]) -> tuple[list[object], bool]:
    (entry, count), keys = task, ("file", "flange", "joint_limits", "srdf", "packages")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        stock = {key: entry.get(key) for key in keys}
        files = _with_accelerations(stock, folder := Path(name))
        first, again = (_loading_time(files, folder) for _ in range(2))
        counts = [contacts(each, count) for each in (files, files | {"srdf": None})]
        status, summary, slosh = carried(files, folder)
    needless = [cause for cause in summary.causes if cause != "someone passes"]
    wrong = [*needless, *summary.faults, *summary.failed_transports]
    good = status is Status.SUCCESS and summary.stops and not wrong and slosh <= 5 and again < 1
    true_both_ways = all(n <= _MOST_REFUSED * clear and not missed for clear, n, missed in counts)
    return [
        entry["name"], "Stock" if files is stock else "Assumed", f"{first:.1f} s", f"{again:.2f} s",
        *(f"{refused} of {clear}" for clear, refused, _ in counts),
        sum(missed for *_, missed in counts), summary.stops, f"{summary.stop_time or 0:.2f} s",
        f"{slosh:.2f}°", "; ".join(wrong) or "None",
    ], bool(good) and true_both_ways  # fmt: skip


def measure(sheet: Sheet) -> None:
    """Each arm loads, finds a start, carries a cup through stops, and judges 1,000 postures."""
    sheet.heading("Vendors' descriptions")
    if not (listing := os.getenv("BT_ESTOP_VENDORS")):
        sheet.text("Not measured: set BT_ESTOP_VENDORS to a list of descriptions.")
        return
    tasks = [
        (entry, 100 if sheet.quick else 1000) for entry in json.loads(Path(listing).read_text())
    ]
    results = on_all_cores(_row, tasks)
    sheet.table(
        ["Arm", "Accelerations", "First load", "Again", "Clear postures refused", "With no SRDF",
         "Contacts missed", "Stops", "Longest", "Slosh", "Other stops and faults"],
        [row for row, _ in results],
    )  # fmt: skip
    if failed := [row[0] for row, good in results if not good]:
        raise RuntimeError(f"these arms fall short: {failed}")
