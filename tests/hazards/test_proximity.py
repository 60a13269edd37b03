import math

import numpy as np
import pytest

from bt_estop.errors import InputError
from bt_estop.hazards.logic import Debounce
from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.proximity import KeepOut, Person, separation_distance
from bt_estop.hazards.reading import Reading

BOX = {"min_corner": (1, -1, -1), "max_corner": (2, 1, 1)}


@pytest.mark.parametrize(("gap", "fires"), [(2.17, True), (2.19, False)])
def test_a_sensors_delay_intrusion_and_uncertainty_add_to_the_distance(at, board, gap, fires):
    board["people"] = (gap, 0, 0)  # 0.3 + 1.6 (0.1 + 0.4) + 0.1 + 0.85 + 0.13 = 2.18
    hazard = Person("people", 0.3, 1.6, sensor_delay=0.1, intrusion=0.85, uncertainty=0.13)
    assert bool(hazard.check(at(stop_time=0.4, stop_distance=0.1))) == fires
    with pytest.raises(InputError, match="sensor_delay needs an approach_speed"):
        Person("people", sensor_delay=0.1)


def test_separation_distance():
    assert separation_distance(0.4, 0.1) == pytest.approx(0.74)
    assert separation_distance(0.4, 0.1, 2.0, margin=0.3, sensor_delay=0.05) == pytest.approx(1.3)


def test_the_nearest_person_gives_the_reason_and_direction(at, board):
    board["people"] = [(3, 0, 0), (1, 0.24, 0.32), (1, -0.45, 0)]
    alarm = Person("people", horizontal=False).check(at(position=(1, 0, 0)))
    assert alarm.reason == "a person is 0.40 m away, within 0.50 m"
    assert alarm.direction == pytest.approx((0, 0.6, 0.8))


@pytest.mark.parametrize(
    ("place", "options"), [((0.4, 0), {"horizontal": False}), ((0.4, 0, -1), {})]
)
def test_height_is_ignored_by_default_and_for_a_floor_position(at, board, place, options):
    board["people"] = place
    assert Person("people", **options).check(at(position=(0, 0, 2))).direction == (1, 0, 0)


def test_a_person_on_the_container_has_no_direction(at, board):
    board["people"] = (0, 0, 0)
    assert Person("people").check(at()) == Alarm("a person is 0.00 m away, within 0.50 m")


@pytest.mark.parametrize("nobody", [[], np.empty((0, 3))])
def test_an_empty_list_is_clear_until_stale(at, board, nobody):
    board["people"] = nobody
    hazard = Person("people")
    assert hazard.check(at(0)) is None
    assert "is stale" in hazard.check(at(1)).reason


@pytest.mark.parametrize(("gap", "share"), [(1.39, None), (1.41, 0.2), (1.89, 0.2), (1.91, 1)])
def test_both_zones_grow_with_the_stop_and_the_readings_age(at, board, gap, share):
    board["people"] = Reading((gap, 0, 0), time=0.9)
    moving = at(1, stop_time=0.4, stop_distance=0.1)  # adds 1.6 (0.1 + 0.4) + 0.1 = 0.9 m
    alarm = Person("people", 0.5, 1.6, warn_distance=1.0, slow_to=0.2).check(moving)
    assert (alarm.slow_to if alarm else 1) == share
    assert Person("people", 0.5).check(moving) is None


@pytest.mark.parametrize(("gap", "fires"), [(1.65, True), (1.67, False)])
def test_a_debounce_adds_its_duration_to_the_predicted_stop(at, board, gap, fires):
    board["people"] = (gap, 0, 0)  # 0.5 + 1.6 (0.4 + 0.2) + 0.1 + 0.5 × 0.2 = 1.66
    hazard = Debounce(Person("people", 0.5, 1.6, timeout=9), 0.2)
    moving = {"stop_time": 0.4, "stop_distance": 0.1, "velocity": (0, 0.5, 0)}
    assert bool(hazard.check(at(0, **moving))) == fires


@pytest.mark.parametrize(
    "value",
    [(9, math.nan, 0), [(9, 9, 9), (math.inf, 0, 0)], [(9, 9, 9), (9,)], 9, "far", "", {}, [[]]],
)
def test_what_is_no_position_is_a_fault(at, board, value):
    board["people"] = value
    alarm = Person("people").check(at())
    assert alarm.fault
    assert "'people' must be a position" in alarm.reason


@pytest.mark.parametrize("hazard", [Person("people"), KeepOut(**BOX)])
@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"state_age": 0.6}, "state is stale: 0.6 s old"),
        ({"state_age": math.nan}, "state is stale"),
        ({"position": (math.nan, 0, 0)}, "not a finite number"),
        ({"stop_distance": math.nan}, "not a finite number"),
    ],
)
def test_a_bad_robot_state_is_a_fault(at, board, hazard, state, cause):
    board["people"] = []
    alarm = hazard.check(at(**state))
    assert alarm.fault
    assert cause in alarm.reason


@pytest.mark.parametrize(
    ("zone", "position", "direction"),
    [
        (BOX, (0.5, 0.3, 0), (1, 0, 0)),
        (BOX, (2.3, 1.4, 0), (-0.6, -0.8, 0)),
        ({"centre": (0, 0, 1), "radius": 0.2}, (0, 0, 0.3), (0, 0, 1)),
    ],
)
def test_a_zone_half_a_metre_away_fires_when_a_stop_could_reach_it(at, zone, position, direction):
    hazard = KeepOut(**zone, margin=0.1, warn_distance=0.2)
    assert hazard.check(at(position=position, stop_distance=0.29)) is None
    assert hazard.check(at(position=position, stop_distance=0.39)).slow_to == 0.3
    alarm = hazard.check(at(position=position, stop_distance=0.41))
    assert alarm.slow_to is None
    assert alarm.direction == pytest.approx(direction)


def test_inside_a_zone_fires(at):
    alarm = KeepOut(**BOX, margin=0, name="the hob").check(at(position=(1.5, 0, 0)))
    assert alarm == Alarm("the hob is 0.00 m away, within 0.00 m")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Person("p", 0), "distance must be positive"),
        (lambda: Person("p", 1, warn_distance=0.5), r"must be more than distance \(1 m\)"),
        (lambda: Person("p", slow_to=2), "slow_to is a share of full speed"),
        (lambda: Person("p", approach_speed=-1), "approach_speed must be positive"),
        (lambda: KeepOut(**BOX, radius=1), "either min_corner and max_corner, or centre and"),
        (lambda: KeepOut((0, 2, 0), (1, 1, 1)), "above max_corner in y: 2 > 1"),
        (lambda: KeepOut(centre=(0, 0), radius=1), "centre must be 3 finite numbers"),
    ],
)
def test_bad_values_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
