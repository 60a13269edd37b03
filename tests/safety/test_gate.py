"""The gate at each of its bounds, on motions whose figures have closed forms.

A free container has three sliding axes and then three turning ones, so a row is its pose.
"""

import math
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.arm.chain import Chain
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.servo import Servo
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.safety.actuators import NAMES, Actuators
from bt_estop.safety.breaches import Severity, of_arm, of_cups
from bt_estop.safety.cell import Cell
from bt_estop.safety.corners import Corners
from bt_estop.safety.gate import Checked, Gate, Refused, Terms
from bt_estop.safety.headroom import Headroom
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

G, NOW, PARTS = 9.81, 101, 131
FREE, ARM = Chain.free(), Chain.arm("panda", bt.Mount())
READY = np.array([0, -0.3, 0, -2.2, 0, 1.9, 0.7854])
DRY = Corners.of(None, 8)
CUP = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5))
ROD = Corners.of(bt.Container(bt.Rod(0.02), max_slosh=math.radians(5)), 8)
LIMIT = 0.99 * math.radians(5)
OMEGA = math.sqrt(G / 0.02)


def gate(chain=FREE, liquid=DRY, cell=None, *comparing, running=None, **rules):
    rest = READY if chain.size == 7 else np.zeros(6)
    setting = Rules(chain, liquid, **rules), cell, running or Plan(0, rest[None])
    return Gate(*setting, NOW, liquid.still(chain, rest), *comparing)


def holding(at, plan):
    return replace(at, running=plan)


def along(axis, values, rest=(0.0,) * 6):
    return rest + np.outer([*values, values[-1]], np.eye(len(rest))[axis])


def pushed(*spans):
    """Positions from rest, for accelerations that are each held for so many ticks."""
    acceleration = np.concatenate([np.full(ticks, value) for value, ticks in spans])
    return np.cumsum(np.cumsum(acceleration)) / 1e6


def stroke(distance, seconds):
    """Its acceleration is one period of a sine, with the peak 2π distance / seconds²."""
    share = np.linspace(0, 1, round(1000 * seconds) + 1)[1:]
    return distance * (share - np.sin(2 * np.pi * share) / (2 * np.pi))


def refusal(check, *arguments):
    with pytest.raises(Refused) as caught:
        check(*arguments)
    assert str(caught.value) == f"the motion would {caught.value.breach.text}"
    return caught.value.breach


def breaches(at, joints):
    """All that is wrong with `joints`, by the text."""
    return {each.text: each for each in at.stop(PARTS, joints).breaches}


def test_a_good_motion_becomes_a_whole_plan_that_cannot_be_changed():
    joints = along(0, stroke(0.1, 1))
    plan = gate().transport(PARTS, joints)
    assert (plan.start, plan.end, plan.breaches) == (NOW - 1, PARTS + len(joints), ())
    assert plan.terms == Terms(1.0, PARTS, False, False)
    assert np.array_equal(plan.between(PARTS + 1, plan.end), joints)
    assert not plan.between(0, PARTS).any()
    assert np.array_equal(plan.between(plan.end + 1, plan.end + 2), joints[[-1, -1]])
    with pytest.raises(ValueError, match="read-only"):
        plan.joints[5] = 1.0


def test_nothing_that_the_gate_relies_on_can_be_changed_or_compared_by_value():
    at = gate(actuators=Actuators(Dynamics(ARM.model, ARM.model.load)))
    plan = gate().transport(PARTS, np.zeros((1, 6)))
    for each, name in [
        (at, "tick"), (at.rules, "walls"), (at.rules.actuators, "servo"), (at.running, "start"),
        (plan, "breaches"),
    ]:  # fmt: skip
        with pytest.raises(FrozenInstanceError):
            setattr(each, name, None)
        assert hash(each) == object.__hash__(each)


def test_only_the_gate_makes_a_checked_plan():
    plan = gate().transport(PARTS, np.zeros((1, 6)))
    with pytest.raises(TypeError, match="only the gate"):
        Checked(plan.start, plan.joints, plan.terms, (), object())
    with pytest.raises((TypeError, ValueError), match="seal"):
        replace(plan, joints=plan.joints + 1)


def test_a_plan_follows_only_one_that_is_the_same_up_to_where_they_part():
    plan = gate().transport(PARTS, along(0, stroke(0.1, 1)))
    rest = Plan(0, np.zeros((1, 6)))
    assert plan.follows(rest, PARTS)
    assert not plan.follows(rest, PARTS + 50)
    assert plan.follows(rest, NOW - 1)
    assert not plan.follows(rest, NOW - 2)  # nothing before its start was checked
    assert plan.follows(Plan(500, plan.between(500, 600)), 600)
    assert not plan.follows(Plan(500, plan.between(500, 600)), 499)
    assert plan.follows(Plan(0, np.full((1, 6), 1e-7)), PARTS)
    assert not plan.follows(Plan(0, np.full((1, 6), 1.01e-7)), PARTS)
    assert plan.follows(Plan(0, plan.between(0, 600)), 600)


CRUISE = Plan(0, np.outer(np.arange(400) * 2e-4, np.eye(6)[0]))  # 0.2 m/s


def braking(ticks=200):
    return along(0, PARTS * 2e-4 + 2e-4 * np.cumsum(np.linspace(1, 0, ticks)))


@pytest.mark.parametrize("check", ["transport", "stop"])
@pytest.mark.parametrize(("joints", "text", "tick"), [
    (braking()[:0], "have the wrong shape", PARTS),
    (braking()[:, :5], "have the wrong shape", PARTS),
    (np.zeros((9, 7)), "have the wrong shape", PARTS),
    (braking()[:, 0], "have the wrong shape", PARTS),
    (np.where(np.arange(201)[:, None] == 70, np.nan, braking()), "hold numbers that are", PARTS),
    (braking() + np.eye(6)[1] * 6.6e-6, "not join the running plan", PARTS),
    (braking() - np.eye(6)[0] * 6.6e-6, "not join the running plan", PARTS),
    (braking()[:150], "not end at rest", PARTS + 150),
    (np.vstack([braking(), braking()[-1] - 1.01e-7]), "not end at rest", PARTS + 202),
])  # fmt: skip
def test_what_is_no_plan_is_refused_even_as_the_least_bad(check, joints, text, tick):
    breach = refusal(getattr(gate(running=CRUISE), check), PARTS, joints)
    assert (breach.severity, breach.tick) == (Severity.MALFORMED, tick)
    assert breach.text.startswith(text)


def test_the_bounds_on_a_plans_form_are_no_tighter_than_stated():
    at = gate(running=CRUISE)
    assert at.stop(PARTS, braking()).breaches == ()
    jolted = braking() + np.eye(6)[1] * 6.4e-6  # 6,500 m/s³ is the limit
    assert refusal(at.stop, PARTS, jolted)[:2] == (Severity.ARM, PARTS + 2)
    assert gate().stop(PARTS, np.array([[0.0] * 6, [0.0] * 6, [1e-7] * 6])).end == PARTS + 3
    assert gate().transport(NOW, np.zeros((1, 6))).end == NOW + 1
    assert refusal(gate().transport, NOW - 1, np.zeros((1, 6))).text == "begin in the past"


def test_the_join_is_judged_with_the_running_plans_acceleration():
    running = Plan(0, along(0, pushed((3.0, 60), (6.0, 72), (12.0, 9))))
    level = along(0, pushed((3.0, 60), (6.0, 72), (0.0, 9), (-6.0, 102)))[PARTS + 1 :]
    assert gate(running=running).transport(PARTS, level).breaches == ()
    back = along(0, pushed((3.0, 60), (6.0, 72), (-1.0, 612)))[PARTS + 1 :]
    assert "not join" in refusal(gate(running=running).transport, PARTS, back).text


def test_a_plan_that_stops_dead_on_its_last_row_breaks_the_jerk_limit_there():
    joints = along(0, pushed((4.0, 20), (0.0, 1), (-4.0, 2), (-8.0, 9)))[:-1]
    breach = refusal(gate().transport, PARTS, joints)
    assert breach == (Severity.ARM, PARTS + len(joints) + 1, "exceed the joint jerk limit")


@pytest.mark.parametrize(("name", "motion"), [
    ("joint position", lambda share: along(6, stroke(2.8973 * share - 0.7854, 2), READY)),
    ("joint velocity", lambda share: along(0, stroke(2.175 * share, 2), READY)),
    ("joint acceleration", lambda share: along(1, stroke(7.5 * share / 200 / np.pi, 0.1), READY)),
    ("joint jerk", lambda share: along(
        1, pushed((0, 3), (3.75 * share, 5), (0, 1), (-3.75 * share, 5)), READY)),
    ("speed", lambda share: along(2, stroke(1.7 * share, 2))),
    ("spin_up", lambda share: along(3, stroke(25 * share / 200 / np.pi, 0.1)) @ np.array(
        [*np.eye(6)[:3], [0, 0, 0, 0.6, 0.8, 0], *np.eye(6)[4:]])),
])  # fmt: skip
def test_each_limit_of_the_arm(name, motion):
    at = gate(ARM if name.startswith("joint") else FREE)
    assert at.transport(PARTS, motion(0.995)).breaches == ()
    breach = refusal(at.transport, PARTS, motion(1.005))
    assert (breach.severity, breach.text) == (Severity.ARM, f"exceed the {name} limit")


def test_a_joint_may_rest_on_its_limit():
    joints = np.array([[2.8973, *READY[1:]]])
    assert gate(ARM, running=Plan(0, joints)).transport(PARTS, joints).breaches == ()


def test_a_join_may_have_just_the_jerk_limit():
    step = along(0, [1.2345e-9])

    def joined(jerk):
        limits = replace(FREE.limits, jerk=np.full(6, jerk))
        return gate(replace(FREE, limits=limits))._joined(PARTS, step)

    assert (joined(1.2345e-9 / 0.001**3)[-2:] == step).all()
    with pytest.raises(Refused, match="not join the running plan smoothly"):
        joined(1.2344)


class Flywheels:
    """Torque = inertia · acceleration + 4 Nm s · velocity + 1 Nm · position, joint by joint."""

    def __init__(self, inertia, rival=None):
        self.masses, self.rival = inertia * np.eye(7), rival
        self.model = FRANKAS["panda"]

    def torque(self, joints, velocity, acceleration):
        return acceleration @ self.masses + 4 * velocity + joints

    def inertia(self, joints):
        return self.masses[None] * (1 + joints[0, 6] - READY[6])


def test_the_actuators_shares_are_those_of_the_equations():
    servo = Servo(0.0, np.full(7, 0.002), *np.zeros((4, 7)))
    actuators, times = Actuators(Flywheels(2.0), servo), np.arange(9)[:, None] * 0.01
    joints = READY + (0.1 * times + 1.5 * times**2 + 5 * times**3) * np.eye(7)[1]
    joints[:, 6] += times[:, 0]
    lag = servo.lags(2.0 * 1.04 * np.eye(7))[1, 1]
    assert lag > 0.001
    at = times[1:-1, 0]
    speed, acceleration = 0.1 + 3 * at + 15 * at**2 + 5e-4, 3 + 30 * at
    torque = 2 * acceleration + 4 * speed + joints[1:-1, 1]
    expected = [
        np.maximum(torque[1:] / (0.9 * 87), (4 + joints[2:-1, 6]) / (0.9 * 12)),
        np.diff(torque) / 0.01 / 650,
        (acceleration[:-1] + 30 * lag) / (0.97 * 7.5),
        (acceleration[1:] + 30 * lag) / (0.97 * 7.5),
        np.full(6, 30 / 750),
    ]
    assert actuators.along(ARM.limits, joints, 0.01) == pytest.approx(np.array(expected))
    plain = replace(actuators, servo=None).along(ARM.limits, joints, 0.01)
    assert plain[3] == pytest.approx(acceleration[1:] / (0.97 * 7.5))
    assert len(NAMES) == len(expected)


@pytest.mark.parametrize(
    "arm", [Flywheels(20.0), Flywheels(20.0, Flywheels(2.0)), Flywheels(2.0, Flywheels(20.0))]
)
def test_a_real_arms_actuators_bind_by_each_of_its_descriptions(arm):
    at = gate(ARM, actuators=Actuators(arm))
    assert at.transport(PARTS, along(0, stroke(0.3, 1), READY)).breaches == ()
    (breach,) = breaches(at, along(0, stroke(0.7, 1), READY)).values()
    assert (breach.severity, breach.text) == (Severity.ACTUATOR, "exceed the torque limit")
    assert set(breaches(at, along(0, stroke(0.005, 0.1), READY))) == {
        "exceed the torque rate limit"
    }


def swung(angle):
    """Pushes of whole periods, which swing a pendulum by `angle` and leave it still."""
    push, period = G * math.tan(angle / 2), round(2000 * math.pi / OMEGA)
    return along(0, pushed((push, period), (-push, period)))


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_the_slosh_limit(share):
    at = gate(liquid=ROD, slosh_share=share)
    assert at.transport(PARTS, swung(0.995 * share * LIMIT)).breaches == ()
    breach = refusal(at.transport, PARTS, swung(1.005 * share * LIMIT))
    assert (breach.severity, breach.text) == (Severity.SPILL, "spill")
    assert breach.tick - PARTS == pytest.approx(1000 * math.pi / OMEGA - 6, abs=2)


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_a_wave_that_only_peaks_after_the_end(share):
    """Half a period's push leaves nothing to see at its end but speed: the peak comes later."""

    def tilted_at_last(angle):
        shove = along(0, stroke(0.0012 * share, 0.12))
        tilt = along(4, np.append(np.zeros(1), stroke(angle, 0.119)))
        return shove + tilt

    at = gate(liquid=ROD, slosh_share=share)
    free = at.stop(PARTS, tilted_at_last(0.0))
    state = holding(at, free).liquid_at(free.end)
    left = at.rules.residual(FREE.poses(free.joints[-1:])[0], state) * LIMIT
    # The swing that a sine of acceleration leaves in a linear pendulum.
    turn = 2 * math.pi / 0.12
    peak = 0.0012 * share * turn**2 / (2 * math.pi)
    exact = 2 * peak / G * OMEGA * turn / (turn**2 - OMEGA**2) * math.sin(OMEGA * 0.06)
    assert left == pytest.approx(exact, rel=0.01)
    spare = share * LIMIT - left
    assert "spill once at rest" not in breaches(at, tilted_at_last(0.95 * spare))
    breach = breaches(at, tilted_at_last(1.05 * spare))["spill once at rest"]
    assert (breach.severity, breach.tick) == (Severity.SPILL, PARTS + 121 + 2)


def test_the_liquid_must_stay_seated():
    at = gate(liquid=ROD)
    assert breaches(at, along(2, stroke(0.745 * G / 50 / np.pi, 0.2))) == {}
    (breach,) = breaches(at, along(2, stroke(0.755 * G / 50 / np.pi, 0.2))).values()
    assert (breach.severity, breach.text) == (Severity.SPILL, "throw the liquid out")
    dropped = along(2, pushed((0, 3), (-6, 1), (-12, 3), (-6, 1), (0, 1), (6, 8)))
    assert breaches(at, dropped)["throw the liquid out"].tick == PARTS + 5
    assert breaches(gate(), along(2, stroke(0.9 * G / 50 / np.pi, 0.2))) == {}


def test_each_model_keeps_its_reserve():
    swing, wave = math.sin(LIMIT), math.tan(LIMIT)
    rules = Rules(ARM, Corners.of(CUP, 8, 0.0, bt.Tolerance()))
    # The cup as stated is followed twice: with no surface tension, and with water's.
    swings, stated, corners = [swing] * 18, [0.94 * wave, 0.91 * wave] * 2, [wave, 0.95 * wave] * 16
    assert rules.gauge_limits == pytest.approx([*swings, *stated, *corners])
    assert rules.residual_limits == pytest.approx([*swings, *stated[::2], *[wave] * 16])
    assert Rules(ARM, Corners.of(CUP, 8)).gauge_limits == pytest.approx([swing, wave, 0.91 * wave])
    assert Rules(ARM, DRY).residual(np.eye(4, 3, -1), DRY.still(ARM, READY)) == 0
    assert Rules(ARM, DRY).slosh(np.ones((3, 5))) == 0


def test_a_corner_of_the_tolerance_counts_to_the_end_of_its_lag():
    liquid = Corners.of(CUP, 8, 0.0, bt.Tolerance(lag=0.004))
    joints = along(0, stroke(0.3, 0.7), READY)
    found = breaches(gate(ARM, liquid), joints)
    assert found[f"spill once at rest{liquid.proviso}"].tick == PARTS + len(joints) + 4 + 2
    assert f"spill{liquid.proviso}" in found


def test_twisting_a_cup_spills_it_only_if_it_may_sit_off_its_axis():
    """Whole periods of twist α swing a pendulum that is r off the axis by 2 α r / g."""
    rod, period = bt.Container(bt.Rod(0.02), max_slosh=0.01), round(2000 * math.pi / OMEGA)
    liquid = Corners.of(rod, 8, 0.0, bt.Tolerance(0.0, 0.1, 0.0))
    most = 0.0099 * G / 0.2

    def twist(share):
        return along(5, pushed((share * most, period), (-share * most, period)))

    assert breaches(gate(liquid=liquid), twist(0.97)) == {}
    assert f"spill{liquid.proviso}" in breaches(gate(liquid=liquid), twist(1.03))
    assert breaches(gate(liquid=Corners.of(rod, 8)), twist(5.0)) == {}


def test_the_gate_takes_no_rules_that_a_planner_could_have_changed():
    wall, actuators = bt.Wall((9, 0, 0), (1, 0, 0)), Actuators(Flywheels(2.0))
    problem = StopProblem(ARM, ROD, (wall,), actuators, 0.45)

    class Lenient(Rules):
        pass

    for rules in (problem, Lenient(ARM, ROD)):
        with pytest.raises(TypeError, match=f"plain Rules, not a {type(rules).__name__}"):
            replace(gate(ARM, ROD), rules=rules)
    rules = Lenient(ARM, ROD, (wall,), actuators, 0.45)
    for given, share in ((), 0.45), ((0.7,), 0.7):
        plain = replace(gate(ARM, ROD), rules=rules.plain(*given)).rules
        assert list(vars(plain).values()) == [ARM, ROD, (wall,), actuators, share]


def test_an_unchecked_running_plan_waives_no_limit_of_the_arm():
    assert (
        refusal(gate(ARM).stop, PARTS, along(0, stroke(1.0, 0.1), READY)).severity is Severity.ARM
    )
    assert refusal(gate(ARM).stop, PARTS, along(0, stroke(1.2, 1), READY))[::2] == (
        Severity.ARM, "exceed the joint velocity limit",
    )  # fmt: skip


def test_only_a_stop_that_takes_over_may_begin_too_fast_and_so_may_its_replans():
    step = 1.1 * 2.175e-3
    running = Plan(0, along(0, np.arange(400) * step - 1, READY))
    joints = along(0, PARTS * step - 1 + step * np.cumsum(np.linspace(1, 0, 400)), READY)
    at = gate(ARM, running=running)
    plan = at.stop(PARTS, joints)
    assert (plan.breaches, plan.terms) == ((), Terms(1.0, PARTS, True, True))
    assert holding(at, plan).stop(PARTS + 5, joints[5:]).breaches == ()
    assert refusal(at.transport, PARTS, joints).text == "exceed the joint velocity limit"


def arm_breaches(chain, rows, *taking_over):
    found = of_arm(Rules(chain, DRY), rows, chain.poses(rows), len(rows) - 1, *taking_over)
    return {each.text.removeprefix("exceed the ").removesuffix(" limit") for each in found}


@pytest.mark.parametrize(("name", "axis", "limit", "order", "rows"), [
    ("joint velocity", 0, 2.175, 1, 10), ("speed", 0, 1.7, 1, 10), ("spin", 5, 2.5, 1, 10),
    ("joint acceleration", 0, 15, 2, 1), ("acceleration", 0, 13, 2, 1), ("spin_up", 5, 25, 2, 1),
    ("joint jerk", 0, 7500, 3, 0),
])  # fmt: skip
def test_a_take_over_inherits_only_what_the_motion_had_in_its_first_rows(
    name, axis, limit, order, rows
):
    chain, rest = (ARM, READY) if name.startswith("joint") else (FREE, np.zeros(6))

    def broken(shares, *taking_over):
        values = limit * np.array(shares)
        if name in ("speed", "spin"):  # these are central differences, over two steps each
            values = np.append(values[0], values)
        for _ in range(order):
            values = np.cumsum([0, *values]) / 1000
        return name in arm_breaches(chain, along(axis, values, rest)[:-1], *taking_over)

    assert broken(easing := np.linspace(1.5, 1.4, 20))
    assert broken(easing, True) == (rows == 0)
    assert not broken([0.5] * 12 + [0.995] * 8, True)
    assert broken([0.5] * 12 + [1.005] * 8, True)
    assert broken([1.5] * rows + [1.51] + [1.4] * 8, True)
    assert broken([1.5] * rows + [1.51] * 8, True)
    if rows:
        assert not broken([1.5] * (rows - 1) + [1.6] + [1.4] * 8, True)


def test_a_take_over_is_blamed_for_a_joint_that_is_out_of_range():
    assert arm_breaches(ARM, along(0, [2.9] * 20, READY), True) == {"joint position"}


def test_rows_that_are_refused_as_one_plan_are_refused_in_thirty_pieces():
    """Each piece of a resonant shake begins and ends at rest, and adds a little to the wave."""
    half_period = round(1000 * math.pi / OMEGA) / 1000
    out = stroke(0.00005, half_period)
    pieces = [along(0, out if number % 2 == 0 else out[-1] - out)[:-1] for number in range(30)]
    pieces = [np.vstack([each[:-1], each[-2:-1]]) for each in pieces]
    at = gate(liquid=ROD, slosh_share=0.45)
    assert gate(liquid=ROD).transport(PARTS, np.vstack(pieces)).breaches == ()
    whole = refusal(at.transport, PARTS, np.vstack(pieces))
    passed, parts_at = [], PARTS
    with pytest.raises(Refused, match="spill"):
        for piece in pieces:
            passed.append(plan := at.transport(parts_at, piece))
            at, parts_at = holding(at, plan), plan.end
    assert 10 < len(passed) < 25
    assert {each.terms.slosh_share for each in passed} == {0.45}
    assert parts_at < whole.tick


def test_headroom_is_for_a_transport_and_not_for_a_take_over():
    at = replace(gate(liquid=ROD, slosh_share=0.45), headroom=Headroom(0.3))
    assert at.slosh_share == pytest.approx(0.65)
    assert at.transport(PARTS, swung(0.645 * LIMIT)).terms.slosh_share == at.slosh_share
    assert refusal(at.transport, PARTS, swung(0.655 * LIMIT)).text == "spill"
    assert list(breaches(at, swung(0.5 * LIMIT))) == ["spill"]


def test_the_liquid_is_followed_along_the_running_plan():
    at = gate(liquid=ROD, slosh_share=0.45)
    running = holding(at, at.transport(PARTS, swung(0.4 * LIMIT)))
    assert at.slosh_share == running.slosh_share == 0.45
    half = PARTS + round(1000 * math.pi / OMEGA)
    assert running.liquid_at(half).liquid.swings[0, 0, 0] == pytest.approx(0.4 * LIMIT, rel=0.003)
    assert running.liquid_at(half) is running.liquid_at(half)
    assert np.array_equal(running.liquid_at(NOW).liquid.swings, at.liquid.liquid.swings)


def test_a_preview_gives_the_liquid_ahead_and_refuses_what_the_arm_cannot_do():
    at, joints = gate(liquid=ROD), swung(0.5 * LIMIT)
    whole = holding(at, at.transport(PARTS, joints)).liquid_at(PARTS + 99)
    assert at.preview(PARTS, joints[:100]).liquid.swings == pytest.approx(whole.liquid.swings)
    assert refusal(at.preview, PARTS, joints + 1).severity is Severity.MALFORMED
    joints[60:] += 1e-5
    assert refusal(at.preview, PARTS, joints[:101])[:2] == (Severity.ARM, PARTS + 61)


@pytest.mark.parametrize("now", [100, 101])
def test_a_liquid_that_swings_is_followed_to_the_tick(now):
    still = replace(gate(liquid=ROD), tick=now)
    plan = still.transport(now + 30, np.zeros((1, 6)))
    assert (plan.start, plan.end) == (now - 1, now + 31)
    still = replace(still)
    still.liquid.liquid.swings[0, 1, 0] = 1.2 * LIMIT * OMEGA

    def angle(ticks):
        return 1.2 * LIMIT * math.sin(OMEGA * ticks / 1000)

    assert still.liquid_at(now + 9).liquid.swings[0, 0, 0] == pytest.approx(angle(9), rel=0.002)
    ahead = still.preview(now + 4, np.zeros((6, 6)))
    assert ahead.liquid.swings[0, 0, 0] == pytest.approx(angle(9), rel=0.002)
    over = next(ticks for ticks in range(99) if angle(ticks) > LIMIT)
    assert refusal(still.transport, now + 30, np.zeros((99, 6)))[1:] == (now + over + 1, "spill")


def test_a_wall():
    at = gate(walls=(bt.Wall((0.1, 0, 0), (1, 0, 0)),))
    assert at.transport(PARTS, along(0, stroke(0.10049, 1))).breaches == ()
    joints = along(0, stroke(0.10051, 1))
    crossing = PARTS + 1 + int(np.argmax(joints[:, 0] > 0.1005))
    assert refusal(at.transport, PARTS, joints) == (Severity.WALL, crossing, "cross a wall")
    assert len(at.stop(PARTS, joints).breaches) == 1


def table(gap):
    """A cell whose table is so far below the cup."""
    top = ARM.poses(READY[None])[0, 0, 2] - 0.1 - gap
    obstacle = bt.Obstacle.box((0.3, -0.5, 0.0), (0.8, 0.5, top), "table")
    return Cell(ARM, (obstacle,), outline=CUP.outline())


def test_obstacles_and_the_arm_itself():
    joints, cell = along(1, stroke(0.1, 1), READY), table(0.02)
    row = cell.body.contact(joints)[0]
    assert refusal(gate(ARM, cell=cell).transport, PARTS, joints) == (
        Severity.COLLISION, PARTS + 1 + row, "bring the container against 'table'",
    )  # fmt: skip
    assert gate(ARM, cell=table(0.1)).transport(PARTS, joints).breaches == ()
    folded = along(5, stroke(-1.85, 2), READY) + along(3, stroke(-0.8, 2), np.zeros(7))
    bare = Cell(ARM, outline=CUP.outline())
    assert "against link" in refusal(gate(ARM, cell=bare).transport, PARTS, folded).text


def test_only_a_motion_that_may_stand_the_container_down_touches_with_it_and_so_do_its_stops():
    at, still = gate(ARM, cell=table(-0.0002)), READY[None]
    assert refusal(at.transport, PARTS, still).severity is Severity.COLLISION
    assert holding(at, at.transport(PARTS, still, True)).stop(PARTS, still).breaches == ()
    assert at.stop(PARTS, still).breaches == ()  # nothing is known of an external motion
    sunk = gate(ARM, cell=table(-0.001))
    assert refusal(sunk.transport, PARTS, still, True).severity is Severity.COLLISION


@pytest.mark.parametrize("index", [0, 1])
def test_the_stop_limits_count_from_the_earliest_hazard(index):
    running = Plan(0, along(0, np.arange(400) * 2e-4, READY))
    joints = along(0, PARTS * 2e-4 + 2e-4 * np.cumsum(np.linspace(1, 0, 200)), READY)
    radius = math.hypot(*ARM.poses(READY[None])[0, 0, :2])
    exact = (0.041 + 0.201, radius * (0.041 * 0.2 + 0.02))[index]

    def limited(share):
        limits = [math.inf, math.inf]
        limits[index] = share * exact
        return gate(ARM, cell=Cell(ARM, (), tuple(limits), 0.03, 0.0105), running=running)

    plan = limited(1.001).transport(PARTS, joints)
    assert (plan.start, plan.terms.hazard) == (PARTS - 41, PARTS - 41)
    text = ("exceed max_stop_time", "exceed max_stop_distance")[index]
    assert refusal(limited(0.999).transport, PARTS, joints) == (Severity.STOP_LIMIT, plan.end, text)
    assert list(breaches(limited(0.999), joints)) == [text]
    # A re-plan gets no fresh allowance.
    later = np.vstack([joints[100:], joints[-1] + along(0, stroke(0.001, 0.1), np.zeros(7))])
    assert refusal(holding(limited(1.001), plan).stop, PARTS + 100, later).text == text


def test_the_earliest_breach_is_named():
    at = gate(liquid=ROD, walls=(bt.Wall((0.001, 0, 0), (1, 0, 0)),))
    assert refusal(at.transport, PARTS, swung(1.1 * LIMIT)).text == "cross a wall"


BAD = {
    Severity.STOP_LIMIT: along(6, stroke(0.01, 2.5), READY),
    Severity.SPILL: along(0, stroke(-0.03, 0.3), READY),
    Severity.WALL: along(0, stroke(0.05, 1.5), READY),
    Severity.COLLISION: along(1, stroke(0.06, 1.5), READY),
    Severity.ARM: along(6, pushed((0, 3), (11, 2), (0, 1), (-11, 2)), READY),
}


@pytest.mark.parametrize("new", BAD)
@pytest.mark.parametrize("held", [None, "comparing", *(it for it in BAD if it < Severity.ARM)])
def test_a_bad_stop_passes_only_where_the_arm_holds_no_good_one_and_is_marked(held, new):
    side = ARM.poses(READY[None])[0, 0] + [0, 0.01, 0]
    cell = replace(table(0.02), limits=(2.0, math.inf))
    at = gate(
        ARM, ROD, cell, *[True] * (held == "comparing"), walls=(bt.Wall(tuple(side), (0, 1, 0)),)
    )
    if new is Severity.ARM:
        assert refusal(at.stop, PARTS, BAD[new]).severity is new
    else:
        assert {each.severity for each in at.stop(PARTS, BAD[new]).breaches} == {new}
    at = holding(at, at.stop(PARTS, BAD.get(held, READY[None])))
    assert refusal(at.transport, PARTS, BAD[new]).severity is new
    if held is not None and (new is held or new < Severity.COLLISION):
        assert {each.severity for each in at.stop(PARTS, BAD[new]).breaches} == {new}
    else:
        assert refusal(at.stop, PARTS, BAD[new]).severity is new


def test_severities_rise_in_the_order_of_what_a_stop_owes():
    order = "STOP_LIMIT SPILL WALL COLLISION ACTUATOR ARM MALFORMED"
    assert [Severity[name] for name in order.split()] == [*range(7)]


def test_a_stop_is_held_to_the_share_of_the_transport_that_it_leaves():
    wide = gate(liquid=ROD, slosh_share=0.8)
    narrow = gate(liquid=ROD, slosh_share=0.4, running=wide.transport(PARTS, np.zeros((1, 6))))
    assert narrow.stop(PARTS, swung(0.7 * LIMIT)).terms.slosh_share == 0.8
    assert list(breaches(gate(liquid=ROD, slosh_share=0.4), swung(0.7 * LIMIT))) == ["spill"]


@pytest.mark.parametrize(("share", "slides"), [(0.99, False), (1.01, True)])
def test_a_cup_on_a_tray_may_use_nine_tenths_of_its_friction(share, slides):
    glass = bt.Cup(bt.Container(bt.Cylinder(0.03, 0.05), 0.0), (0.1, 0))
    rules = Rules(Chain.free("panda"), Corners.of(bt.Tray(0.3, 0.2, 0.2, [glass]), 8))
    rows = np.outer((np.arange(9) / 1000) ** 2 / 2, [share * 0.9 * 0.2 * 9.81, 0, 0, 0, 0, 0])
    found = [*of_cups(rules, rules.chain.poses(rows), 8)]
    assert found == [(Severity.SPILL, 2, "let a cup slide or tip")] * slides


@pytest.mark.parametrize(("fall", "thrown"), [(0.745, False), (0.755, True), (1.5, True)])
def test_the_liquid_in_every_cup_on_a_tray_must_stay_seated(fall, thrown):
    """The tray starts to pitch, so that the far cup falls at `fall` g and the near one rises."""
    glass = bt.Container(bt.Cylinder(0.03, 0.05), 0.0)
    tray = bt.Tray(0.5, 0.2, 0.5, [bt.Cup(glass, (-0.1, 0)), bt.Cup(glass, (0.2, 0))])
    rules = Rules(Chain.free("panda"), Corners.of(tray, 8))
    rows = along(4, pushed((0, 3), (fall * G / 0.2, 3)))[:-1]
    found = [it for it in of_cups(rules, rules.chain.poses(rows), 5) if "liquid" in it.text]
    assert found == [(Severity.SPILL, 3, "throw the liquid out")] * thrown


def test_each_cup_on_a_tray_keeps_the_reserves_that_it_would_alone():
    glass = bt.Container(bt.Cylinder(0.04, 0.12), 0.1, max_slosh=math.radians(5))
    tray = bt.Tray(0.3, 0.2, 0.5, [bt.Cup(glass, (x, 0)) for x in (-0.1, 0, 0.1)])
    rules = Rules(ARM, Corners.of(tray, 8, 0.0, bt.Tolerance()))
    kept = (rules.gauge_limits / rules.full_limits)[len(rules.liquid.whole.pendulums) :]
    assert kept == pytest.approx([*[0.94, 0.91] * 2, *[1, 0.95] * 16] * 3)


def test_the_gate_refuses_a_push_that_would_slide_a_cup():
    glass = bt.Cup(bt.Container(bt.Cylinder(0.03, 0.05), 0.0), (0.1, 0))
    rules = Rules(Chain.free("panda"), Corners.of(bt.Tray(0.3, 0.2, 0.05, [glass]), 8))
    gate = Gate(
        rules, None, Plan(0, np.zeros((1, 6))), 0, rules.liquid.still(rules.chain, np.zeros(6))
    )
    shares = np.linspace(0.0, 1.0, 300).clip(0, 0.9)[1:] / 0.9
    yaw = 0.05 * shares**4 * (35 - 84 * shares + 70 * shares**2 - 20 * shares**3)
    with pytest.raises(Refused, match="slide or tip"):
        gate.transport(0, np.outer(yaw, [0, 0, 0, 0, 0, 1]))
