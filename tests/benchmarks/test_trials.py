from dataclasses import replace

import numpy as np
import pytest

from benchmarks import trials
from benchmarks.cases import CUP, PAPER_TWIST, free, on_arm, rod


def test_a_trace_is_judged_for_the_container_that_is_named():
    with trials.stopped(free(rod(0.021), PAPER_TWIST)) as trial:
        assert trial.verdict().faults == ()
        assert "slosh reached" in trial.verdict(rod(0.0105)).faults[0]


def test_a_replay_of_the_trace_agrees_with_the_summary():
    with trials.stopped(free(CUP, PAPER_TWIST)) as trial:
        assert trial.slosh(CUP) == pytest.approx(trial.summary.peak_slosh_deg, abs=0.01)
        assert 0.02 < trial.travel(np.array([0, 1, 0])) < trial.summary.stop_distance
        assert max(trial.solves("stop")) == trial.summary.solve_ms["max"]
        assert trial.solves("backup") == []


def test_the_stress_test_faults_a_stop_that_is_only_right_for_an_exact_set_up():
    scenario = on_arm(ideal=True)
    with trials.stopped(
        replace(scenario, settings=replace(scenario.settings, stray=0.05))
    ) as trial:
        assert trial.verdict().faults == ()
        corner, stray = trial.stressed().faults[:2]
    assert "at a corner" in corner
    assert "strays" in stray
