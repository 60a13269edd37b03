import pytest

from benchmarks.simulator import franky_sim


@pytest.fixture
def simulator():
    with franky_sim() as running:
        yield running


@pytest.fixture
def connection(simulator):
    import franky

    return franky.Robot(simulator.host, realtime_config=franky.RealtimeConfig.Ignore)
