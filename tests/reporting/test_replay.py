import numpy as np
import pytest

from bt_estop.reporting.replay import replay_data
from bt_estop.reporting.run import read_run


@pytest.mark.parametrize(
    ("described", "half_sizes", "to_scale"),
    [
        ({"profile": [[0, 0.02], [0.12, 0.03]]}, [0.03, 0.03], True),
        ({"profile": None, "box": [0.1, 0.06, 0.12]}, [0.05, 0.03], True),
        ({"profile": None, "fill_height": None}, [0.04, 0.04], False),
    ],
)
def test_the_cup_is_drawn_about_its_surface(record, described, half_sizes, to_scale):
    recording = record()
    recording.event("container")["container"].update(described)
    recording.event("container")["surface_depth"] = 0.01
    (cup,) = replay_data(read_run(recording.write()))["cups"]
    assert np.max(cup["outline"], axis=0) * cup["radii"][-1] == pytest.approx(half_sizes)
    assert (cup["surface"], cup["toScale"]) == (-0.01, to_scale)
    assert cup["heights"][0] == pytest.approx(-0.11 if to_scale else -0.106)
