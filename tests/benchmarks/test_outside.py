import math

import numpy as np
import pytest
from roboticstoolbox.models.DH import Panda

from benchmarks.outside import Liquid, Recording, chain

TIMES = np.arange(1500) / 1000


def upright(x, y=0.0):
    position = np.column_stack(np.broadcast_arrays(x, y, 0.0))
    return Recording(np.ones(len(x), bool), position, np.tile(np.eye(3), (len(x), 1, 1)), None)


def test_a_step_in_velocity_swings_a_pendulum_by_the_closed_form():
    recording = upright(0.02 * np.minimum(TIMES, 1.0))
    expected = 2 * math.asin(0.02 / (2 * math.sqrt(9.81 * 0.05)))
    assert recording.slosh(Liquid(0.05)) == pytest.approx(math.degrees(expected), rel=0.01)
    assert recording.stops == [range(1000)]
    assert recording.faults("panda") == ["acceleration reaches 154% of its limit"]


def test_a_slow_push_tilts_water_by_acceleration_over_gravity():
    times = np.arange(8001) / 1000
    swing = 4.0 * (1 - np.cos(np.pi * times / 4)) ** 2  # its acceleration starts and ends at zero
    peak = np.abs(np.diff(swing, 2)).max() * 1e6 / 9.81
    assert upright(swing / 20).slosh(Liquid(0.04, 0.1)) == pytest.approx(
        math.degrees(math.atan(peak / 20)), rel=0.01
    )


def test_wildness_is_the_distance_from_the_line_and_the_speed_gained():
    late = np.clip(TIMES - 0.5, 0, 0.1)
    stray, gain, _ = upright(0.3 * np.minimum(TIMES, 1), 0.4 * late).wildness(None)
    assert (stray, gain) == pytest.approx((0.04, 0.2), abs=1e-4)


def test_the_chain_agrees_with_robotics_toolbox():
    joints = np.random.default_rng(0).uniform(-2, 2, 7)
    origins, turn = chain(joints[None])
    frames = Panda().fkine_all(joints)
    assert origins[:6, 0] == pytest.approx(np.array([frame.t for frame in frames[1:7]]))
    assert turn[0] == pytest.approx(frames[7].R)
