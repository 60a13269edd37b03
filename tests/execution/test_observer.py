"""The running estimate of the liquid."""

import math

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.execution.assembly import outset
from bt_estop.execution.playing import observer
from bt_estop.execution.playing.executor import Samples
from bt_estop.liquid.groups import VALUE


def test_a_simulated_pendulum_is_damped_only_once_it_has_swung_for_long(cup, monkeypatch):
    monkeypatch.setattr(observer, "_UNDAMPED", 3000)
    problem, payload, joints = outset(cup, bt.RobotSettings(), real=False)
    watcher, rows = observer.Observer(problem.chain, payload, np.tile(joints, (3, 1))), 10
    still = np.tile(joints, (rows, 1))

    def left_after_three_seconds():
        watcher.estimate.liquid.liquid.swings[0] = (math.sin(0.05), 0, math.cos(0.05)), (0, 0, 0)
        swings = []
        for _ in range(3000 // rows):
            watcher.feed(Samples(watcher.estimate.tick + 1, still, still, np.zeros(3)))
            swings.append(watcher.estimate.liquid.liquid.swings[0, VALUE, 0])
        return max(swings[-30:]) / math.sin(0.05)

    assert left_after_three_seconds() == pytest.approx(1.0, abs=0.01)
    # exp(−ζ ω t), with ω² = 1.841 g / R.
    assert left_after_three_seconds() == pytest.approx(math.exp(-0.002 * 21.25 * 2.9), abs=0.012)
    watcher.hold(outset(bt.Container(cup.shape, 0.09, max_slosh=0.1), bt.RobotSettings(), False)[1])
    assert left_after_three_seconds() == pytest.approx(1.0, abs=0.01)
