"""A task that its own keep-out zone is certain to stop is declined, and no other."""

import json

import pytest
from py_trees.behaviours import CheckBlackboardVariableExists
from py_trees.composites import Selector, Sequence

import bt_estop as bt
from benchmarks import public_arms
from bt_estop.cli.main import main

GOAL = (0.5, -0.4, 0.3)


def at_goal(**more):
    return bt.KeepOut(centre=GOAL, radius=0.05, name="the hob", **more)


def guarded(*hazards, **more):
    return bt.EmergencyStop("Guard", bt.MoveTo("Go", GOAL), hazards, **more)


class Switched(bt.KeepOut):
    def check(self, situation):
        return None


@pytest.fixture
def robot(cup):
    with bt.Robot(cup, clock="virtual") as robot:
        yield robot


@pytest.mark.parametrize(
    "hazard",
    [
        at_goal(),
        at_goal(warn_distance=0.3),
        bt.KeepOut((0, -0.11, 0), (1, -0.1, 1), margin=0, name="the hob"),
        bt.AnyOf([bt.Flag("door"), at_goal()]),
        bt.AllOf([at_goal(), at_goal(margin=0.2)]),
        bt.Hysteresis(at_goal(), clear_after=1),
        bt.Debounce(at_goal(), 0.1),
    ],
)
def test_a_zone_on_the_path_or_at_the_goal_is_named(robot, hazard):
    reason = bt.can_do(guarded(hazard, resume_after=0.5), robot).reason
    assert "margin of the hob" in reason
    assert "'Guard' would stop it" in reason


@pytest.mark.parametrize(
    "hazard",
    [
        bt.KeepOut(centre=(0.5, -0.8, 0.3), radius=0.05, warn_distance=0.5),
        bt.AllOf([bt.Flag("hot"), at_goal()]),
        bt.AllOf([at_goal(), bt.KeepOut(centre=(0.6, 0.2, 0.3), radius=0.05)]),
        bt.Not(bt.KeepOut((-1, -1, -1), (1, 1, 1))),
        bt.Hysteresis(bt.Flag("hot"), hold_while=at_goal()),
        bt.Debounce(at_goal(), 30),
        Switched(centre=GOAL, radius=0.05),
    ],
)
def test_a_zone_that_need_not_stop_the_move_is_no_objection(robot, hazard):
    assert bt.can_do(guarded(hazard), robot).reason is None


def test_a_zone_counts_only_for_the_moves_below_it_wherever_the_task_begins(robot):
    guard = guarded(at_goal())
    assert not bt.can_do(guard.decorated, robot)
    near = bt.EmergencyStop("Guard", bt.MoveTo("Near", (0.6, 0.1, 0.3)), [at_goal()])
    assert bt.can_do(Sequence("Both", True, [near, bt.MoveTo("Go", GOAL)]), robot)


def test_a_zone_in_a_branch_that_a_condition_chooses_is_no_objection(robot):
    hot = Sequence("Hot", True, [CheckBlackboardVariableExists("?", "hot"), guarded(at_goal())])
    assert bt.can_do(Selector("Either", True, [hot, bt.MoveTo("Cold", GOAL)]), robot)


@pytest.mark.parametrize("urdf", [None, "ur5e"])
@pytest.mark.parametrize(("to", "arrives"), [("arm", False), ("container", True)])
def test_the_answer_for_a_zone_above_the_goal_is_what_a_run_does(cup, urdf, to, arrives):
    settings = bt.RobotSettings(urdf=public_arms.urdf(urdf)) if urdf else bt.RobotSettings()
    above = bt.KeepOut((0.4, -0.5, 0.52), (0.6, -0.3, 0.7), margin=0.01, to=to)
    task = bt.EmergencyStop("Guard", bt.MoveTo("Go", GOAL, speed=0.2), [above])
    with bt.Robot(cup, settings, clock="virtual") as robot:
        assert bool(bt.can_do(task, robot)) is arrives
        assert bt.run(task, robot).name == ("SUCCESS" if arrives else "FAILURE")
        assert robot.summary().stops == (not arrives)


def test_check_warns_of_it(tmp_path, capsys):
    (tmp_path / "t.yaml").write_text("""tree:
      EmergencyStop:
        hazards: [keep_out: {name: the hob, centre: [0.5, -0.4, 0.3], radius: 5 cm}]
        child: {MoveTo: {name: Go, goal: [0.5, -0.4, 0.3]}}
    """)
    assert main(["check", str(tmp_path / "t.yaml"), "--paths", "--json"]) == 0
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert warning.startswith("'Go' fails if it starts at")
    assert "margin of the hob" in warning
