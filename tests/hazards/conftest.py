import threading
import time
from queue import SimpleQueue

import numpy as np
import pytest

from bt_estop.hazards.monitor import HazardMonitor
from bt_estop.hazards.protocol import Situation


@pytest.fixture
def board():
    return {}


@pytest.fixture
def at(board):
    """The situation at a time: at rest at the origin, unless told otherwise."""

    def build(now=0.0, **changes):
        vectors = {
            name: np.array(changes.pop(name, (0, 0, 0)), dtype=float)
            for name in ("position", "velocity", "force")
        }
        rest = {"elapsed": now, "stop_time": 0.0, "stop_distance": 0.0, "state_age": 0.0}
        fields = {"contact": False, **rest, **vectors, **changes}
        return Situation(time=now, read=board.__getitem__, **fields)

    return build


@pytest.fixture
def announced():
    """What `on_alarm` was given."""
    return SimpleQueue()


@pytest.fixture
def watch(announced):
    """Opens monitors, and checks afterwards that closing them leaves no thread."""
    before = set(threading.enumerate())
    monitors = []

    def build(*hazards, realtime=False, on_alarm=announced.put):
        monitor = HazardMonitor(hazards, realtime)
        monitors.append(monitor)
        monitor.open(on_alarm)
        monitor.restart()
        return monitor

    yield build
    for monitor in monitors:
        monitor.close()
    assert set(threading.enumerate()) <= before


@pytest.fixture
def gate(watch):
    """An event for hazards to hang on, opened before the monitors close."""
    event = threading.Event()
    yield event
    event.set()


@pytest.fixture
def eventually():
    def poll(condition):
        deadline = time.monotonic() + 20
        while not (result := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.001)
        return result

    return poll
