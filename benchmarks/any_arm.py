"""A UR5e, an xArm6 and a Gen3 from their URDFs, judged with Pinocchio's kinematics."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

import bt_estop as bt
from benchmarks import public_arms
from benchmarks.availability import Passers, judged_task, on_all_cores
from benchmarks.cases import CUP, LIMIT_ROOM, SMALLEST_GAIN, scenario_start
from benchmarks.public_arms import ARMS, judge_of
from benchmarks.sheet import Sheet
from benchmarks.trials import Stressed, stopped
from benchmarks.wide_tasks import task_for
from bt_estop.arm.chain import Chain
from bt_estop.arm.dynamics import Dynamics
from bt_estop.execution.assembly import outset
from bt_estop.execution.single_stop import Scenario

SEED = 21
_WAYS = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0))


def disagreement(name: str, count: int) -> tuple[float, float]:
    """The most that the flange's pose and a torque differ from Pinocchio's, in SI units."""
    model, judge = public_arms.urdf(name)._arm, judge_of(name)
    states = np.random.default_rng(SEED).uniform(-3.0, 3.0, (3, count, model.size))
    poses = Chain.arm(model, bt.Mount((0, 0, 0), (0, 0, 1))).poses(states[0])
    origins, turns = judge.chain(states[0])
    theirs = np.concatenate([origins[-1][:, None], turns.transpose(0, 2, 1)], axis=1)
    torques = [judge.torque(*state) for state in states.transpose(1, 0, 2).copy()]
    ours = Dynamics(model, model.load).torque(*states)
    return float(np.abs(poses - theirs).max()), float(np.abs(ours - torques).max())


def start_of(name: str) -> bt.RobotSettings:
    """The arm where the product starts it, with the flange down."""
    settings = bt.RobotSettings(urdf=public_arms.urdf(name))
    return replace(settings, joints=tuple(outset(CUP, settings, False)[2].tolist()))


def random_states(name: str, seed: int = SEED) -> Iterator[Scenario]:
    """As `cases.random_states` draws its ordinary ones, but only twists that the arm can hold."""
    rng, start = np.random.default_rng(seed), start_of(name)
    model = start._arm
    limits = model.limits

    def vector(longest: float) -> np.ndarray:
        direction = rng.normal(size=3)
        return rng.uniform(0.06, 1.0) * longest * direction / np.linalg.norm(direction)

    while True:
        anywhere = rng.uniform(np.maximum(limits.low, -math.pi), np.minimum(limits.high, math.pi))
        nearby = start.joints + rng.uniform(-0.8, 0.8, model.size)
        joints, radius = anywhere if rng.random() < 0.5 else nearby, rng.uniform(0.015, 0.06)
        fill, allowed = radius * 0.3 * 10 ** rng.random(), math.radians(rng.uniform(2.0, 12.0))
        cup = bt.Container(bt.Cylinder(radius), fill, max_slosh=allowed)
        twist = tuple(np.concatenate([vector(0.8), vector(0.5)]).tolist())
        if limits.room(joints).min() < LIMIT_ROOM:
            continue
        scenario = Scenario(cup, twist, replace(start, joints=tuple(joints.tolist())), arm=True)
        try:
            problem, state = scenario_start(scenario)
        except bt.InputError:
            continue
        reached = joints + state.velocity * np.abs(state.velocity) / (2 * limits.acceleration)
        holding = np.linalg.pinv(problem.chain.jacobian(joints)) @ problem.chain.drift(
            joints, state.velocity
        )
        if (
            (np.abs(holding) <= limits.acceleration).all()
            and (np.abs(state.velocity) <= 0.95 * limits.velocity).all()
            and limits.room(reached).min() > 0
            and np.linalg.svd(problem.chain.jacobian(joints))[1][-1] >= SMALLEST_GAIN
        ):
            yield scenario


def judged(name: str, scenario: Scenario) -> Stressed:
    """Stop, and judge the trace."""
    with stopped(scenario) as trial:
        return replace(trial, arm=judge_of(name)).stressed()


def from_half_a_metre_a_second(name: str) -> list[Stressed]:
    """The paper's cup along each of `_WAYS` that the joints' speeds allow."""
    found = []
    for way in _WAYS:
        scenario = Scenario(CUP, (*np.multiply(way, 0.5), 0, 0, 0), start_of(name), arm=True)
        chain, joints = scenario._chain()
        speeds = np.linalg.pinv(chain.jacobian(joints)) @ scenario.twist
        if (np.abs(speeds) <= chain.limits.velocity).all():
            found.append(judged(name, scenario))
    return found


def _stops(case: tuple[str, int]) -> list[Stressed]:
    return [judged(case[0], each) for each in islice(random_states(case[0]), case[1])]


def _carried(case: tuple[str, int]) -> dict[str, Any]:
    name, seed = case
    return judged_task(
        task_for(name, seed), Passers(seed) if seed % 3 == 2 else None, judge_of(name)
    )


def measure(sheet: Sheet) -> None:
    """On each arm, 100 random stops and 36 tasks, a third of them with hazards."""
    sheet.heading("Any arm")
    stops, count = (4, 2) if sheet.quick else (100, 36)
    stopping = dict(zip(ARMS, on_all_cores(_stops, product(ARMS, [stops])), strict=True))
    results = on_all_cores(_carried, product(ARMS, range(count)))
    rows, wrong = [], []
    for index, name in enumerate(ARMS):
        carried, quick = results[index * count :][:count], from_half_a_metre_a_second(name)
        outcomes, times = Counter(each["outcome"] for each in carried), stopping[name]
        rows.append([
            name, "{:.0e}, {:.0e} Nm".format(*disagreement(name, 1000)),
            ", ".join(f"{each.stop_time:.3f}" for each in quick) + " s",
            f"{sum(not each.faults for each in times)} of {stops}",
            f"{np.median([each.stop_time for each in times]):.3f} s",
            f"{outcomes['arrived']} of {count}", outcomes["refused"],
            sum(each["needless"] for each in carried), sum(each["stops"] for each in carried),
        ])  # fmt: skip
        wrong += [
            f"{name}, stop {n}: {it.faults}" for n, it in enumerate(times + quick) if it.faults
        ]
        wrong += [f"{name}, seed {it['seed']}: {it['faults']}" for it in carried if it["faults"]]
        for each in carried:
            if each["outcome"] == "refused":
                sheet.text(f"{name}, seed {each['seed']}: {each['why']}")
    sheet.table(
        ["Arm", "Pose and torque from Pinocchio's", "From 0.5 m/s", "Random stops that pass",
         "Their median", "Tasks that arrive", "Refused before moving", "Needless stops", "Stops"],
        rows,
    )  # fmt: skip
    if wrong:
        raise RuntimeError("\n".join(wrong))
