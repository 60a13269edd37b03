import numpy as np
import pytest

from bt_estop.reporting.thinning import evenly, extremes


@pytest.mark.parametrize("count", [1001, 4999, 600_001])
def test_every_lone_peak_and_trough_survives(count):
    values = np.random.default_rng(count).uniform(-1, 1, count)
    spikes = np.linspace(1, count - 2, 40).astype(int)
    values[spikes] = 5 * (-1) ** np.arange(40)
    rows = extremes(values, 100)
    assert len(rows) <= 202
    assert {0, count - 1, *spikes} <= set(rows)


def test_short_series_are_kept_whole():
    assert extremes(np.zeros(7), 100).tolist() == evenly(np.arange(7), 100).tolist() == [*range(7)]
