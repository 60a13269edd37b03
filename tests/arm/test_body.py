import itertools
import math

import coal
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import bt_estop as bt
from benchmarks import meshes
from bt_estop.arm.body import Body, Stance
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import separation
from bt_estop.arm.franka import LIMITS
from bt_estop.arm.obstacles import Obstacle
from bt_estop.arm.start import upright_start

HOME = np.array(bt.RobotSettings().joints)
PANDA = Chain.arm("panda", bt.Mount())


def solids(body, joints):
    return np.split(body.placed(joints[None])[0], body.starts[1 : body.parts])


@pytest.mark.parametrize("model", ["panda", "fr3"])
def test_each_solid_holds_its_mesh_closely_in_any_posture(model):
    joints = np.random.default_rng(0).uniform(LIMITS[model].low, LIMITS[model].high)
    placed = solids(Body.of(PANDA), joints)
    for link, frame, balls in zip(meshes.LINKS, meshes.frames(joints), placed, strict=True):
        points = meshes.vertices(link, model) @ frame[:3, :3].T + frame[:3, 3]
        overhang = meshes.overhang(balls, points, 4000)
        most = {"link0": 0.018, "link3": 0.024, "link4": 0.024}.get(link, 0.014)
        assert 0 < overhang.min() < overhang.max() < most, link


@pytest.mark.parametrize(("link", "point"), [
    (1, (-30.8, -0.5, 48.2)), (3, (34.1, -53.9, -28.6)), (4, (-49.7, 26.3, -53.9)),
    (5, (6.8, -52.4, -215.4)),
])  # fmt: skip
def test_the_solids_hold_the_fr3_v2_where_it_stands_out_most(link, point):
    assert meshes.overhang(PANDA.model.parts[link].balls, np.array([point]) / 1000).min() > 0


def test_the_robots_own_capsules_are_kept_apart():
    """As franka_description gives them: a centre, an axis, a radius, and a length."""
    capsules = [
        (0, (-0.075, 0, 0.06), 0, 0.06, 0.03), (1, (0, 0, -0.1915), 2, 0.06, 0.283),
        (2, (0, 0, 0), 2, 0.06, 0.12), (3, (0, 0, -0.145), 2, 0.06, 0.15),
        (5, (0, 0, -0.26), 2, 0.06, 0.1), (5, (0, 0.08, -0.13), 2, 0.025, 0.14),
        (6, (0, 0, -0.03), 2, 0.05, 0.08), (7, (0, 0, 0.01), 2, 0.04, 0.14),
        (7, (0.06, 0, 0.082), 0, 0.03, 0.01), (8, (0, 0, 0.147), 1, 0.04, 0.1),
        (8, (0, 0, 0.207), 1, 0.02, 0.1),
    ]  # fmt: skip

    def least_gap(joints):
        frames, placed = meshes.frames(joints), []
        for link, centre, axis, radius, length in capsules:
            turn = Rotation.from_euler("z", {7: 45, 8: -45}.get(link, 0), degrees=True)
            turn = Rotation.from_matrix(frames[link][:3, :3]) * turn
            along = turn * Rotation.align_vectors(np.eye(3)[axis], (0, 0, 1))[0]
            at = coal.Transform3s(along.as_matrix(), turn.apply(centre) + frames[link][:3, 3])
            placed.append((link, (coal.Capsule(radius + 0.03, length), at)))
        return min(
            coal.distance(*one, *other, coal.DistanceRequest(), coal.DistanceResult())
            for (inner, one), (outer, other) in itertools.combinations(placed, 2)
            if (inner < 3 and outer > 3) or (inner == 3 and outer > 6)
        )

    body, limits, random = Body.of(PANDA), LIMITS["panda"], np.random.default_rng(2)
    postures = random.uniform(limits.low, limits.high, (500, 7))
    postures[:, 3] = random.uniform(-3.07, -2.3, 500)
    touching = 0
    for joints in postures:
        gap, contact = least_gap(joints), body.contact(joints[None])
        assert contact or gap > 0
        assert not (contact and "safety volume" in contact[1] and gap > 0.001)
        touching += bool(contact and "safety volume" in contact[1])
    assert touching > 20


def test_gaps_agree_with_coal_and_are_never_larger():
    random, box = np.random.default_rng(1), Obstacle.box((-0.1, -0.2, -0.3), (0.1, 0.2, 0.3))
    for _ in range(300):
        middle, radius, half = random.uniform(-0.5, 0.5, 3), *random.uniform(0.01, 0.2, 2)
        turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
        turn *= np.linalg.det(turn)
        capsule = np.array([[*(middle + end * half * turn[:, 2]), radius] for end in (-1, 1)])
        gap = separation(np.pad(box.corners, ((0, 0), (0, 1))), capsule, math.inf)[0]
        expected = coal.distance(
            coal.Box(0.2, 0.4, 0.6), coal.Transform3s(), coal.Capsule(radius, 2 * half),
            coal.Transform3s(turn, middle), coal.DistanceRequest(), coal.DistanceResult(),
        )  # fmt: skip
        assert -2e-4 < gap - max(expected, 0) < 1e-6


def test_a_sweep_finds_the_same_rows_as_looking_at_each(cup):
    box = Obstacle.box((0.3, -0.3, 0), (0.7, -0.29, 0.35), "sheet")
    body = Body.of(PANDA, cup.outline(), 0.0, [box])
    joints = HOME + np.outer(np.linspace(0, 1, 400), [-1.6, 0.1, 0, 0.1, 0, 0.2, 0.5])
    touching = [row for row in range(400) if body.contact(joints[[row]])]
    assert 20 < len(touching) < 300
    assert body.near(joints, 1e-4).tolist() == touching
    assert body.contact(joints)[0] == touching[0]
    assert body.contact(joints)[1].endswith("against 'sheet'")


def test_only_obstacles_within_reach_are_looked_at(cup):
    def body(*places):
        boxes = [Obstacle.box((x, -0.1, 0.2), (x + 0.1, 0.1, 0.9), f"at {x}") for x in places]
        return Body.of(PANDA, cup.outline(), 0.0, boxes)

    stretched = np.array([[0, 1.4, 0, -0.4, 0, 3.3, 0]])
    farthest = round(body().reach(stretched[0], np.array([[1.0, 0.0]])).max() - 0.005, 3)
    assert body(farthest, 3.0).contact(stretched)[1].endswith(f"against 'at {farthest}'")
    assert len(body(3.0, 5.0).pairs) == len(body().pairs)


@pytest.mark.parametrize(("depth", "top"), [(0.0, 0.2), (0.03, 0.17)])
def test_a_container_can_be_brought_to_a_millimetre_above_a_table(cup, depth, top):
    for gap, expected in ((0.001, None), (-0.001, (0, "the container against 'table'"))):
        table = Obstacle.box((0.5, 0.1, 0), (0.7, 0.3, top - gap), "table")
        assert Body.of(PANDA, cup.outline(), depth, [table]).contact(HOME[None]) == expected


def test_the_base_may_stand_on_a_plane():
    for height, clear in ((0.0, True), (0.2, False)):
        body = Body.of(PANDA, obstacles=[Obstacle.plane((9, 9, height), (0, 0, -2))])
        assert (body.contact(HOME[None]) is None) == clear


def test_a_part_travels_as_far_as_its_farthest_point():
    turned = HOME + np.outer(np.linspace(0, 0.2, 81), np.eye(7)[0])
    body = Body.of(PANDA)
    radii = [np.hypot(*balls[:, :2].T).max() for balls in solids(body, HOME)]
    expected = 2 * math.sin(0.1) * np.array([0, *radii[1:]])
    assert Stance(body, HOME, [turned]).travel == pytest.approx(expected)


@pytest.mark.parametrize("model", ["panda", "fr3"])
@pytest.mark.parametrize("axis", [(1, -1, 0), (-1, -1, 0), (0, 0, 1), (0.05, 0, -1), (1, 0, -1)])
def test_an_upright_start_is_found_for_any_mount(model, axis):
    chain = Chain.arm(model, bt.Mount((0.02, -0.02, 0.11), axis))
    body = Body.of(chain, obstacles=[Obstacle.plane((0, 0, 0), (0, 0, -1))])
    joints = upright_start(chain, body)
    assert meshes.frames(joints)[7][2, :3] @ axis == pytest.approx(np.linalg.norm(axis))
    assert (np.clip(joints, chain.limits.low, chain.limits.high) == joints).all()
    assert meshes.least_gap(model, joints, floor=0.0) > 0


@pytest.mark.parametrize(("make", "message"), [
    (lambda: Obstacle.box((0, 0, 0), (1, 1, 0), "mat"), "'mat' has no volume.* in z"),
    (lambda: Obstacle.box((1, 0, 0), (0, 1, 1)), r"box from \(1, 0, 0\) m .* no volume.* in x"),
    (lambda: Obstacle.plane((0, 0, 0), (0, 0, 0), "wall"), "the normal of 'wall' must not be zero"),
    (lambda: bt.RobotSettings(obstacles=[bt.Wall((0, 0, 0), (0, 0, 1))]), "Obstacle.plane"),
])  # fmt: skip
def test_a_bad_obstacle_is_refused_by_name(make, message):
    with pytest.raises(bt.InputError, match=message):
        make()
