import math
import pickle

import py_trees
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status

from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.moves import Lissajous
from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.liquid.shapes import Cylinder
from bt_estop.loading.loader import load
from bt_estop.safety.walls import Wall


def test_the_shipped_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lissajous").mkdir()
    tree = load("lissajous")
    guard = tree.root.children[0]
    assert isinstance(guard, EmergencyStop)
    assert isinstance(guard.decorated, Lissajous)
    assert tree.container == Container(Cylinder(0.04), 0.1, max_slosh=math.radians(5))
    assert tree.settings.model == "panda"
    at = tree.origins[guard].location
    assert at.file.read_text().splitlines()[at.line - 1][at.column - 1 :] == "EmergencyStop:"


def test_a_file_wins_over_a_shipped_name(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("tree: Failure", "lissajous.yaml")
    assert load("lissajous.yaml").root.name == "Failure"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lisajous", "unknown tree 'lisajous'; did you mean 'lissajous'"),
        ("zzz", "no such file, and the shipped trees are .*lissajous"),
        ("nowhere/lissajous.yaml", "cannot read nowhere/lissajous.yaml: No such file"),
        (".", "cannot read"),
    ],
)
def test_missing_trees(name, message):
    with pytest.raises(InputError, match=message):
        load(name)


def test_robot_section(loaded):
    settings = loaded("""
        robot:
          model: FR3
          tick_rate: 50 Hz
          mount: {offset: [0, 0, 12 cm]}
          walls: [{point: [0, 0, 0], normal: [0, 0, -1]}]
        tree: Success
    """).settings
    assert (settings.model, settings.tick_rate) == ("fr3", 50)
    assert settings.mount.offset == (0, 0, 0.12)
    assert list(settings.walls) == [Wall((0, 0, 0), (0, 0, -1))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2\nnovel: 1", "1:10: the file has format version 2, and this bt-estop reads"),
        ("version: one", "1:10: version must be 1, not 'one'"),
        ("tre: Success", "1:1: the file: unknown key 'tre'; did you mean 'tree'?"),
        ("tree: Sequense", "1:7: unknown node 'Sequense'; did you mean 'Sequence'?"),
        ("tree: os.system", "1:7: unknown node 'os.system'; see 'bt-estop list'"),
        ("tree: [Success]", "1:7: tree must be one node, not a list of 1"),
        ("tree:\n  Wait:\n  duration: 1", "3:3: 'duration' stands beside 'Wait': indent"),
        ("tree: {Wait: {duraton: 1}}", "1:15: Wait: unknown key 'duraton'; did you mean 'dur"),
        ("tree: {Wait: {duration: 0,5 s}}", "a comma ends a value, so write decimals with a point"),
        ("tree: {Selector: {children: [Success]}}", "1:8: Selector needs 'memory' (true or false)"),
        ("tree: {Sequence: {memory: true}}", "1:8: Sequence needs 'children'"),
        ("tree: {Inverter: {chld: Success}}", "unknown key 'chld'; did you mean 'child'?"),
        (
            "tree: {EmergencyStop: {child: Success, hazards: [elapse: 1]}}",
            "1:50: unknown hazard 'elapse'; did you mean 'elapsed'?",
        ),
        (
            "tree: {EmergencyStop: {child: Success, hazards: [hysteresis: manual]}}",
            "1:50: hysteresis: hysteresis needs clear_after",
        ),
        ("robot: {model: pando}\ntree: Success", "1:16: unknown model 'pando'; did you mean 'pa"),
        ("robot: {joints: [0,0,0,0,0,0,0]}\ntree: Success", "1:9: robot: joint 4 starts at 0 rad"),
        ("blackboard: {a.b: 1}\ntree: Success", "1:14: 'a.b' cannot be a blackboard key"),
        ("blackboard: {a: 1, /a: 2}\ntree: Success", "1:20: duplicate key '/a'"),
    ],
)
def test_faults(refusal, text, message):
    assert message in refusal(text)


def test_a_goal_out_of_reach_is_refused_at_its_node(refusal):
    message = refusal("tree:\n  Inverter:\n    MoveTo: [3 m, 0, 0]")
    assert message.startswith("tree.yaml:3:5: ")
    assert "reach" in message


def test_errors_cross_process_boundaries(write):
    with pytest.raises(InputError) as caught:
        load(write("tree: Nothing"))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_initial_values_are_written_at_set_up_not_at_load(loaded):
    text = """
        blackboard: {{cups: {}}}
        tree: {{CheckBlackboardVariableValue: {{check: {{variable: cups, value: 1}}}}}}
    """
    first, second = loaded(text.format(1)), loaded(text.format(2))
    assert not Blackboard.exists("cups")
    for tree, status in [(second, Status.FAILURE), (first, Status.SUCCESS)]:
        py_trees.trees.BehaviourTree(tree.root).setup()
        tree.root.tick_once()
        assert tree.root.status == status


def test_initial_values_can_be_changed_and_precede_every_set_up(loaded):
    tree = loaded("blackboard: {a: 1}\ntree: {Sequence: {memory: no, children: [Dummy, Dummy]}}")
    seen = []
    tree.root.children[1].setup = lambda: seen.append(Blackboard.get("a"))
    tree.blackboard["a"] = 5
    py_trees.trees.setup(tree.root)
    assert seen == [5]
