"""Which slosh earns a move more than its usual share, on one pendulum in a free container."""

import math

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.arm.chain import Chain
from bt_estop.safety.corners import Corners
from bt_estop.safety.headroom import NO_HEADROOM, Headroom, SloshAccount
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

G, FREE, REST = 9.81, Chain.free(), np.zeros(6)
ROD = Corners.of(bt.Container(bt.Rod(0.02), max_slosh=math.radians(5)), 8)
RULES = Rules(FREE, ROD, slosh_share=0.45)
LIMIT, OMEGA = math.sin(0.99 * math.radians(5)), math.sqrt(G / 0.02)
STANDING = Plan(0, REST[None])


def pose(roll=0.0, pitch=0.0):
    return FREE.poses(np.array([[0, 0, 0, roll, pitch, 0.0]]))[0]


def swinging(share, liquid=ROD):
    """A pendulum that passes the vertical, on its way to `share` of the limit."""
    state = liquid.still(FREE, REST)
    state.liquid.swings[0, 1, 0] = share * LIMIT * OMEGA
    return state


def shares(*expected):
    return pytest.approx(Headroom(*expected), abs=0.002)


def at_rest(account, rules, tick, commanded, liquid):
    return account.at_rest(rules, tick, commanded, liquid, realised=commanded)


@pytest.mark.parametrize(("headroom", "level", "tilted"), [
    (NO_HEADROOM, 0.45, 0.45),
    (Headroom(inherited=0.09), 0.45, 0.45),
    (Headroom(inherited=0.3), 0.65, 0.65),
    (Headroom(outside=0.07), 0.52, 0.52),
    (Headroom(0.3, 0.07), 0.72, 0.72),
    (Headroom(0.6, 0.2), 1.0, 1.0),
    (Headroom(tilt=0.4), 0.45, 0.45),
    (Headroom(tilt=0.9), 0.45, 0.92),
    (Headroom(sag=0.04), 0.41, 0.41),
    (Headroom(sag=0.3), 0.35, 0.35),
    (Headroom(0.6, 0.2, sag=0.1), 0.9, 0.9),
])  # fmt: skip
def test_the_share_that_each_kind_of_headroom_grants(headroom, level, tilted):
    assert (headroom.level_share(0.45), headroom.share(0.45)) == pytest.approx((level, tilted))
    assert NO_HEADROOM == (0, 0, 0, 0)


def test_the_share_of_a_tilt_is_its_slope_over_the_limit():
    for angles in (0.04, 0), (0, -0.04), (0.024, 0.032):
        assert RULES.tilt_share(pose(*angles)) == pytest.approx(math.tan(0.04) / LIMIT, rel=1e-3)
    assert RULES.tilt_share(pose(0.8)) == pytest.approx(math.tan(0.8) / LIMIT)
    assert RULES.tilt_share(pose(2.0)) == pytest.approx(math.sin(2.0) / 0.25 / LIMIT)
    cup = Corners.of(bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5)), 8)
    tightest = 0.91 * math.tan(0.99 * math.radians(5))  # of its gauges
    assert Rules(FREE, cup).tilt_share(pose(0.04)) == pytest.approx(math.tan(0.04) / tightest)
    assert Rules(FREE, Corners.of(None, 8)).tilt_share(pose(0.04)) == 0


def test_two_states_differ_by_the_wave_between_them_whatever_the_tilt():
    for one, other, apart in (0.5, 0.2, 0.3), (0.2, -0.2, 0.4), (0.2, 0.2, 0.0):
        found = RULES.difference(pose(0.03), swinging(one), swinging(other))
        assert found == pytest.approx(apart, abs=0.002)
    dry = Corners.of(None, 8)
    assert Rules(FREE, dry).difference(pose(), *[dry.still(FREE, REST)] * 2) == 0


@pytest.mark.parametrize("ticks", [1, 3, 401])
def test_only_a_real_arms_forecast_is_damped_and_for_just_the_time_that_passes(ticks):
    cup = Corners.of(bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=0.09), 8)
    rows = np.outer(1 - np.cos(np.arange(ticks + 2) / 100), [0.01, 0, 0, 0.02, 0, 0])
    start = swinging(0.5, cup)
    exact = cup.follow(FREE, rows, start)[0]
    damped = cup.damped(exact, FREE.poses(rows[-2:]), ticks / 1000)
    for actuators, expected in (None, exact), (object(), damped):
        found = Rules(FREE, cup, actuators=actuators).forecast(rows, start)
        assert all(map(np.array_equal, found.liquid, expected.liquid))
    assert not all(map(np.array_equal, exact.liquid, damped.liquid))


def shoved(account, start, liquid):
    """Play a move that leaves the liquid swinging. Return its last headroom, and the liquid."""
    share = np.linspace(0, 1, 121)
    plan = Plan(
        start, np.outer(0.0008 * (share - np.sin(2 * np.pi * share) / 2 / np.pi), np.eye(6)[0])
    )
    state = liquid
    for ticks in (0, 1, 50, 50, 121):
        if ticks:
            state = ROD.follow(FREE, plan.between(start - 1, start + ticks), liquid)[0]
        headroom = account.in_motion(RULES, plan, start + ticks, pose(), state)
        assert headroom.outside < 1e-9
    return headroom, state


@pytest.mark.parametrize("start", [1000, 1001])
def test_the_waves_of_the_arms_own_move_earn_nothing_until_a_stop_has_come_between(start):
    account, still = SloshAccount(), swinging(0.0)
    assert at_rest(account, RULES, start, pose(), still) == (0, 0, 0, 0)
    headroom, left = shoved(account, start, still)
    assert headroom == shares(0, 0, 0)
    assert (waves := RULES.residual(pose(), left)) > 0.3
    assert at_rest(account, RULES, 2000, pose(), left) == shares(0, 0, 0)
    account.disturb()
    assert account.in_motion(RULES, STANDING, 2001, pose(), left) is NO_HEADROOM
    assert at_rest(account, RULES, 2000, pose(), left) == shares(waves, 0, 0)


def test_waves_that_were_there_before_any_move_are_inherited_while_they_last():
    account = SloshAccount()
    assert account.in_motion(RULES, STANDING, 0, pose(), swinging(0.2)) is NO_HEADROOM
    assert at_rest(account, RULES, 0, pose(), swinging(0.2)) == shares(0.2, 0, 0)
    assert shoved(account, 0, swinging(0.2))[0] == shares(0.2, 0, 0)
    assert at_rest(account, RULES, 500, pose(), swinging(0.6)) == shares(0.2, 0, 0)
    assert at_rest(account, RULES, 900, pose(), swinging(0.1)) == shares(0.1, 0, 0)


def test_a_push_in_mid_move_earns_its_own_size_and_the_next_move_inherits_it():
    account = SloshAccount()
    at_rest(account, RULES, 7, pose(), swinging(0.2))
    assert account.in_motion(RULES, STANDING, 7, pose(), swinging(0.5)) == shares(0.2, 0.3, 0)
    # An estimate that is older than the forecast does not turn the forecast back.
    assert account.in_motion(RULES, STANDING, 2, pose(), swinging(0.5)) == shares(0.2, 0.3, 0)
    assert at_rest(account, RULES, 500, pose(), swinging(0.9)) == shares(0.5, 0, 0)


def test_a_tilt_counts_until_it_has_been_levelled_and_never_again():
    account, still = SloshAccount(), swinging(0.0)
    assert at_rest(account, RULES, 0, pose(0.8 * LIMIT), still).tilt == pytest.approx(
        0.8, abs=0.002
    )
    tilts = [
        account.in_motion(RULES, STANDING, tick, pose(share * LIMIT), still).tilt
        for tick, share in enumerate([0.9, 0.5, 0.7, 0.0, 0.3])
    ]
    assert tilts == pytest.approx([0.8, 0.5, 0.5, 0, 0], abs=0.002)


def test_a_sag_at_rest_counts_for_the_whole_move():
    account, still = SloshAccount(), swinging(0.0)
    headroom = account.at_rest(RULES, 0, pose(0.1 * LIMIT), still, pose(0.1 * LIMIT, 0.2 * LIMIT))
    assert headroom == shares(0.1, 0, 0.1, 0.2)
    assert account.in_motion(RULES, STANDING, 1, pose(), still) == shares(0.1, 0, 0, 0.2)
    dry = Corners.of(None, 8)
    assert account.at_rest(Rules(FREE, dry), 0, pose(), dry.still(FREE, REST), pose(0.1)).sag == 0


def test_nothing_is_granted_where_the_share_is_already_the_whole_limit():
    account, whole = SloshAccount(), Rules(FREE, ROD)
    at_rest(account, whole, 0, pose(), swinging(0.0))
    assert account.in_motion(whole, STANDING, 0, pose(), swinging(0.5)) == NO_HEADROOM
