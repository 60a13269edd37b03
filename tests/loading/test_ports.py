import math

import numpy as np
import py_trees
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.parsers.behaviour_tree_xml import parse_behaviour_tree_xml
from py_trees.ports import get_ports_registry

from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.moves import MoveTo
from bt_estop.behaviours.runner import run
from bt_estop.errors import InputError
from bt_estop.execution.robot import Robot
from bt_estop.loading.ports import register_ports
from bt_estop.quantities import Ref


@pytest.fixture
def parsed(write):
    def parsed(body, more=""):
        register_ports()
        tree = f'<BehaviorTree ID="Main">{body}</BehaviorTree>{more}'
        path = write(f'<root main_tree_to_execute="Main">{tree}</root>', "tree.xml")
        return parse_behaviour_tree_xml(str(path))

    return parsed


@pytest.mark.filterwarnings("error")
def test_registering_twice_is_quiet():
    assert register_ports() == register_ports()
    assert get_ports_registry()["MoveTo"].is_port_required("goal")


def test_decorators_hazards_units_and_references(parsed):
    root = parsed("""
        <Sequence>
          <EmergencyStop hazards="elapsed: (after: 0.5 s); flag: door" resume_after="250 ms">
            <MoveTo goal="{table}" speed="25 cm/s"/>
          </EmergencyStop>
          <EmergencyStop hazards="manual"><MoveTo goal="40 cm; 0; 0.3"/></EmergencyStop>
          <Log message="Done (at last); thanks: 1.5"/>
        </Sequence>
    """)
    first, second, log = root.children
    assert isinstance(first, EmergencyStop)
    assert first.resume_after == 0.25
    assert isinstance(first.decorated, MoveTo)
    assert (*first.decorated.waypoints, first.decorated.speed) == (Ref("/table"), 0.25)
    assert tuple(second.decorated.waypoints[0]) == (0.4, 0, 0.3)
    assert log.message == "Done (at last); thanks: 1.5"


@pytest.mark.parametrize(("after", "arrives"), [("1 min", True), ("100 ms", False)])
def test_a_parsed_tree_moves_the_arm_and_stops_it(parsed, after, arrives):
    guard = f'<EmergencyStop hazards="elapsed: {after}">'
    root = parsed(guard + '<MoveTo goal="{table}"/></EmergencyStop>')
    with Robot(clock="virtual") as robot:
        table = robot.position + np.array([0, 0.1, 0])
        Blackboard.set("table", table)
        assert run(root, robot) == (Status.SUCCESS if arrives else Status.FAILURE)
        assert (math.dist(robot.position, table) < 1e-3) == arrives


def test_subtrees_pass_keys_and_constants(parsed):
    root = parsed(
        '<SubTree ID="Go" name="go" where="{table}" pace="0.5 m/s"/>',
        '<BehaviorTree ID="Go"><MoveTo goal="{where}" speed="{pace}"/></BehaviorTree>',
    )
    assert (*root.waypoints, root.speed) == (Ref("/table"), 0.5)


def test_containers(parsed):
    root = parsed('<SetContainer container="(shape: mug, fill_height: 5 cm)"/>')
    assert root.container.fill_height == 0.05
    assert parsed('<SetContainer container="none"/>').container is None


def test_ports_without_the_parser():
    node = register_ports()["MoveTo"](name="go", speed=0.5)
    parent = py_trees.composites.Sequence("task", True, [node])
    node.setup_ports({"goal": "cup"}, "/bar")
    assert (*node.waypoints, node.speed, node.parent) == (Ref("/bar/cup"), 0.5, parent)


@pytest.mark.parametrize(
    ("element", "message"),
    [
        ('Wait duration="2 mm"', "Wait 'n': duration: 'mm' is a unit of length, not of time"),
        ('Wait duraton="2"', "Wait 'n': unknown attribute 'duraton'; did you mean 'duration'?"),
        ('Wait duration="{t}"', "not the blackboard reference {/t}"),
        ("Wait", "Wait 'n': it needs 'duration' (time)"),
        ('MoveTo goal="[1, 2"', "MoveTo 'n': goal: not valid YAML"),
    ],
)
def test_faults(parsed, element, message):
    with pytest.raises(InputError) as caught:
        parsed(f'<{element} name="n"/>')
    assert message in str(caught.value)
