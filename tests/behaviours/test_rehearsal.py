import numpy as np
import pytest
from py_trees import behaviours, decorators
from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.composites import Selector, Sequence

import bt_estop as bt
from bt_estop.behaviours import rehearsal
from bt_estop.execution.assembly import outset

LEFT, RIGHT, NEAR = (0.2, 0.5, 0.2), (0.2, -0.5, 0.2), (0.55, 0.1, 0.3)


@pytest.fixture
def explore(cup):
    def by_name(*nodes, users_too=False):
        start = outset(cup, bt.RobotSettings(), real=False)
        found = rehearsal.explore(Sequence("Task", True, nodes), start, users_too)
        return {cases.node.name: cases for cases in found}

    return by_name


def ends(cases, row):
    poses = [case.problem.chain.poses(case.joints[[row]])[0] for case in cases.rehearsals]
    return sorted({tuple(pose[0].round(3).tolist()) for pose in poses})


def guarded(child, **options):
    return bt.EmergencyStop("Guard", child, [bt.Manual()], **options)


@pytest.mark.parametrize("laps", [1, 2])
def test_a_move_that_fails_only_on_the_second_lap_is_refused_before_the_first(cup, laps):
    moves = [bt.MoveTo("Right", RIGHT), bt.MoveTo("Via", NEAR), bt.MoveTo("Left", LEFT)]
    tree = decorators.Repeat("Laps", Sequence("Lap", True, moves), laps)
    with bt.Robot(cup, clock="virtual") as robot:
        if laps == 1:
            assert bt.run(tree, robot, time_limit=0.01) is Status.INVALID
        else:
            with pytest.raises(bt.InputError, match=r"^Right: .* joint 4 is at the end of its"):
                bt.run(tree, robot)
            assert robot.time == 0


def test_a_fallback_starts_from_all_along_the_move_with_the_container_held_then(explore, cup):
    task = Sequence(
        "Both", True, [bt.MoveTo("Go", (0.6, -0.3, 0.3)), bt.SetContainer("Drop", None)]
    )
    found = explore(Selector("Or else", True, [guarded(task), bt.MoveTo("Away", (0.4, 0, 0.3))]))
    x, y, z = np.transpose(ends(found["Away"], 0))
    assert (set(x), set(z), y[0], y[-1]) == ({0.6}, {0.3}, -0.3, 0.2)
    assert np.diff(y).max() <= 0.3
    assert {case.payload.container for case in found["Away"].rehearsals} == {cup, None}
    assert [case.stirred for case in found["Go"].rehearsals] == [False]


def test_a_resume_is_a_case_of_its_own(explore):
    (cases,) = explore(guarded(bt.MoveTo("Go", (0.6, -0.2, 0.3)), resume_after=1)).values()
    assert len(ends(cases, 0)) > 1
    assert all(case.stirred for case in cases.rehearsals)


def test_a_move_that_fails_from_only_some_places_is_warned_of(explore):
    task = guarded(Sequence("Both", True, [bt.MoveTo("Left", LEFT), bt.MoveTo("Back", NEAR)]))
    (warning,) = explore(Selector("Or else", True, [task, bt.MoveTo("Right", RIGHT)]))[
        "Right"
    ].failures()
    assert warning.startswith("'Right' fails if it starts at (0.200, 0.500, 0.200) m")


def test_a_fallback_that_fails_from_everywhere_is_refused(cup):
    tree = Selector("Or else", True, [bt.MoveTo("Go", NEAR), bt.MoveTo("Far", (0.95, 0, 0.3))])
    with bt.Robot(cup, clock="virtual") as robot, pytest.raises(bt.InputError, match=r"^Far: "):
        bt.run(tree, robot)


def test_goals_that_the_tree_writes_are_followed(explore):
    Blackboard.set("goal", (9, 9, 9))
    Blackboard.set("goals", [NEAR, (0.5, 0.2, 0.3)])
    found = explore(
        decorators.ForEach("Each", bt.MoveTo("Each", bt.Ref("goal")), "goals", "goal"),
        behaviours.SetBlackboardVariable("Set", "goal", (0.6, 0.1, 0.3), overwrite=True),
        bt.MoveTo("Set", bt.Ref("goal")),
    )
    assert ends(found["Each"], -1) == [(0.5, 0.2, 0.3), NEAR]
    assert (ends(found["Set"], 0), ends(found["Set"], -1)) == ([(0.5, 0.2, 0.3)], [(0.6, 0.1, 0.3)])


class Camera(Behaviour):
    def update(self):
        Blackboard.set("goal", NEAR)
        return Status.SUCCESS


class Reads(bt.Transport):
    def trajectory(self, start):
        return bt.Trajectory([0, 1], [start, Blackboard.get("goal")])


class Wanders(bt.Transport):
    random = np.random.default_rng(0)

    def trajectory(self, start):
        return bt.Trajectory([0, 1], [start, start + self.random.uniform(0, 0.01, 3)])


@pytest.mark.parametrize(("make", "reason"), [
    (lambda: [Camera("Camera"), bt.MoveTo("Go", bt.Ref("goal"))], "'Camera' may change 'goal'"),
    (lambda: [bt.MoveTo("Go", NEAR, yaw=bt.Ref("yaw"))], "'yaw' only gets its value as the tree"),
    (lambda: [behaviours.SetBlackboardVariable("Set", "goal", lambda: NEAR, True),
              bt.MoveTo("Go", bt.Ref("goal"))], "'goal' only gets its value as the tree"),
    (lambda: [behaviours.SetBlackboardVariable("Set", "goal", NEAR, True), Reads("Go")],
     "KeyError"),
    (lambda: [Wanders("Go")], "differs from one call to the next"),
    (lambda: [bt.StreamingTransport("Go")], "not known before it runs"),
])  # fmt: skip
def test_what_cannot_be_known_is_said_and_not_refused(explore, make, reason):
    Blackboard.set("goal", (9, 9, 9))
    found = explore(*make(), bt.MoveTo("Next", NEAR), users_too=True)
    assert reason in found["Go"].unknown
    assert found["Next"].unknown == "it may start where a path that is not known ends"
    assert Blackboard.get("goal") == (9, 9, 9)


def test_too_many_cases_are_refused_but_may_still_run(explore, cup, monkeypatch):
    monkeypatch.setattr(rehearsal, "MOST_CASES", 1)
    with pytest.raises(bt.InputError, match="over 1 cases"):
        explore(bt.MoveTo("Go", NEAR), bt.MoveTo("On", LEFT))
    tree = Sequence("Task", True, [bt.MoveTo("Go", NEAR), bt.MoveTo("On", LEFT)])
    rehearsal.rehearse(tree, outset(cup, bt.RobotSettings(), real=False))
