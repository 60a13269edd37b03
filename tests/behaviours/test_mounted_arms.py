"""Arms that are not at their URDF's root, or not upright: frames, starts, moves and refusals."""

import json
import math
import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np
import pytest
from mcap.reader import make_reader
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from scipy.spatial.transform import Rotation

import bt_estop as bt
from benchmarks import public_arms
from benchmarks.outside import Liquid, Recording
from bt_estop.execution.assembly import outset
from bt_estop.reporting.envelope_plot import _outlines
from bt_estop.reporting.export import write_mcap

DOWN = (0.0, -math.pi / 2, math.pi / 2, -math.pi / 2, -math.pi / 2, 0.0)
SIDE = bt.Mount((0, -0.03, 0.18), (0, -1, 0), side=(0, 0, 1))
CALIBRATION = Path(__file__).parents[1] / "calibration/through_ros.yaml"
# Each is the base's position and its roll, pitch and yaw.
FAR = (20.0, -7.0, 0.8), (0.0, 0.0, math.pi / 2)
WALL = (3.0, 1.0, -1.2), (0.0, math.pi / 2, 0.0)
CEILING = (-2.0, 1.0, 2.5), (math.pi, 0.0, 0.4)


def link(name, parent, xyz, rpy=(0, 0, 0), box=None):
    solid = '<collision><geometry><box size="{} {} {}"/></geometry></collision>'
    origin = '<origin xyz="{} {} {}" rpy="{} {} {}"/>'.format(*xyz, *rpy)
    return (
        f'<link name="{name}">{solid.format(*box) if box else ""}</link><joint name="to_{name}" '
        f'type="fixed"><parent link="{parent}"/><child link="{name}"/>{origin}</joint>'
    )


@pytest.fixture(scope="module")
def mounted(tmp_path_factory):
    """Makes a UR5e without its meshes, whose base has a pose in the root link `room`."""

    @cache
    def make(pose, more="", scale=1.0, effort=None):
        text = public_arms.source("ur5e").read_text()
        text = re.sub(r"<(visual|collision)\b.*?</\1>", "", text, flags=re.DOTALL)
        text = re.sub(
            r'(<origin[^>]*xyz=")([^"]*)',
            lambda it: it[1] + " ".join(str(scale * float(x)) for x in it[2].split()),
            text,
        )
        if effort:
            text = re.sub(r'effort="150[.0]*"', f'effort="{effort}"', text)
        bolts = link("base_link", "room", *pose).split("</link>")[1]
        file = tmp_path_factory.mktemp("arm") / "arm.urdf"
        file.write_text(text.replace("</robot>", f'<link name="room"/>{bolts}{more}</robot>'))
        return bt.Urdf(**public_arms.files("ur5e") | {"file": file})

    return make


def to_world(pose, points):
    return Rotation.from_euler("xyz", pose[1]).apply(points) + pose[0]


def alarm_of(bench, hazard, value, settings):
    Blackboard.set("seen", value)
    guard = bt.EmergencyStop("Guard", bt.Wait("Wait", 0.05), [hazard])
    bench(guard, settings=settings).tick()
    return guard.alarm


def point(frame, x, y, z):
    return Message(header=Message(frame_id=frame), point=Message(x=x, y=y, z=z))


CAMERA = link("panda_link0", "base_link", (2, 0, 1), (0, 0, math.pi))


def test_people_in_any_fixed_frame_are_where_the_urdf_puts_them(bench, mounted):
    settings = bt.RobotSettings(urdf=mounted(FAR, CAMERA), joints=DOWN)
    world = to_world(FAR, (0.9, 0.1, 0.3))
    nobody_near = point("room", 0, 0, 0)
    cases = [
        (None, point("room", *world)),
        (None, point("base_link", 0.9, 0.1, 0.3)),
        (None, [nobody_near, point("/panda_link0", 1.1, -0.1, -0.7)]),
        (bt.Sensor("panda_link0"), point("panda_link0", 1.1, -0.1, -0.7)),
        (bt.Sensor("base_link", tuple(world)), point("base_link", 0, 0, 0)),
        (bt.Sensor("base_link", (0, 0, 0)), point("base_link", *world)),
    ]
    expected = alarm_of(bench, bt.Person("seen"), tuple(world), settings)
    assert "a person is" in expected.reason
    for sensor, value in cases:
        alarm = alarm_of(bench, bt.Person("seen", sensor=sensor), value, settings)
        assert alarm.reason == expected.reason
        assert alarm.direction == pytest.approx(expected.direction, abs=1e-6)


@pytest.mark.parametrize("frame", ["fr3_link0", "tool0"])
def test_a_frame_that_is_unknown_or_moves_is_a_fault_that_lists_the_fixed(bench, mounted, frame):
    settings = bt.RobotSettings(urdf=mounted(FAR, CAMERA), joints=DOWN)
    alarm = alarm_of(bench, bt.Person("seen"), point(frame, 9, 9, 9), settings)
    assert alarm.fault
    assert all(f"'{name}'" in alarm.reason for name in (frame, "room", "base_link", "panda_link0"))


@pytest.mark.parametrize(("distance", "fires"), [(1.1, True), (0.9, False)])
def test_a_scanner_on_a_fixed_link_watches_a_circle_round_the_base(bench, mounted, distance, fires):
    settings = bt.RobotSettings(urdf=mounted(FAR, CAMERA), joints=DOWN)
    scan = Message(
        header=Message(frame_id="panda_link0"), angle_min=-0.1, angle_increment=0.1,
        range_min=0.05, range_max=10.0, ranges=[5.0, distance, 5.0],
    )  # fmt: skip
    alarm = alarm_of(bench, bt.Scan("seen", radius=1.0), scan, settings)
    assert (alarm and alarm.reason) == (
        "something is in the scanner's zone (1 rays)" if fires else None
    )


@pytest.mark.parametrize(
    ("pose", "mount", "scale"),
    [(FAR, bt.Mount((0, 0, 0.08)), 0.45), (WALL, SIDE, 1.0), (CEILING, bt.Mount(), 1.9)],
)
def test_it_starts_off_its_mounting_surface_then_carries_and_stops(
    cup, mounted, tmp_path, pose, mount, scale
):
    inward = Rotation.from_euler("xyz", pose[1]).apply((0, 0, -1))
    surface = bt.Obstacle.plane(pose[0], tuple(inward))
    settings = bt.RobotSettings(urdf=mounted(pose, "", scale), mount=mount, obstacles=[surface])
    with bt.Robot(cup, settings, clock="virtual", trace=tmp_path / "t.csv") as robot:
        x, y, _ = robot.position - pose[0]
        goal = robot.position + 0.25 * scale * np.array([y, -x, 0]) / math.hypot(x, y)
        hazard = Message(check=lambda now: bool(np.linalg.norm(now.velocity) > 0.1))
        guard = bt.EmergencyStop("Guard", bt.MoveTo("m", goal), [hazard])
        assert bt.run(guard, robot) is Status.FAILURE
        guard.reset()
        assert bt.run(bt.MoveTo("on", goal), robot) is Status.SUCCESS
        assert robot.position == pytest.approx(goal, abs=1e-4)
    assert (robot.summary().stops, robot.summary().faults) == (1, ())
    assert Recording.read(tmp_path / "t.csv").slosh(Liquid(0.04, 0.1)) <= 5


def test_a_start_is_the_same_wherever_the_base_stands(cup, mounted):
    starts = [
        outset(cup, bt.RobotSettings(urdf=mounted(pose, more), mount=SIDE), False)[2]
        for pose, more in ((((0, 0, 0), (0, 0, 0)), ""), (FAR, CAMERA))
    ]
    assert starts[0] == pytest.approx(starts[1], abs=1e-6)


SCREEN = link("screen", "base_link", (0, 0.4, 0.5), box=(3, 0.02, 1))


def test_a_start_leaves_room_beside_the_cell(cup, mounted):
    problem, _, joints = outset(cup, bt.RobotSettings(urdf=mounted(FAR, SCREEN)), False)
    offset = problem.chain.poses(joints[None])[0, 0] - FAR[0]
    assert Rotation.from_euler("xyz", FAR[1]).inv().apply(offset)[1] < 0.4 - 0.3


def test_a_move_round_the_base_does_not_depend_on_where_that_is(cup, mounted):
    ends = []
    for pose, more in ((((0, 0, 0), (0, 0, 0)), ""), (FAR, CAMERA)):
        settings = bt.RobotSettings(urdf=mounted(pose, more), joints=DOWN)
        waypoints = to_world(pose, [(0.3, 0.5, 0.3), (-0.3, 0.5, 0.3), (-0.5, 0.1, 0.3)])
        with bt.Robot(cup, settings, clock="virtual") as robot:
            assert bt.run(bt.MoveThrough("round", list(waypoints)), robot) is Status.SUCCESS
            ends.append([*robot._rig.estimate.joints, robot.time])
    assert ends[0] == pytest.approx(ends[1], abs=0.02)


@pytest.mark.parametrize("header", ["", "t,nanosec,header.frame_id,x,y,z,qx,qy,qz,qw\n"])
def test_a_recorded_path_is_in_the_frame_that_it_names(cup, mounted, tmp_path, header):
    settings = bt.RobotSettings(urdf=mounted(CEILING), mount=SIDE)
    inverse = Rotation.from_euler("xyz", CEILING[1]).inv()
    with bt.Robot(cup, settings, clock="virtual", trace=tmp_path / "t.csv") as robot:
        goal, rows = robot.position + np.array([0.03, 0.04, 0.05]), []
        for share in np.linspace(0, 1, 3):
            local = inverse.apply(goal + (1 - share) * (robot.position - goal) - CEILING[0])
            turn = (inverse * Rotation.from_euler("z", 0.2 * share)).as_quat()
            rows.append(",".join(map(str, [2 * share, 0, "base_link", *local, *turn])))
        (tmp_path / "p.csv").write_text(header + "\n".join(rows))
        path = bt.FollowPath("p", tmp_path / "p.csv", follow_yaw=True)
        path.check_reach(settings)
        assert bt.run(path, robot) is Status.SUCCESS
        assert robot.position == pytest.approx(goal, abs=1e-4)
    trace = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)[[0, -1]]
    first, last = Rotation.from_quat(np.column_stack([trace[f"q{it}"] for it in "xyzw"]))
    assert (last * first.inv()).as_rotvec() == pytest.approx([0, 0, 0.2], abs=1e-3)


def test_the_export_and_the_floor_plan_are_in_the_root_links_frame(cup, mounted, tmp_path):
    floor = bt.Obstacle.plane((0, 0, 0), (0, 0, -1), "floor")
    wall = bt.Obstacle.plane((22, 0, 0), (1, 0, 0), "wall")
    settings = bt.RobotSettings(urdf=mounted(FAR, SCREEN), joints=DOWN, obstacles=[floor, wall])
    outlines = dict(_outlines(outset(cup, settings, False)[1].cell))
    assert list(outlines) == ["'screen'", "'wall'"]
    assert outlines["'screen'"].min(axis=0) == pytest.approx((19.59, -8.5))
    assert outlines["'wall'"].min(axis=0) == pytest.approx((22.0, -11.0))
    with bt.Robot(cup, settings, clock="virtual", trace=tmp_path / "t.csv") as robot:
        robot.sleep(0.01)
    write_mcap(tmp_path / "t.csv", tmp_path / "t.mcap")
    with (tmp_path / "t.mcap").open("rb") as file:
        *_, pose = next(make_reader(file).iter_messages("/bt_estop/container_pose"))
    assert b"room\0" in pose.data


def test_the_stop_command_minds_the_cell_of_a_urdf(command, mounted):
    urdf = mounted(FAR, link("screen", "base_link", (0.55, 0, 0.5), box=(0.02, 2, 1)))
    arm = f"--urdf {urdf.file} --flange tool0 --joint-limits {urdf.joint_limits} --joints"
    cup = "--max-slosh-deg 5 --cylinder 0.04 0.1 --json"
    assert command(f"stop --twist 0 -0.3 0 0 0 0 {cup} {arm}", *DOWN)[0] == 0
    status, figures, _ = command(f"stop --twist 0 0.6 0 0 0 0 {cup} {arm}", *DOWN)
    assert status == 3
    assert "'screen'" in json.dumps(figures["faults"])


def test_a_placeholder_effort_is_named_at_once_and_the_remedy_works(cup, mounted):
    def robot(effort):
        urdf = mounted(FAR, effort=effort)
        settings = bt.RobotSettings(urdf=urdf, joints=DOWN, calibration=CALIBRATION)
        return bt.Robot(cup, settings, clock="virtual")

    cause = "'shoulder_lift_joint' has an effort of 1 Nm.* own weight .* `effort` .* 'elbow_joint'"
    with pytest.raises(bt.InputError, match=cause):
        robot(1)
    with robot(150) as mended:
        assert bt.run(bt.MoveTo("m", mended.position + 0.02), mended) is Status.SUCCESS


def test_an_effort_that_only_fails_far_out_is_not_blamed_on_the_tool(cup, mounted):
    settings = bt.RobotSettings(urdf=mounted(FAR, effort=35), joints=DOWN, calibration=CALIBRATION)
    cause = "'shoulder_lift_joint' has an effort of 35 Nm.* the bare arm needs .* placeholder"
    with (
        bt.Robot(cup, settings, clock="virtual") as robot,
        pytest.raises(bt.InputError, match=cause),
    ):
        bt.run(bt.MoveTo("out", to_world(FAR, (0.8, 0.1, 0.2))), robot)
