import pytest

from benchmarks.cases import free, rod
from benchmarks.ruckig_stops import RuckigPlanner, fastest_passing

ALONG_X = free(rod(0.021), (0.5, 0, 0, 0, 0, 0))


def test_full_braking_takes_speed_over_acceleration_and_spills():
    verdict = RuckigPlanner().verdict(ALONG_X)
    assert verdict.stop_time == pytest.approx(0.5 / 13, abs=0.005)
    assert verdict.slosh_deg > 30


def test_the_search_takes_the_quickest_that_passes():
    period = 0.291  # a ramp this long leaves the pendulum at atan(acceleration / g)
    planners = [RuckigPlanner(share, period) for share in (0.04, 0.06, 0.08)]
    assert fastest_passing(ALONG_X, planners) == planners[1]
    assert fastest_passing(ALONG_X, planners[2:]) is None
