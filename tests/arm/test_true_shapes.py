"""A URDF's geometry is true both ways: no contact is missed, and none is made up."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
import trimesh

import bt_estop as bt
from benchmarks import public_arms, vendors
from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.execution.assembly import outset

JOINTS = [(0.1, "0 0 1"), (0.2, "0 1 0"), (0.4, "0 1 0"), (0.1, "0 0 1"), (0.3, "0 1 0")]
JOINTS += [(0.056, "0 0 1")]
BENT = (0, 0.2, 1.4, 0, 1.0, 0)
FLANGE_HEIGHT = sum(length for length, _ in JOINTS)  # with every joint at zero


def shape(geometry, xyz="0 0 0", rpy="0 0 0"):
    origin = f'<origin xyz="{xyz}" rpy="{rpy}"/>'
    return f"<collision>{origin}<geometry>{geometry}</geometry></collision>"


def box(size, xyz):
    return shape(f'<box size="{size}"/>', xyz)


BALL = shape('<sphere radius="0.02"/>')


@pytest.fixture
def arm(tmp_path):
    """Writes a slim arm on a root link `cell`, with the collision shapes given for any link."""

    def write(srdf=None, **shapes):
        text = f'<robot name="slim"><link name="cell">{shapes.get("cell", "")}</link>'
        text += '<link name="l0"/><joint name="bolts" type="fixed"><parent link="cell"/>'
        text += '<child link="l0"/></joint>'
        for n, (z, axis) in enumerate(JOINTS, 1):
            text += (
                f'<link name="l{n}">{shapes.get(f"l{n}", BALL)}</link>'
                f'<joint name="j{n}" type="revolute"><parent link="l{n - 1}"/><child link="l{n}"/>'
                f'<origin xyz="0 0 {z}"/><axis xyz="{axis}"/>'
                '<limit lower="-3" upper="3" effort="99" velocity="3" acceleration="10"/></joint>'
            )
        (tmp_path / "a.urdf").write_text(text + "</robot>")
        if srdf:
            (tmp_path / "a.srdf").write_text(f'<robot name="slim">{srdf}</robot>')
        return bt.Urdf(tmp_path / "a.urdf", "l6", srdf=srdf and tmp_path / "a.srdf")

    return write


def contact(urdf, joints=(0,) * 6, margin=1e-4, **settings):
    body = outset(None, bt.RobotSettings(urdf=urdf, joints=BENT, **settings), False)[1].body
    found = body.contact(np.array([joints], float), margin)
    return found and found[1]


def test_postures_of_an_xarm_are_judged_as_coal_judges_its_meshes():
    clear, refused, missed = vendors.contacts(public_arms.files("xarm6"), 150)
    assert 50 < clear < 150
    assert (refused, missed) == (0, 0)


def test_the_shapes_of_one_link_stay_separate(arm):
    posts = box("0.1 0.1 3", "0.3 0 0") + box("0.1 0.1 3", "-0.3 0 0")
    urdf = arm(cell=posts)
    assert contact(urdf) is None
    assert contact(urdf, (0, math.asin(0.3 / 0.4), 0, 0, 0, 0)) == "'l3' against 'cell'"


@pytest.mark.parametrize(("gap", "touches"), [(0.002, False), (-0.001, True)])
def test_a_ring_round_the_flange_is_not_its_hull(arm, tmp_path, gap, touches):
    trimesh.creation.annulus(0.02 + gap, 0.3, 0.01, sections=128).export(tmp_path / "ring.stl")
    urdf = arm(cell=shape('<mesh filename="ring.stl"/>', f"0 0 {FLANGE_HEIGHT}"))
    assert contact(urdf) == ("'l6' against 'cell'" if touches else None)


def test_the_clearance_from_a_mesh_is_that_from_its_nearest_triangle(arm, tmp_path):
    trimesh.creation.annulus(0.05, 0.3, 0.01, sections=128).export(tmp_path / "ring.stl")
    urdf = arm(cell=shape('<mesh filename="ring.stl"/>', f"0 0 {FLANGE_HEIGHT}"))
    body = outset(None, bt.RobotSettings(urdf=urdf, joints=BENT), False)[1].body
    assert body.clearance(np.zeros((1, 6)), 0.04) == pytest.approx(0.03, abs=2e-4)


def test_a_sweep_finds_the_row_that_checking_each_row_finds(arm, tmp_path):
    trimesh.creation.annulus(0.1, 0.3, 0.01, sections=64).export(tmp_path / "ring.stl")
    urdf = arm(cell=shape('<mesh filename="ring.stl"/>', f"0 0 {FLANGE_HEIGHT}"))
    body = outset(None, bt.RobotSettings(urdf=urdf, joints=BENT), False)[1].body
    rows = np.outer(np.linspace(0, 0.2, 400), [1, 1, 0, 0, 0, 0])
    first = next(n for n, row in enumerate(rows) if body.contact(row[None]))
    assert (first > 100, body.contact(rows)[0]) == (True, first)


@pytest.mark.parametrize(("reach", "touches"), [(0.129, False), (0.131, True)])
def test_a_capsule_has_round_ends(arm, reach, touches):
    """The ball's centre is 0.1 m across from the capsule's axis, and 0.12 m beyond its end."""
    radius = math.hypot(0.1, 0.12) - 0.02 + reach - 0.13
    capsule = f'<capsule radius="{radius}" length="0.4"/>'
    urdf = arm(cell=shape(capsule, f"0.32 0 {FLANGE_HEIGHT + 0.1}", f"0 {math.pi / 2} 0"))
    assert bool(contact(urdf)) is touches


def test_the_cell_tilts_with_the_base(arm):
    lids = box("0.05 0.05 0.01", f"0 0 {FLANGE_HEIGHT}") + box("0.1 0.1 0.1", "1 1 0")
    assert contact(arm(cell=lids), base_tilt=(0.2, 0.1)) == "'l6' against 'cell'"


def test_a_wrist_whose_parts_pass_within_millimetres_moves(arm, bench):
    ball = shape('<sphere radius="0.053"/>', "0 0 0.3")
    urdf = arm(l4=ball, l5="", l6=shape('<cylinder radius="0.04" length="0.03"/>', "0 0 0.015"))
    assert ("l4", "l6") not in urdf._arm.always_touching
    settings = bt.RobotSettings(urdf=urdf, joints=BENT)
    run = bench(bt.MoveJoints("Bend", (0.2, 0.2, 1.4, 0, 1.3, 0)), None, settings=settings)
    assert (run.tick().name, run.robot.summary().stops) == ("SUCCESS", 0)


def test_only_a_pair_that_always_touches_is_dropped_and_check_lists_it(arm, command, tmp_path):
    nearly_always = shape('<sphere radius="0.12"/>', "0 0 0.28")  # but for a straight wrist
    sometimes = arm(l4=nearly_always, l6=shape('<sphere radius="0.05"/>', "0 0 0.096"))
    assert contact(sometimes) is None
    assert contact(sometimes, BENT) == "'l6' against 'l4'"
    assert contact(arm(l4=shape('<sphere radius="0.05"/>', "0 0 0.3"))) is None
    (tmp_path / "t.yaml").write_text("robot: {urdf: {file: a.urdf, flange: l6}}\ntree: {Wait: 1}")
    assert "'l4' and 'l6' touch in every posture" in command("check", tmp_path / "t.yaml")[1]
    listed = command("check", tmp_path / "t.yaml", "--json")[1]["always_touching"]
    assert listed == [["l4", "l5"], ["l4", "l6"]]


def test_neighbours_that_fold_into_each_other_collide(arm):
    urdf = arm(l2=box("0.05 0.05 0.3", "0 0 0.15"), l3=box("0.05 0.05 0.1", "0 0 0.15"))
    assert contact(urdf, (0, 0, 1.5, 0, 0, 0)) is None
    assert contact(urdf, (0, 0, 2.9, 0, 0, 0)) == "'l3' against 'l2'"


@pytest.mark.parametrize(("srdf", "touches"), [
    ('<disable_collisions link1="l6" link2="cell" reason="User"/>', False),
    ('<disable_collisions link1="l5" link2="cell"/>', True),
    ('<disable_default_collisions link="cell"/>', False),
    ('<disable_default_collisions link="cell"/><enable_collisions link1="cell" link2="l6"/>', True),
])  # fmt: skip
def test_an_srdf_disables_pairs(arm, srdf, touches):
    assert bool(contact(arm(srdf, cell=box("0.1 0.1 0.01", f"0 0 {FLANGE_HEIGHT}")))) is touches


@pytest.mark.parametrize(("srdf", "message"), [
    ('<disable_collisions link1="ur_l6" link2="ur_l4"/>', "names other links .* 'ur_l4'"),
    ('<xacro:include filename="a"/>', "a.srdf, it is a xacro: .*_expanded.srdf"),
    ('<link name="l1"/>', "it is a URDF, and no SRDF"),
    ("<group>", "a.srdf, line 1 is malformed"),
])  # fmt: skip
def test_an_srdf_that_cannot_be_used_is_refused(arm, srdf, message):
    with pytest.raises(bt.InputError, match=message):
        arm(srdf)


def test_a_link_of_the_cell_is_an_obstacle_like_any_other(arm, cup, tmp_path):
    urdf = arm(cell=box("2 2 0.05", "0 0 -0.03") + box("0.05 2 2", "-0.8 0 1"))
    trace, settings = tmp_path / "t.csv", bt.RobotSettings(urdf=urdf)
    with bt.Robot(cup, settings, clock="virtual", trace=trace) as robot:
        down = bt.MoveTo("Down", (0.35, 0.1, 0.05))
        assert "the container against 'cell'" in bt.can_do(down, robot).reason
        assert bt.run(bt.SetObstacle("Remove", "cell", None), robot).name == "SUCCESS"
        assert bt.can_do(down, robot)
    events = map(json.loads, (tmp_path / "t.csv.events.jsonl").read_text().splitlines())
    drawn = next(each["obstacles"] for each in events if each.get("event") == "cell")
    assert np.ptp([each["corners"] for each in drawn], axis=1) == pytest.approx(
        np.array([[2, 2, 0.05], [0.05, 2, 2]])
    )


def test_a_finger_is_kept_clear_at_every_opening(arm, tmp_path):
    finger = (
        f'<link name="finger">{BALL}</link><joint name="slide" type="prismatic">'
        '<parent link="l6"/><child link="finger"/><axis xyz="1 0 0"/>'
        '<limit lower="0" upper="0.4" effort="9" velocity="1"/></joint></robot>'
    )
    file = arm().file
    file.write_text(file.read_text().replace("</robot>", finger))
    pebble = bt.Obstacle.box((0.149, 0, FLANGE_HEIGHT), (0.151, 0.001, 2), "pebble")
    body = Body.of(Chain.arm(bt.Urdf(file, "l6")._arm, bt.Mount()), obstacles=[pebble])
    assert body.contact(np.zeros((1, 6)))[1] == "the tool against 'pebble'"


def test_the_cache_serves_the_same_files_only_and_outlives_damage(arm, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    lid = shape('<mesh filename="lid.stl"/>', f"0 0 {FLANGE_HEIGHT}")
    trimesh.creation.annulus(0.03, 0.3, 0.01).export(tmp_path / "lid.stl")
    urdf = arm(cell=lid)
    assert contact(urdf) is None
    again = f"import sys, bt_estop; bt_estop.Urdf({str(urdf.file)!r}, 'l6'); print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", again], text=True).split()
    assert {"numba", "trimesh"}.isdisjoint(imported)
    trimesh.creation.annulus(0.01, 0.3, 0.01).export(tmp_path / "lid.stl")
    assert contact(arm(cell=lid))
    for saved in (tmp_path / "cache").rglob("*.pkl"):
        saved.write_bytes(saved.read_bytes()[:200])
    assert contact(arm(cell=lid))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "lid.stl"))  # no folder can be made there
    assert contact(arm(cell=lid))
