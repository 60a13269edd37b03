import re

import pytest
from oracle import Trace, real_time
from py_trees.common import Status

from benchmarks.faults import FAULTS, NEED_REAL_TIME, suffered


def assert_survived(name, after, clock):
    fault, cause = FAULTS[name]
    with suffered(fault, after, "sim", clock) as outcome:
        trace = Trace(outcome.measured.trace)
        trace.assert_safe()
        assert outcome.status is not Status.SUCCESS
        assert re.search(cause, " ".join(outcome.measured.summary.causes))
        assert outcome.time_to_rest < 1.0
        assert trace.stopping[trace.hazard :].all(), "it restarted"
        assert Trace(outcome.commanded.trace).time[-1] > outcome.sprung - 0.15


@pytest.mark.parametrize("after", [0.3, 1.15])
@pytest.mark.parametrize("name", [name for name in FAULTS if name not in NEED_REAL_TIME])
def test_each_fault_ends_at_rest_with_its_cause(name, after):
    assert_survived(name, after, "virtual")


@real_time
@pytest.mark.parametrize("name", NEED_REAL_TIME)
def test_faults_of_the_wall_clock(name):
    assert_survived(name, 0.65, "wall")
