import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.stand_in.model import Controller, Message, objection

RECORDINGS = Path(__file__).parents[3] / "shared" / "ros2-control"
NAMES = "cubic end_of_trajectory future_stamp late past_stamp rejected zero_stamp"


def message_of(sent):
    orders = [sent[key] for key in ("positions", "velocities", "accelerations") if sent[key]]
    states = [list(point) for point in zip(*orders, strict=True)]
    times, efforts = sent["time_from_start_ns"], bool(sent["effort"])
    return Message(sent["stamp_ns"], sent["joint_names"], times, states, efforts)


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the recordings do not lie beside the checkout")
@pytest.mark.parametrize("name", NAMES.split())
def test_it_reproduces_the_real_controller(name):
    recording = json.loads((RECORDINGS / f"{name}.json").read_text())
    joints, cycles = recording["controller"]["parameters"]["joints"], recording["cycles"]
    waiting = []
    for sent in recording["messages"]:
        why = objection(message_of(sent), joints, sent["published_ns"])
        assert (why is not None) == (sent["taken_ns"] is None), sent["note"]
        waiting += [] if why else [sent]
    controller = Controller(joints, np.array(recording["initial_position"]), 2_000_000)
    for row, now in enumerate(cycles["time_ns"]):
        while waiting and waiting[0]["taken_ns"] <= now:
            controller.take(message_of(waiting.pop(0)))
        state = np.array([cycles["state_position"][row], cycles["state_velocity"][row]])
        command = controller.cycle(now, cycles["period_ns"][row], state)
        assert command == pytest.approx(cycles["command"][row], abs=1e-9, rel=0)
