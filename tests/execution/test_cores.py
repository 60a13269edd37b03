import os

import numpy as np
import pytest
from py_trees.composites import Sequence

import bt_estop as bt
from bt_estop.behaviours.rehearsal import rehearse
from bt_estop.execution.assembly import outset
from bt_estop.execution.moves import cores


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(cores.loky, "cpu_count", lambda: 2)


def test_only_much_work_is_shared_and_its_results_keep_their_order(two_cores):
    def work(item):
        return item**2, os.getpid()

    for seconds, here in (1.0, True), (100.0, False):
        squares, processes = zip(*cores.on_all_cores(work, range(7), seconds, "Test"), strict=True)
        assert squares == (0, 1, 4, 9, 16, 25, 36)
        assert (os.getpid() in processes) is here


def test_moves_that_are_planned_on_all_cores_are_those_of_one_core(cup, two_cores, monkeypatch):
    def planned(worth_sharing):
        monkeypatch.setattr(cores, "_WORTH_SHARING", worth_sharing)
        nodes = [bt.MoveTo("Out", (0.6, 0.1, 0.3)), bt.MoveTo("Up", (0.55, 0.1, 0.35))]
        return rehearse(Sequence("Task", True, nodes), outset(cup, bt.RobotSettings(), False))

    pools, pool = [], cores.loky.ProcessPoolExecutor
    monkeypatch.setattr(cores.loky, "ProcessPoolExecutor", lambda it: pools.append(it) or pool(it))
    alone, shared = planned(1e9), planned(0.0)
    assert (pools, len(alone)) == ([2], 2)
    for one, other in zip(alone, shared, strict=True):
        for ours, theirs in zip(one.slices, other.slices, strict=True):
            assert np.array_equal(ours.until_rest(), theirs.until_rest())
