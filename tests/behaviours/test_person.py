from types import SimpleNamespace

import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status

from bt_estop.behaviours.person import SimulatedPerson
from bt_estop.errors import InputError

ROUTE = [(0, 0, 0), (3, 4, 0), (3, 4, 5)]


@pytest.fixture(autouse=True)
def empty_blackboard():
    yield
    Blackboard.clear()


def test_it_waits_walks_pauses_and_stays():
    robot = SimpleNamespace(time=0.0)
    person = SimulatedPerson("guest", "guest", ROUTE, speed=2.5, delay=1, pauses=[0, 3, 0])
    person.setup(robot=robot)
    expected = {0: ROUTE[0], 1: ROUTE[0], 2: (1.5, 2, 0), 3: ROUTE[1], 6: ROUTE[1], 7: (3, 4, 2.5)}
    for start in (10, 200):
        for since, position in {**expected, 99: ROUTE[2]}.items():
            robot.time = start + since
            person.tick_once()
            reading = Blackboard.get("guest")
            assert (reading.value, reading.time) == (pytest.approx(position), robot.time)
            assert person.status == Status.RUNNING
        person.stop(Status.INVALID)


def test_one_waypoint_is_someone_standing():
    person = SimulatedPerson("guest", "guest", [(1, 2, 3)])
    person.setup(robot=SimpleNamespace(time=4.0))
    person.tick_once()
    assert Blackboard.get("guest").value == (1, 2, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"waypoints": []}, "waypoints must be a list that is not empty"),
        ({"waypoints": [(1, 2)]}, r"waypoints\[0\] must be 3 finite numbers"),
        ({"pauses": [1]}, "one value for each of the 3 waypoints, not 1"),
        ({"speed": 0}, "speed must be positive"),
        ({"key": "guest.position"}, "key must name a whole variable"),
        ({}, r"call tree.setup\(robot=robot\)"),
    ],
)
def test_bad_values_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        SimulatedPerson(**{"name": "guest", "key": "guest", "waypoints": ROUTE, **changes}).setup()
