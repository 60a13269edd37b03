from pathlib import Path

import pytest

from benchmarks.own_motions import connection_to
from benchmarks.simulator import SERVOS, strict_arm
from bt_estop.arm.franka import HOME

# The arm's clock waits for a command that is late, so a busy machine loses no packets.
# It also runs slow, which leaves the solver room on a slow one.
CLOCK = {"patience": 2.0, "tick": 0.0012}  # s


@pytest.fixture(scope="session")
def process():
    with strict_arm() as running:
        yield running


@pytest.fixture
def arm(process):
    """A strict arm with a lagging servo, at the start of the Lissajous path."""
    process.order("reset", servo=SERVOS["lagging"], joints=HOME, **CLOCK)
    yield process
    process.order("reset", servo=SERVOS["lagging"])  # with no client, it idles


@pytest.fixture
def punctual(arm):
    """Give `arm` a clock that waits for nobody, as a robot has. A late command is then lost."""
    arm.order("reset", servo=SERVOS["lagging"], joints=HOME)
    arm.keep_time()
    yield
    arm.keep_time(False)


@pytest.fixture
def connection(arm):
    return connection_to(arm.host)


@pytest.fixture
def calibrations():
    """The folder of what `bt-estop calibrate` saved for some of `SERVOS`."""
    return Path(__file__).parents[1] / "calibration"
