from dataclasses import replace

import numpy as np
import pytest

from bt_estop.arm.franka import LIMITS
from bt_estop.reporting.motion import Motion
from bt_estop.reporting.trace import read_trace


def test_measures_match_uniform_braking(record):
    motion, _ = read_trace(record().write())
    (stop,) = motion.stops
    assert motion.speed[0] == pytest.approx(0.5)
    assert motion.tilt_deg == pytest.approx(3)
    assert stop.rest - stop.start == pytest.approx((0.5 - 0.01) / 2, abs=1e-3)
    assert stop.distance == pytest.approx((0.5**2 - 0.01**2) / (2 * 2), abs=1e-5)
    use = motion.limit_use(LIMITS["panda"])
    assert use["speed"].max() == pytest.approx(0.5 / 1.7)
    assert use["acceleration"].max() == pytest.approx(2 / 13)


def test_a_stop_that_is_still_moving_has_no_rest(record):
    motion, _ = read_trace(record(duration=0.3).write())
    assert [(stop.rest, stop.braked_until) for stop in motion.stops] == [(None, 0.3)]


def test_each_stop_is_found(record):
    motion, _ = read_trace(record().write())
    twice = replace(motion, stopping=motion.stopping & (np.abs(motion.times - 0.55) > 0.0505))
    assert [(stop.start, stop.rest) for stop in twice.stops] == [(0.2, 0.445), (0.601, 0.601)]


def test_missing_rows_do_not_count_as_use_of_the_limits(record):
    whole, _ = read_trace(record(arm=True).write())
    columns = (whole.times, whole.stopping, whole.position, whole.quaternion, whole.joints)
    motion = Motion(*(np.delete(column, slice(50, 90), axis=0) for column in columns))
    use = motion.limit_use(LIMITS["panda"])
    assert motion.gaps.tolist() == [49]
    assert use["velocity"].max() == pytest.approx(1 / 2.175)
    assert use["acceleration"].max() == pytest.approx(4 / 15)
    assert use["jerk"].max() < 1
