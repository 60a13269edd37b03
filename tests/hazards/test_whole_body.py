"""What `person` and `keep_out` measure to with their defaults, in whole runs."""

import itertools
import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status

import bt_estop as bt
from benchmarks import meshes

HANGING = bt.RobotSettings(mount=bt.Mount((0, 0, 0.3)))


def still(hazard):
    return bt.EmergencyStop("Guard", bt.Wait("Wait", 0.05), [hazard])


def gap_in(alarm):
    return float(alarm.reason.split(" is ")[1].split()[0])


def test_feet_behind_the_arm_stop_it_unless_told_otherwise(bench):
    Blackboard.set("feet", (-0.5, 0.0, -0.9))
    guards = [
        still(bt.Person("feet", **options))
        for options in ({}, {"to": "container"}, {"horizontal": False})
    ]
    assert [bench(it).tick() for it in guards] == [Status.FAILURE, Status.SUCCESS, Status.SUCCESS]
    heel = meshes.vertices("link0", "panda")[:, 0].min()
    assert gap_in(guards[0].alarm) == pytest.approx(0.5 + heel, abs=0.025)
    assert guards[0].alarm.direction[2] == 0


@pytest.mark.parametrize(
    ("held", "part", "radius"), [(True, "the container", 0.043), (False, "away", 0)]
)
def test_to_container_measures_to_its_wall_or_to_where_it_would_be(bench, cup, held, part, radius):
    guard = still(bt.Person("guest", to="container"))
    run = bench(guard, cup if held else None)
    Blackboard.set("guest", run.robot.position + np.array([0.3, 0, -1]))
    assert run.tick() is Status.FAILURE
    assert gap_in(guard.alarm) == pytest.approx(0.3 - radius, abs=0.006)
    assert part in guard.alarm.reason


def test_a_zone_above_a_tray_is_measured_to_the_rim_of_its_cup(bench):
    glass = bt.Container(bt.Cylinder(0.03, 0.15), 0.1)
    tray = bt.Tray(0.3, 0.3, 0.3, [bt.Cup(glass, (0, 0), "glass")])
    above = bench(bt.Wait("Wait", 1), tray, settings=HANGING).robot.position + np.array([0, 0, 0.2])
    guard = still(bt.KeepOut(centre=above, radius=0.02))
    assert bench(guard, tray, settings=HANGING).tick() is Status.FAILURE
    assert "is 0.03 m from glass on the tray" in guard.alarm.reason


@pytest.mark.parametrize("speed", [0.1, None])
def test_no_corner_of_a_tray_comes_within_the_margin_of_a_zone(bench, cup, speed):
    hob = bt.KeepOut((0.2, -0.7, 0), (1, -0.25, 0.6))
    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.55, -0.3, 0.25), speed=speed), [hob])
    run = bench(guard, bt.Tray(0.36, 0.24, 0.3, [bt.Cup(cup, (0.1, 0))]), settings=HANGING)
    assert run.tick() is Status.FAILURE
    trace = run.trace()
    corners = itertools.product((-0.18, 0.18), (-0.12, 0.12), [0])
    least = min((trace.position + trace.rotation.apply(it))[:, 1].min() for it in corners)
    assert 0.05 <= least + 0.25 < 0.1


def test_a_tilted_bases_frame_is_not_taken_for_the_world(bench):
    # Tipped 5° about y, a head 3 m up the base's z axis is 0.26 m farther along the world's x.
    head = Message(header=Message(frame_id="panda_link0"), x=1.0, y=0.0, z=3.0)
    gaps, tilt = [], math.radians(5)
    for seen in (head, (math.cos(tilt) + 3 * math.sin(tilt), 0.0, 0.0)):
        Blackboard.set("people", seen)
        guard = still(bt.Person("people", 2.0))
        assert bench(guard, settings=bt.RobotSettings(base_tilt=(0, tilt))).tick() is Status.FAILURE
        gaps.append(gap_in(guard.alarm))
    assert gaps[0] == gaps[1]


@pytest.mark.parametrize(
    ("to", "figure"), [("arm", "arm_separation_distance"), ("container", "separation_distance")]
)
def test_the_envelopes_separation_covers_what_person_asks_for(bench, cup, to, figure):
    tray, asked = bt.Tray(0.4, 0.2, 0.3, [bt.Cup(cup, (0.1, 0))]), []
    person = bt.Person("guest", 0.1, 1.6, warn_distance=9, to=to, timeout=60)

    def note(situation):
        Blackboard.set("guest", bt.Reading((2.0, 1.0)))
        asked.append(float(person.check(situation).reason.split()[-2]) - 9 + 0.1)

    root = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.55, -0.1, 0.25), yaw=1.0), [note])
    bound = getattr(bt.envelope(root, tray, HANGING, margin=0.1), figure)
    assert bench(root, tray, settings=HANGING).tick() is Status.SUCCESS
    assert 0.6 * bound < max(asked) <= bound
