import numpy as np
import pytest

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import Mount
from bt_estop.arm.use import joint_use
from bt_estop.planning.paper import rac

READY = np.array([0, -0.3, 0, -2.2, 0, 1.9, 0.7854])
PANDA = Chain.arm("panda", Mount(offset=(0.02, -0.01, 0.15)))
STEP = 0.05


@pytest.mark.parametrize("chain", [PANDA, Chain.free()])
def test_robotics_toolbox_agrees_with_the_chain(chain):
    joints, velocity = np.random.default_rng(1).uniform(-1, 1, (2, chain.size))
    jacobian, drift = rac.differential(chain, joints, velocity)
    assert jacobian == pytest.approx(chain.jacobian(joints), abs=1e-12)
    assert drift == pytest.approx(chain.drift(joints, velocity), abs=1e-7)


def resolved(wanted, velocity):
    box = rac.acceleration_box(PANDA, READY, velocity, STEP, 1.0)
    return rac.resolve(PANDA.jacobian(READY), wanted, velocity, box, STEP)


def test_a_feasible_acceleration_takes_no_slack():
    wanted = np.array([1.0, -0.5, 0.7, 2.0, -1.0, 0.3])
    reached = PANDA.jacobian(READY) @ resolved(wanted, np.full(7, 0.2))
    assert reached == pytest.approx(wanted, abs=1e-3)


def test_too_much_is_met_with_slack_inside_the_limits():
    answer = resolved(np.array([40.0, 0, 0, 0, 0, 0]), np.zeros(7))
    assert np.abs(answer / PANDA.limits.acceleration).max() == pytest.approx(1.0)
    assert 3 < (PANDA.jacobian(READY) @ answer)[0] < 40


def test_motion_that_the_container_does_not_show_is_damped():
    unseen = np.linalg.svd(PANDA.jacobian(READY))[2][-1] * 0.2
    assert unseen + STEP * resolved(np.zeros(6), unseen) == pytest.approx(unseen / 2, abs=1e-4)


@pytest.mark.parametrize("model", ["panda", "fr3"])
@pytest.mark.parametrize("side", [0, 1])
def test_joints_driven_at_their_ends_stay_within_every_limit(model, side):
    chain = Chain.arm(model, Mount())
    joints, velocity, rows = READY, np.zeros(7), []
    times = np.arange(1, 51)[:, None] / 1000
    for _ in range(80):
        push = rac.acceleration_box(chain, joints, velocity, STEP, 0.995)[side]
        rows.append(joints + velocity * times + push * times**2 / 2)
        joints, velocity = rows[-1][-1], velocity + STEP * push
    use = joint_use(chain.limits, np.vstack(rows))
    assert max(use[name].max() for name in ("position", "velocity", "acceleration")) <= 1
    assert joints == pytest.approx((chain.limits.low, chain.limits.high)[side], abs=0.03)
