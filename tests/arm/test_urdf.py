import math
import shutil

import numpy as np
import pytest
import trimesh

import bt_estop as bt
from benchmarks import any_arm, public_arms
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import separation
from bt_estop.arm.dynamics import Dynamics

AXES = ["0 0 1", "0 1 0", "0 -1 0", "1 0 0", "0 1 0", "0.6 0 0.8"]
INERTIAL = (
    '<inertial><mass value="1"/><inertia ixx=".1" ixy="0" ixz="0" iyy=".1" iyz="0" izz=".1"/>'
)
BALL = '<collision><geometry><sphere radius="0.03"/></geometry></collision>'
LIMIT = '<limit lower="-3" upper="3" effort="50" velocity="2"/>'
URDF = (
    '<robot name="toy"><link name="l0"/>'
    + "".join(
        f'\n<link name="l{n}">{INERTIAL}</inertial>{BALL}</link><joint name="j{n}" type="revolute">'
        f'<parent link="l{n - 1}"/><child link="l{n}"/><origin xyz="0 0 0.2"/>'
        f'<axis xyz="{axis}"/>{LIMIT}</joint>'
        for n, axis in enumerate(AXES, 1)
    )
    + "</robot>"
)
YAML = "joint_limits:\n" + "".join(
    f"  j{n}: {{has_acceleration_limits: true, max_acceleration: 8}}\n" for n in range(1, 7)
)
TREE = "robot: {urdf: {file: a.urdf, flange: l6, joint_limits: a.yaml}}\ntree: {Wait: 1}"


def mesh(name):
    return URDF.replace('<sphere radius="0.03"/>', f'<mesh filename="{name}"/>', 1)


def joined(parent, child):
    joint = f'<joint name="extra" type="fixed"><parent link="{parent}"/><child link="{child}"/>'
    return URDF.replace("</robot>", f"{joint}</joint></robot>")


@pytest.fixture
def toy(tmp_path):
    def read(urdf=URDF, limits=YAML, **more):
        (tmp_path / "a.urdf").write_text(urdf)
        (tmp_path / "a.yaml").write_text(limits)
        return bt.Urdf(tmp_path / "a.urdf", "l6", tmp_path / "a.yaml", **more)._arm

    return read


@pytest.mark.parametrize("name", public_arms.ARMS)
def test_kinematics_and_torques_are_pinocchios(name):
    assert max(any_arm.disagreement(name, 20)) < 1e-9


def test_a_links_solid_holds_its_mesh_and_little_more():
    model = public_arms.urdf("xarm6")._arm
    file = public_arms.source("xarm6").parents[2] / "meshes/xarm6/visual/link2.stl"
    (balls,) = [part.balls for part in model.parts if part.name == "'link2'"]
    for corner in trimesh.load_mesh(file).vertices[::40]:
        assert separation(balls, np.array([[*corner, 0.0]]), 1.0)[0] < 1e-4
    assert balls[0, 3] < 0.008


def test_a_joint_turns_about_its_own_axis(toy):
    chain = Chain.arm(toy(), bt.Mount((0, 0, 0), (0, 0, 1)))
    bent = chain.poses(np.array([[0, 0, math.pi / 2, 0, 0, 0], [0, 0, 0, 0, 0, math.pi]]))
    assert bent[0, 0] == pytest.approx([-0.6, 0, 0.6])
    assert bent[1, 3] == pytest.approx([0.96, 0, 0.28])


def test_a_tools_mass_weighs_on_the_joints_and_its_shape_is_a_solid(toy):
    tool = bt.Tool(2.0, min_corner=(-0.1, -0.1, 0), max_corner=(0.1, 0.1, 0.2))
    level, still = np.array([[0, math.pi / 2, 0, 0, 0, 0]]), np.zeros((1, 6))
    bare, laden = (
        Dynamics(it, it.load).torque(level, still, still) for it in (toy(), toy(tool=tool))
    )
    assert (laden - bare)[0, 1] == pytest.approx(-2.0 * 9.81 * 0.9)
    assert toy(tool=tool).parts[-1].name == "the tool"


def test_the_tighter_limit_holds_and_a_jerk_is_assumed_only_where_none_is_given(toy):
    first = "max_velocity: !degrees 90, max_jerk: 1e3, min_position: -1, max_position: 9, has_a"
    nested = "/**:\n ros__parameters:\n  " + YAML.replace("has_a", first, 1).replace("\n", "\n  ")
    table = toy(limits=nested).limits.table
    assert table[0, :5] == pytest.approx([-1, 3, math.pi / 2, 8, 1000])
    assert table[1, :5] == pytest.approx([-3, 3, 2, 8, 200])


@pytest.mark.parametrize(("merge", "speed"), [
    ("*slow", 1), ("*through", 1), ("[*slow, *slower]", 1), ("[*slower, *through]", 0.5),
    ("*slower, max_velocity: 1.5", 1.5), ("&own {<<: *own, max_velocity: 1.5}", 1.5),
])  # fmt: skip
def test_a_limit_is_read_through_any_merge(toy, merge, speed):
    anchors = "a: [&slow {max_velocity: 1}, &slower {max_velocity: 0.5}, &through {<<: *slow}]\n"
    limits = anchors + YAML.replace("has_a", f"<<: {merge}, has_a", 1)
    assert toy(limits=limits).limits.table[0, 2] == speed


@pytest.mark.parametrize(("deceleration", "expected"), [(-2, 2), (2, 2), (-20, 8)])
def test_soft_ends_a_deceleration_and_an_effort_are_limits_too(toy, deceleration, expected):
    soft = '<safety_controller soft_lower_limit="-1" soft_upper_limit="4" k_velocity="0"/>'
    unset = '<safety_controller k_velocity="10"/>'
    urdf = URDF.replace('"0 0 1"/>', f'"0 0 1"/>{soft}').replace('"1 0 0"/>', f'"1 0 0"/>{unset}')
    more = f"max_deceleration: {deceleration}, has_effort_limits: true, max_effort: 20, has_a"
    model = toy(urdf, YAML.replace("has_a", more, 1))
    assert model.limits.table[0, :5] == pytest.approx([-1, 3, 2, expected, expected / 0.04])
    assert model.limits.table[3, :2] == pytest.approx([-3, 3])
    assert (*model.torque[:2], model.doubts) == (20, 50, ())


@pytest.mark.parametrize(("stated", "expected"), [
    ('acceleration="3"', (3, 3 / 0.04)), ('acceleration="30" jerk="50"', (8, 50)),
    ('acceleration="3" deceleration="2" jerk="1000"', (2, 1000)),
])  # fmt: skip
def test_the_limits_of_urdf_1_2_hold_where_they_are_tighter(toy, stated, expected):
    model = toy(URDF.replace("<limit", f"<limit {stated}"))
    assert model.limits.table[0, 3:5] == pytest.approx(expected)


def test_a_urdf_with_accelerations_needs_no_other_file(tmp_path):
    (tmp_path / "a.urdf").write_text(URDF.replace("<limit", '<limit acceleration="3"'))
    assert list(bt.Urdf(tmp_path / "a.urdf", "l6")._arm.limits.acceleration) == [3] * 6


def test_kukas_flag_and_a_launch_files_prefix_are_understood(toy):
    limits = YAML.replace("  j", "  $(var tf_prefix)j").replace(
        "{", "{has_jerk: false, max_jerk: 0, "
    )
    model = toy(URDF.replace('name="j', 'name="left_j'), limits)
    assert (model.limits.table[0, 3:5].tolist(), model.doubts) == ([8, 200], ())


def test_an_origin_may_be_a_quaternion(toy):
    turns = 'rpy="0 1.5707963267948966 0"', 'quat_xyzw="0 0.5 0 0.5"'
    by_angles, by_quaternion = (toy(URDF.replace("<origin", f"<origin {it}")) for it in turns)
    assert by_quaternion.links == pytest.approx(by_angles.links, abs=1e-7)


def test_a_misspelt_limit_is_said(toy):
    limits = YAML.replace("has_a", "max_velocty: 1, angle_wraparound: true, has_a", 1)
    assert toy(limits=limits).doubts == ("'max_velocty' of the joint 'j1' in a.yaml is ignored",)


def test_a_plugins_variable_makes_no_xacro_and_a_floor_may_be_large(toy):
    floor = '<collision><geometry><box size="50 50 0.1"/></geometry></collision>'
    plugin = '<gazebo><plugin filename="${HOME}/$(find a)"/></gazebo>'
    model = toy(URDF.replace('<link name="l0"/>', f'<link name="l0">{floor}</link>{plugin}'))
    assert np.ptp(model.parts[0].balls[:, :2], axis=0) == pytest.approx([50, 50], abs=1e-3)


@pytest.mark.parametrize("keys", [
    {"centre": (0, 0, 60)}, {"min_corner": (-4, -4, 0), "max_corner": (4, 4, 60)},
])  # fmt: skip
def test_a_tool_in_millimetres_is_refused(keys):
    with pytest.raises(bt.InputError, match="is 60 m from the flange"):
        bt.Tool(1.0, **keys)


def test_what_the_file_leaves_out_is_said(toy):
    bare = URDF.replace(BALL, "").replace(f"{INERTIAL}</inertial>", "")
    assert toy().doubts == ()
    assert "'l1' has no collision geometry" in toy(bare).doubts[0]
    assert "no inertias" in toy(bare).doubts[-1]


@pytest.mark.parametrize("kind", ["stl", "obj", "ply", "dae"])
def test_a_mesh_is_found_in_its_package(toy, tmp_path, monkeypatch, kind):
    (folder := tmp_path / "ws/share/toy/meshes").mkdir(parents=True)
    trimesh.creation.box((0.1, 0.1, 0.1)).export(folder / f"b.{kind}")
    urdf = mesh(f"package://toy/meshes/b.{kind}")
    given = toy(urdf, packages={"toy": folder.parent})
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "ws"))
    for model in (given, toy(urdf)):
        assert np.ptp(model.parts[0].balls[:, :3], axis=0) == pytest.approx([0.1] * 3, abs=1e-5)


@pytest.mark.parametrize(("urdf", "limits", "message"), [
    (URDF[:-30], YAML, "a.urdf: line 7 is malformed"),
    ("", YAML, "a.urdf: line 1 is malformed"),
    ("<sdf/>", YAML, "begins with <sdf>"),
    (URDF + " " * 5_000_000, YAML, "a.urdf is larger than the limit"),
    ('<!DOCTYPE r [<!ENTITY a SYSTEM "a.yaml">]>' + URDF, YAML, "declares XML entities"),
    (URDF.replace("<link", "<xacro:include filename='b'/><link", 1), YAML, "with `xacro "),
    (mesh("gone.stl"), YAML, "gone.stl is missing"),
    (mesh("package://gone/a.stl"), YAML, "package://gone/a.stl is missing"),
    (mesh("http://localhost/a.stl"), YAML, "nothing is fetched"),
    (mesh("junk.stl"), YAML, "junk.stl cannot be read"),
    (URDF.replace("l6", "tip"), YAML, "the flange 'l6' is none of its links"),
    (URDF.replace('j3" type="revolute', 'j3" type="prismatic'), YAML, "'j3' is prismatic"),
    (URDF.replace('j3" type="revolute', 'j3" type="fixed'), YAML, "5 joints move the flange"),
    (URDF.replace('"0 -1 0"/>', '"0 -1 0"/><mimic joint="j2"/>'), YAML, "'j3' is a mimic"),
    (URDF.replace("0 -1 0", "0 0 0"), YAML, "'j3' has an axis of no length"),
    (URDF.replace("0 -1 0", "0 nan 0"), YAML, "'j3': xyz of <axis> must be 3 finite numbers"),
    (URDF.replace(LIMIT, "", 1), YAML, "'j1' has no <limit>"),
    (URDF.replace('lower="-3"', 'lower="4"', 1), YAML, "'j1' has no range"),
    (URDF.replace('parent link="l2"', 'parent link="l9"'), YAML, "'j3' names the link 'l9'"),
    (URDF.replace('parent link="l2"', "parent"), YAML, "'j3': <parent> names no link"),
    (joined("l1", "l3"), YAML, "'l3' is the child of both the joints 'j3' and 'extra'"),
    (joined("l3", "l0"), YAML, "'extra' closes a loop"),
    (URDF.replace("<link", '<link name="eye"/><link', 1), YAML, "the links 'eye' and 'l0'"),
    (URDF.replace("0 -1 0", "0 1e-200 0"), YAML, "'j3' has an axis of no length"),
    (URDF.replace(LIMIT, LIMIT + '<mimic joint="j2" offset="x"/>'), YAML, "'j1': offset of"),
    (URDF.replace("<origin", '<origin quat_xyzw="0 0 0 0"'), YAML, "'j1': quat_xyzw"),
    (URDF.replace("<origin", '<origin rpy="0 0 0" quat_xyzw="1 0 0 0"'), YAML, "has both rpy"),
    (URDF.replace("<limit", '<limit jerk="-1"'), YAML, "'j1': jerk of <limit> must be above zero"),
    (URDF, YAML.replace("  j", "  ur_j"), "calls it 'ur_j1', which differs by the prefix 'ur_'"),
    (URDF.replace('name="j', 'name="left_j'), YAML, "differs by the prefix 'left_'"),
    (URDF, YAML.replace("j5", "j5.0"), "no entry of that name, and its nearest is 'j5.0'"),
    (URDF.replace("0.03", "-0.03"), YAML, "'l1': radius of <sphere> is negative"),
    (URDF.replace("0.03", "30"), YAML, "geometry of 'l1' reaches 30 m"),
    (
        joined("end", "l6").replace('child link="l6"', 'child link="end"', 1)
        .replace('"fixed">', '"fixed"><origin xyz="0 0 80"/>')
        .replace("<link", '<link name="end"/><link', 1),
        YAML, "the flange 'l6' reaches 80 m",
    ),
    (mesh(""), YAML, "'l1': <mesh> names no filename"),
    (mesh("$(find toy)/a.stl"), YAML, "with `xacro "),
    (mesh("a" * 300 + ".stl"), YAML, "a.stl is missing"),
    (URDF, YAML.replace("  j2", "\tj2"), "indent with spaces"),
    (URDF.replace("0 0 0.2", "0 0 200"), YAML, "a URDF is in metres"),
    (URDF, YAML.replace("j4", "j9"), "'j4' has no acceleration limit"),
    (URDF, YAML.replace("true", "false", 1), "'j1' has no acceleration limit"),
    (URDF, YAML.replace("8", "0", 1), "max_acceleration of the joint 'j1' must be a number above"),
    (URDF, YAML.replace("j2", "j1"), "line 3 gives 'j1' again"),
    (URDF, "a: [", "a.yaml, line 1 is not valid YAML"),
    (URDF, "", "a.yaml, there are no acceleration limits"),
], ids=range(45))  # fmt: skip
def test_a_description_that_cannot_be_used_is_bad_input(command, tmp_path, urdf, limits, message):
    for name, text in {"a.urdf": urdf, "a.yaml": limits, "t.yaml": TREE, "junk.stl": "no"}.items():
        (tmp_path / name).write_text(text)
    status, _, error = command("check", tmp_path / "t.yaml")
    assert (status, error.count("\n")) == (2, 1)
    assert message in error


@pytest.mark.parametrize(("old", "new", "message"), [
    ("{Wait: 1}", "{Grasp: 5 cm}", "Grasp needs the Franka Hand"),
    ("{Wait: 1}", "{EmergencyStop: {hazards: [contact], child: {Wait: 1}}}", "Contact needs"),
    ("{urdf", "{model: fr3, urdf", "both as the model fr3 and by a urdf"),
    ("{urdf", "{joints: [0, 0, 0, 0, 0, 0, 0], urdf", "joints must be 6 finite numbers"),
    ("{urdf", "{host: 127.0.0.1, urdf", "runs on 'sim' or through 'ros'"),
    (", joint_limits: a.yaml", "", "'j1' has no acceleration limit"),
    ("tree:", "ros: {controller: a b}\ntree:", "controller must be a ROS node's name"),
])  # fmt: skip
def test_what_the_arm_lacks_is_refused_on_loading(toy, command, tmp_path, old, new, message):
    toy()
    (tmp_path / "t.yaml").write_text(TREE.replace(old, new))
    status, _, error = command("check", tmp_path / "t.yaml")
    assert status == 2
    assert message in error


def test_the_example_runs_without_ros_and_its_report_opens_without_the_urdf(command, tmp_path):
    cell = shutil.copytree(public_arms.source("ur5e").parent, tmp_path / "cell/ur5e").parent
    shutil.copytree(
        __file__.replace("tests/arm/test_urdf.py", "examples/ur"), cell, dirs_exist_ok=True
    )
    status, figures, _ = command("run", cell / "tree.yaml", "--json --trace", tmp_path / "t.csv")
    assert (status, figures["stops"], figures["warnings"]) == (0, 1, [])
    status, bounds, _ = command("envelope", cell / "tree.yaml", "--json")
    assert status == 0
    assert figures["stop_time"] < bounds["stop_time"]
    shutil.rmtree(cell)
    assert ",q6,slosh_deg" in (tmp_path / "t.csv").read_text()[:100]
    assert bt.write_report(tmp_path / "t.csv", tmp_path / "t.html") == []
    page = (tmp_path / "t.html").read_text()
    assert "<h2>No spill</h2>" in page
    assert "<p>ur5e · " in page
