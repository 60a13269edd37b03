"""The clock of a move that warnings slow down."""

import numpy as np
import pytest

from bt_estop.planning.transport.pace import Pace

STEP = 0.001
TIMES = np.arange(6000) * STEP


def rate(pace, order=1):
    return np.diff(pace(TIMES), order) / STEP**order


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_a_pace_that_never_changes_is_a_straight_line(share):
    assert Pace(share)(TIMES) == pytest.approx(share * TIMES)
    assert Pace(share).eased_to(share, 1.0, 0.4)(TIMES) == pytest.approx(share * TIMES, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_each_change_keeps_the_past_and_reaches_its_share_without_overshooting(seed):
    """The changes come so soon after each other that most interrupt the one before."""
    random = np.random.default_rng(seed)
    pace, time = Pace(random.uniform(0.1, 1)), 0.0
    for _ in range(6):
        share, ramp = random.uniform(0.05, 1), random.uniform(0.3, 1.5)
        eased = pace.eased_to(share, time, ramp)
        past, ahead = time >= TIMES, TIMES[1:] > time
        assert eased(TIMES[past]) == pytest.approx(pace(TIMES[past]), abs=1e-12)
        assert rate(eased)[ahead].min() >= min(rate(pace)[ahead].min(), share) - 1e-9
        assert rate(eased)[ahead].max() <= max(rate(pace)[ahead].max(), share) + 1e-9
        assert rate(eased)[TIMES[1:] > time + ramp + 0.1] == pytest.approx(share)
        pace, time = eased, time + random.uniform(0.01, 0.6)


def test_a_change_is_monotonic_and_has_no_step_up_to_its_fourth_derivative():
    """The tilt follows the acceleration, so a step there would be one in a joint's acceleration."""
    pace = Pace().eased_to(0.3, 1.0, 0.4)
    assert rate(pace, 2).max() < 1e-6
    for order in (2, 3, 4):
        values = rate(pace.eased_to(0.9, 1.2, 0.5), order)
        assert np.abs(np.diff(values)).max() < 0.1 * np.abs(values).max()
