import numpy as np
import pytest

from benchmarks import trials
from benchmarks.cases import CUP, PAPER_TWIST, free, rod


@pytest.fixture
def no_referee(monkeypatch, tmp_path):
    monkeypatch.setattr(trials, "REFEREE", tmp_path / "absent.py")


def test_without_a_referee_the_product_judges_and_that_is_said(no_referee):
    assert "product's own" in trials.judged_by()
    with trials.stopped(free(rod(0.021), PAPER_TWIST)) as trial:
        assert trial.verdict().faults == ()
        assert trial.verdict(rod(0.021)).faults == ()
        assert "slosh reached" in trial.verdict(rod(0.0105)).faults[0]


def test_a_replay_of_the_trace_agrees_with_the_summary():
    with trials.stopped(free(CUP, PAPER_TWIST)) as trial:
        assert trial.slosh(CUP) == pytest.approx(trial.summary.peak_slosh_deg, abs=0.01)
        assert 0.02 < trial.travel(np.array([0, 1, 0])) < trial.summary.stop_distance
        assert max(trial.solves("stop")) == trial.summary.solve_ms["max"]
        assert trial.solves("backup") == []


def test_a_referee_has_the_last_word(monkeypatch, tmp_path):
    monkeypatch.setattr(trials, "REFEREE", tmp_path / "referee.py")
    trials.REFEREE.write_text(
        "def judge(path, limit, robot, cylinder):\n"
        "    slosh = {'a': 1.0, 'b': limit + 1}\n"
        "    return {'stop_time': 9.0, 'slosh_deg': slosh, 'faults': [f'{robot} {cylinder}']}\n"
    )
    assert "referee.py" in trials.judged_by()
    verdict = trials.judge(free(CUP, PAPER_TWIST))
    assert verdict.cells() == ("9.000 s", "6.00°", "panda (0.04, 0.1)")
