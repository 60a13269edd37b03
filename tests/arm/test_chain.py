import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bt_estop import InputError, Mount
from bt_estop.arm.chain import Chain, rates
from bt_estop.arm.franka import LIMITS
from bt_estop.arm.tracking import track

JOINTS = np.random.default_rng(0).uniform(LIMITS["fr3"].low, LIMITS["fr3"].high, (5, 7))


def test_poses_and_jacobians_agree_with_robotics_toolbox():
    import roboticstoolbox

    hand = roboticstoolbox.models.ETS.Panda().ets()
    chain = Chain.arm("panda", Mount((0, 0, 0.103), (0, 0, 1)))
    for joints, pose in zip(JOINTS, chain.poses(JOINTS), strict=True):
        expected = hand.eval(joints)
        assert pose[0] == pytest.approx(expected[:3, 3], abs=5e-4)
        assert pytest.approx(expected[:3, :3], abs=1e-9) == pose[1:].T
        assert chain.jacobian(joints) == pytest.approx(hand.jacob0(joints), abs=5e-4)


@pytest.mark.parametrize("chain", [Chain.arm("fr3", Mount((0.1, 0, 0.1), (1, 0, 0))), Chain.free()])
def test_twist_and_drift_match_finite_differences(chain):
    joints, velocity = 0.3 * JOINTS[:2, : chain.size]
    motion = rates(chain.poses(joints + np.outer([-1e-3, 0, 1e-3], velocity)))[0]
    assert motion[::2].ravel() == pytest.approx(chain.jacobian(joints) @ velocity, abs=2e-3)
    assert motion[1::2].ravel() == pytest.approx(chain.drift(joints, velocity), abs=1e-5)


def test_the_free_chain_slides_then_turns_about_x_y_z():
    pose = Chain.free().poses(np.array([[1, 2, 3, 0.1, 0.2, 0.3]]))[0]
    assert pose[0] == pytest.approx([1, 2, 3])
    assert pytest.approx(Rotation.from_euler("XYZ", [0.1, 0.2, 0.3]).as_matrix()) == pose[1:].T


def test_the_fr3_slows_toward_an_end_stop_but_not_away_from_it():
    near = np.array([[2.73, 0, 0, -1.5, 0, 2, 0]])
    toward, away = (LIMITS["fr3"].allowed_speed(near, sign * np.ones((1, 7))) for sign in (1, -1))
    assert toward[0, 0] == pytest.approx(np.sqrt(12 * (2.7501 - 2.73)) - 0.3)
    assert away[0, 0] == 2.62


def test_tracking_follows_poses_and_ends_where_they_go_out_of_reach():
    chain, start = Chain.arm("panda", Mount()), np.array([0, -0.3, 0, -2.2, 0, 1.9, 0.8])
    poses = np.repeat(chain.poses(start[None]), 1000, axis=0)
    poses[:, 0, 0] += np.linspace(0, 0.6, 1000)
    joints = track(chain, start, poses, 0.001)
    assert 400 < len(joints) < 700
    assert chain.poses(joints) == pytest.approx(poses[1 : len(joints) + 1], abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"axis": (0, 0, 0)}, "must not be zero"), ({"side": (0, 0, 1)}, "across its axis")],
)
def test_a_degenerate_mount_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Mount(**options)
