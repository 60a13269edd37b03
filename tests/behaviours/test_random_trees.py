"""Random trees, hazard timings and resets, against three rules that must always hold."""

import itertools

import numpy as np
import pytest
from py_trees import composites, decorators
from py_trees.common import ParallelPolicy, Status

import bt_estop as bt

SEEDS = range(10)


class Script:
    """A hazard that is active in random windows. Later ones often strike during a resume."""

    def __init__(self, random):
        gaps = random.uniform([0.3, 0.02] + [0.2, 0.02] * 2, [2.0, 0.4] + [1.6, 0.3] * 2)
        self.windows = np.cumsum(gaps).reshape(-1, 2)
        self.direction = tuple(random.normal(size=3)) if random.random() < 0.3 else None
        self.seen_at = None

    def check(self, situation):
        if any(start <= situation.time < end for start, end in self.windows):
            self.seen_at = situation.time
            return bt.Alarm("scripted", self.direction)
        return None


def grow(random, depth, names, guarded=False):
    name, kind = (
        f"node {next(names)}",
        random.choice(["guard", "pair", "retry"], p=[0.4, 0.45, 0.15]),
    )
    if depth == 0:
        return bt.MoveTo(name, tuple(random.uniform([0.4, -0.2, 0.25], [0.6, 0.3, 0.45])))
    if kind == "guard" or not guarded:
        policy = [{}, {"resume_after": random.uniform(0, 0.3)}, {"resume_on_reset": True}]
        child = grow(random, depth - 1, names, True)
        return bt.EmergencyStop(
            name, child, [Script(random)], **policy[random.choice([0, 1, 1, 2])]
        )
    if kind == "retry":
        return decorators.Retry(name, grow(random, depth - 1, names, True), 50)
    children = [grow(random, depth - 1, names, True) for _ in range(2)]
    policy = random.choice([ParallelPolicy.SuccessOnAll(), ParallelPolicy.SuccessOnOne()])
    return random.choice([
        lambda: composites.Sequence(name, bool(random.integers(2)), children),
        lambda: composites.Selector(name, bool(random.integers(2)), children),
        lambda: composites.Parallel(name, policy, children),
    ])()  # fmt: skip


@pytest.mark.parametrize("seed", SEEDS)
def test_one_owner_no_transport_under_a_hazard_and_no_spill(bench, seed):
    random = np.random.default_rng(seed)
    root = grow(random, 4, itertools.count())
    guards = [node for node in root.iterate() if isinstance(node, bt.EmergencyStop)]
    run, alarmed = bench(root), []
    for _ in range(450):
        if random.random() < 0.03:
            random.choice(guards).reset()
        run.tree.tick()
        mover = run.robot._rig.owner.motion.mover
        assert mover is None or mover.status is Status.RUNNING
        watching = [guard for guard in guards if guard.status is Status.RUNNING]
        if any(guard.hazards[0].seen_at == run.robot.time for guard in watching):
            assert mover is None
            alarmed.append(round(run.robot.time * 1000))
        run.robot.sleep(0.01)
    trace = run.trace()
    trace.assert_safe()
    assert trace.moving.any()
    assert trace.stopping[alarmed].all()
    assert run.robot.summary().faults == ()
