"""No way crosses a singularity or winds a joint. A UR5e's are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bt_estop as bt
from benchmarks import public_arms
from bt_estop.arm.chain import Chain
from bt_estop.arm.singularities import crossing
from bt_estop.planning.transport.line_timing import Pieces
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.poses import target_at
from bt_estop.planning.transport.ways import Way, Ways

DOWN = np.array([0, -math.pi / 2, math.pi / 2, -math.pi / 2, -math.pi / 2, 0])
SIDE = bt.Mount((0, -0.03, 0.18), (0, -1, 0), side=(0, 0, 1))


def settings_of(name="ur5e", **more):
    return bt.RobotSettings(urdf=public_arms.urdf(name), **more)


def chain_of(name="ur5e"):
    return Chain.arm(settings_of(name)._arm, bt.Mount((0, 0, 0.15)))


def swung(joints, joint, first, last):
    rows = np.tile(np.array(joints, float), (100, 1))
    rows[:, joint] = np.linspace(first, last, 100)
    return rows


@pytest.mark.parametrize(
    ("name", "rows", "at", "words"),
    [
        ("ur5e", swung(DOWN, 4, -0.5, 0.5), 49.5, "the wrist is singular"),
        ("ur5e", swung([0, -0.5, 0, -1, -1.5, 0], 2, 0.5, -0.5), 49.5, "the elbow is singular"),
        # The wrist is over the base where 0.425 cos q2 + 0.392 cos(q2 + q3) = 0.1 sin q234.
        ("ur5e", swung([0, 0, 1, -0.5, -1.5, 0], 1, -1.5, -2.5), 68.1, "the shoulder is singular"),
        ("gen3", swung([0, 0.5, 0, 0, 0, 1, 0], 3, 0.5, -0.5), 49.5, "the arm is singular"),
    ],
)
def test_each_singularity_is_found_and_named(name, rows, at, words):
    row, message = crossing(chain_of(name), rows)
    assert row == pytest.approx(at, abs=1.5)
    assert words in message


@pytest.mark.parametrize(("first", "last"), [(1e-5, -1), (-1, 1e-5), (-2, -0.01)])
def test_a_motion_may_begin_or_end_at_a_singularity(first, last):
    assert crossing(chain_of(), swung(DOWN, 4, first, last)) is None


@pytest.mark.parametrize("full", [True, False])
def test_side_grip_moves_keep_their_branch_or_say_why_not(cup, tmp_path, full):
    random, reasons, path = np.random.default_rng(3), [], tmp_path / "t.csv"
    settings = settings_of(mount=SIDE, joints=(0, -1.4, 2.0, -0.6, 0.5, math.pi))
    with bt.Robot(cup if full else None, settings, clock="virtual", trace=path) as robot:
        for _ in range(8):
            goal = robot.position + random.uniform(-0.08, 0.08, 3)
            move = bt.MoveTo("Go", goal, yaw=random.uniform(-2, 0.5))
            if reason := bt.can_do(move, robot).reason:
                reasons.append(reason)
            else:
                assert bt.run(move, robot).name == "SUCCESS"
        assert robot.summary().stops == 0
    assert 0 < len(reasons) < 8
    assert any("crosses a singularity" in it and "the wrist" in it for it in reasons)
    wrist = np.genfromtxt(path, delimiter=",", names=True)["q5"]
    assert 0 < wrist.min() < wrist.max() < math.pi


def ways_along(joints, points):
    chain = chain_of()
    here = target_at(chain, joints, 0.0)
    lines = Lines(np.vstack([here[:3], points]), 0.5, 0.05)
    return Ways(chain, None, 0.0, joints, Pieces(lines, here, 0.0, True).sketch), here


def test_the_long_way_round_never_winds_a_joint_past_a_whole_turn():
    ways, here = ways_along(np.array([*DOWN[:5], -5.0]), [(0.2, 0.5, 0.3)])
    found = list(ways.drifting(here[3] + 0.3))
    assert found
    assert max(np.ptp(way.targets[:, 7:], axis=0).max() for way in found) < math.tau
    assert any("winds joint 6" in str(it) for it in ways.refusals)


def test_a_path_that_goes_round_the_base_may_turn_it_farther():
    angles = np.linspace(0.5, 8, 20)
    circle = np.column_stack([0.5 * np.cos(angles), 0.5 * np.sin(angles), 0.3 + 0 * angles])
    ways, _ = ways_along(np.array([-math.tau + 0.2, *DOWN[1:]]), circle)
    assert np.ptp(next(ways.drifting(None)).targets[:, 7]) > math.tau


def test_a_way_is_not_resumed_across_a_singularity():
    chain = Chain.arm(settings_of()._arm, SIDE)
    joints = np.array([0, -1.4, 2.0, -0.6, 0.3, math.pi])
    here = target_at(chain, joints, 0.0)
    sketch = Pieces(Lines(np.array([here[:3], here[:3]]), 0.5, 0.0), here, 0.0, True).sketch
    for last, resumes in ((0.1, True), (-0.3, False)):
        rows = np.array([target_at(chain, it, 0.0) for it in swung(joints, 4, 0.3, last)])
        shares = np.linspace(0, 1, len(rows))
        along = replace(sketch, targets=rows[:, :7], shares=shares, progress=shares)
        ways = Ways(chain, None, 0.0, joints, along)
        assert any(ways.resumed(Way(rows, shares))) is resumes
