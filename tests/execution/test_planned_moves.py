"""A move is planned whole before it sets off, and is then only gated and handed over."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from py_trees.common import Status
from py_trees.composites import Sequence
from scipy.spatial.transform import Rotation

import bt_estop as bt
from benchmarks import public_arms, wide_tasks
from benchmarks.availability import Bystanders, judged_task, liquid_of
from benchmarks.outside import Recording
from bt_estop.execution import adapting
from bt_estop.execution.assembly import outset
from bt_estop.execution.deciding import departing, states
from bt_estop.execution.deciding.carrying import Carrier
from bt_estop.execution.deciding.clocks import HAND_OVER
from bt_estop.execution.moves import planned
from bt_estop.execution.moves.planning import MovePlanner
from bt_estop.execution.moves.revising import Revision
from bt_estop.execution.moves.slice_search import SliceSearch
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.path_stop import path_stops
from bt_estop.safety.gate import Gate

NEAR, FAR = (0.6, 0.05, 0.3), (0.5, -0.4, 0.3)


def steps(*goals):
    return Sequence("Task", True, [bt.MoveTo(f"Go {n}", goal) for n, goal in enumerate(goals)])


def activity(run):
    return run.robot._rig.owner.motion.activity


def carrying(run):
    return isinstance(activity(run), states.Carrying)


def calls_of(monkeypatch, owner, name):
    """Return a list that gets the arguments of each call of a method."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or method(*given))
    return calls


def assert_undisturbed(run):
    summary = run.robot.summary()
    assert (summary.stops, summary.causes, summary.faults) == (0, (), ())


def test_a_hand_over_never_calls_the_optimiser(bench):
    run, in_motion = bench(bt.MoveTo("Go", FAR)), []
    solver = run.robot._rig.solver
    honest = solver.method.backup

    def plan(*question):
        in_motion.append(carrying(run))
        return honest.plan(*question)

    counting = SimpleNamespace(plan=plan)
    solver.method = replace(solver.method, backup=counting, braking=counting)
    assert run.tick() is Status.SUCCESS
    assert len(in_motion) > 30
    assert not any(in_motion)


def test_a_move_that_comes_again_is_taken_from_the_library(bench, monkeypatch):
    plans = calls_of(monkeypatch, MovePlanner, "plan")
    run = bench(steps(*[NEAR, (0.6, 0.2, 0.3)] * 3))
    assert run.tick() is Status.SUCCESS
    assert len(plans) <= 3  # the first is from the arm's own start
    assert_undisturbed(run)
    run.trace().assert_safe()


def test_a_move_that_can_do_has_accepted_is_not_planned_again(bench, monkeypatch):
    run = bench(move := bt.MoveTo("Go", NEAR))
    assert bt.can_do(move, run.robot)
    searches = calls_of(monkeypatch, SliceSearch, "find")
    assert run.tick() is Status.SUCCESS
    assert searches == []


def test_a_slow_planner_makes_the_arm_wait_at_rest_and_is_no_fault(bench, monkeypatch):
    """The planner tells the clock that it took 2 s, where it had allowed itself 0.1 s."""
    planned_in_time, delays = departing.Departer._planned, [2000]

    def late(departer, path):
        departure = yield from planned_in_time(departer, path)
        yield departer._now() + (delays.pop() if delays else 0), 0
        return departure

    monkeypatch.setattr(departing.Departer, "_planned", late)
    run = bench(bt.MoveTo("Go", NEAR))
    assert run.tick() is Status.SUCCESS
    assert_undisturbed(run)
    trace = run.trace()
    trace.assert_safe()
    assert 2000 < np.flatnonzero(trace.speed)[0] < 2300


def test_a_stored_stop_that_the_gate_refuses_is_repaired_without_braking(bench, monkeypatch):
    set_off = departing.Departer._set_off

    def with_a_harsh_stop(departer, move, origin):
        slices = list(move.slices)
        good = slices[30].stop
        # It takes half the time, at twice the acceleration.
        harsh = replace(good.braking, times=good.braking.times / 2)
        harsh = replace(harsh, accelerations=2 * harsh.accelerations)
        slices[30] = slices[30]._replace(stop=good._replace(braking=harsh))
        return set_off(departer, replace(move, slices=tuple(slices)), origin)

    plain = bench(bt.MoveTo("Go", FAR))
    assert plain.tick() is Status.SUCCESS
    monkeypatch.setattr(departing.Departer, "_set_off", with_a_harsh_stop)
    checks, run = calls_of(monkeypatch, Revision, "checked"), bench(bt.MoveTo("Go", FAR))
    assert run.tick() is Status.SUCCESS
    assert [first for _, first, _ in checks] == [600]
    assert_undisturbed(run)
    assert np.array_equal(run.trace().joints, plain.trace().joints)


def test_a_new_obstacle_beside_the_path_has_the_stops_checked_again(bench, monkeypatch):
    checks, run = calls_of(monkeypatch, Revision, "checked"), bench(bt.MoveTo("Go", FAR))
    run.tick(0.3)
    box = bt.Obstacle.box((0.72, -0.4, 0.0), (0.8, 0.0, 0.35))
    camera = bt.SetObstacle("Camera", "box", box)
    camera.setup(robot=run.robot)
    camera.tick_once()
    before = activity(run).committed
    assert not before.move.suits(cell := run.robot._rig.owner.cell)
    run.tick(0.3)
    assert activity(run).committed.move.suits(cell)
    ((_, first, until),) = checks
    assert first <= before.horizon - before.origin + 20
    assert until == before.move.ready
    assert run.tick() is Status.SUCCESS
    assert_undisturbed(run)


def test_a_route_that_is_longer_than_what_is_planned_beforehand_arrives(bench, monkeypatch):
    """To keep this quick, only one second is planned beforehand, in place of `READY`."""
    assert MovePlanner.whole_up_to == planned.READY
    monkeypatch.setattr(departing, "MovePlanner", lambda *given: MovePlanner(*given, 1000))
    run = bench(bt.MoveTo("Go", FAR, speed=0.15))
    run.tick(0.15)
    assert not activity(run).committed.move.whole
    assert run.tick() is Status.SUCCESS
    assert run.robot.time > 4
    assert run.robot.position == pytest.approx(FAR, abs=1e-6)
    assert_undisturbed(run)
    run.trace().assert_safe()


@pytest.mark.parametrize("degrees", [3.0, 4.2, 4.8])
def test_a_still_cup_that_is_tilted_within_its_limit_is_levelled(bench, degrees):
    joints = (0, -0.3, 0, -2.2, 0, 1.9 + math.radians(degrees), 0.78)
    run = bench(bt.MoveTo("Go", (0.5, -0.1, 0.35)), settings=bt.RobotSettings(joints=joints))
    assert run.tick() is Status.SUCCESS, run.tree.root.feedback_message
    assert_undisturbed(run)
    trace = run.trace()
    tilts = np.degrees(np.arccos(trace.rotation.apply([0, 0, 1])[[0, -1], 2].clip(max=1)))
    assert tilts == pytest.approx([degrees, 0], abs=0.01)
    # The oracle's liquid begins square to the cup, so the cup is first tipped from level, slowly.
    first, share = trace.rotation[0], np.linspace(1, 0, 6000)
    level = Rotation.align_vectors([0, 0, 1], first.apply([0, 0, 1]))[0].as_rotvec()
    tipping = Rotation.from_rotvec(np.outer(share - np.sin(math.tau * share) / math.tau, level))
    trace.rotation = Rotation.concatenate([tipping * first, trace.rotation])
    trace.position = np.pad(trace.position, ((len(share), 0), (0, 0)), mode="edge")
    trace.assert_safe()


@pytest.mark.parametrize(("acceleration", "jerk"), [(2.5, None), (10, 100)])
def test_a_warning_slows_a_urdf_arm_within_half_a_second_and_never_stops_it(
    bench, cup, acceleration, jerk
):
    urdf = bt.Urdf(**public_arms.files("ur5e", acceleration, jerk))
    joints = (0.0, -math.pi / 2, math.pi / 2, -math.pi / 2, -math.pi / 2, 0.0)

    def near(situation):
        return bt.Alarm("someone is near", slow_to=0.3) if 1.2 <= situation.time < 2.4 else None

    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.45, -0.5, 0.3), speed=0.25), [near])
    run = bench(guard, settings=bt.RobotSettings(urdf=urdf, joints=joints))
    assert run.tick() is Status.SUCCESS
    assert_undisturbed(run)
    run.robot.close()
    recording = Recording.read(run._path, public_arms.judge_of("ur5e", acceleration, jerk))
    assert recording.faults("ur5e") == []
    assert recording.worst_slosh(liquid_of(cup)) <= 5
    speed = 1000 * np.linalg.norm(np.diff(recording.position, axis=0), axis=1)
    assert speed[1200] == pytest.approx(0.25, rel=0.05)
    assert speed[1700] < 0.9 * 0.25
    assert speed[2400] == pytest.approx(0.3 * 0.25, rel=0.1)
    assert speed[2400:].max() > 0.2


def uncalibrated(run):
    """Give the arm the shares of one that has not been measured. Return those of its plans."""
    rig, shares = run.robot._rig, []
    rig.owner.problem, submit = replace(rig.owner.problem, **adapting._GENTLE), rig.executor.submit
    rig.executor.submit = lambda it, at: shares.append(it.terms.slosh_share) or submit(it, at)
    return shares


def test_six_plain_moves_leave_an_uncalibrated_arms_share_where_it_was(bench):
    shares = uncalibrated(run := bench(steps(*[(0.55, -0.1, 0.3), (0.6, 0.2, 0.3)] * 3)))
    assert run.tick(30) is Status.SUCCESS
    assert_undisturbed(run)
    assert shares == pytest.approx([0.45] * len(shares), abs=1e-4)


def test_the_waves_of_a_stop_earn_headroom(bench):
    def passer(situation):
        return bt.Alarm("someone passes") if 1.0 <= situation.time < 1.1 else None

    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", FAR), [passer], resume_after=0)
    shares = uncalibrated(run := bench(guard))
    assert run.tick() is Status.SUCCESS
    assert run.robot.summary().causes == ("someone passes",)
    assert shares[0] == 0.45
    assert 0.46 < shares[-1] <= 0.45 + 0.35


def test_the_waves_of_a_push_earn_headroom(bench):
    shares = uncalibrated(run := bench(bt.MoveTo("Go", FAR)))
    observer, feed = run.robot._rig.observer, run.robot._rig.observer.feed

    def pushed(samples):
        phase = np.clip((samples.start + np.arange(len(samples.commanded)) - 600) / 200, 0, 1)
        nudge = np.outer(0.0002 * np.sin(np.pi * phase) ** 4, np.eye(7)[0])
        return feed(replace(samples, measured=samples.commanded + nudge))

    observer.feed = pushed
    assert run.tick() is Status.SUCCESS
    assert_undisturbed(run)
    assert shares[0] == 0.45
    assert 0.5 < shares[-1] < 0.8


def test_warnings_that_come_and_go_leave_no_waves_to_wait_for():
    """The quickest changes of speed once left this cup swinging at 84 % of its limit."""
    task = wide_tasks.draw(20032)
    found = judged_task(task | {"moves": task["moves"][:3]}, None, bystanders=Bystanders(20032))
    assert (found["outcome"], found["faults"]) == ("arrived", [])
    assert found["slosh"] < 0.7


def test_an_exact_arm_does_not_wait_for_an_undamped_pendulum(bench):
    run = bench(bt.MoveTo("Go", NEAR), bt.Container(bt.Rod(0.02), max_slosh=math.radians(5)))
    rate = 0.85 * math.sin(math.radians(5)) * math.sqrt(9.81 / 0.02)
    run.robot._rig.estimate.liquid.liquid.swings[:, 1, 0] = rate
    assert run.tick() is Status.SUCCESS
    assert_undisturbed(run)
    assert run.robot.time < 5
    assert 0.8 * 5 < run.robot.summary().peak_slosh_deg < 5


def test_a_hazard_just_as_a_hand_over_begins_is_a_stop_and_no_fault(bench, monkeypatch):
    run, hand_over = bench(bt.MoveTo("Go", FAR)), Carrier._hand_over

    def preempted(carrier, state):
        if run.robot.time > 0.8:
            run.robot.stop("a hazard")
        hand_over(carrier, state)

    monkeypatch.setattr(Carrier, "_hand_over", preempted)
    assert run.tick() is Status.FAILURE
    assert (run.robot.summary().causes, run.robot.summary().faults) == (("a hazard",), ())


def test_a_stored_stop_along_the_path_can_be_fitted_again_though_it_has_more_knots(cup):
    problem, payload, joints = outset(cup, bt.RobotSettings(), real=False)
    planner = payload.planner(problem, joints, joints)
    mover = MovePlanner.for_still_liquid(MinimumTime(), planner)
    move = mover.plan(Lines(np.array([planner.target[:3], NEAR]), 0.2, 0.0)).move
    search, stored = SliceSearch(MinimumTime(), planner, move.reference), move.slices[25]
    gate = Gate(problem.plain(), planner.cell, move.joints, 0, move.liquid)
    liquid = gate.preview(stored.first, stored.rows[1:])
    start = Start(stored.rows[-3:], liquid, stored.stop.corridor)
    stops = path_stops(planner, move.reference, stored.last / 1000, problem, start)
    along = next(each.braking for each in stops if each.tame)
    found = search.find(gate, problem, stored.first, stored.rows, False, None, along)
    assert len(found.slice.stop.braking.times) == len(along.times) > len(found.guess.times)


def test_hand_overs_that_take_longer_than_a_slice_lasts_leave_stops_out_and_keep_up(
    bench, monkeypatch
):
    run, calls = bench(bt.MoveTo("Go", FAR)), calls_of(monkeypatch, Carrier, "_hand_over")
    clock = run.robot._rig.solver.clock
    punctual, stated = clock.wait, clock.allowance
    clock.wait = lambda due, charge: punctual(due, 45 if carrying(run) and calls else charge)
    clock.allowance = lambda work, count=1: stated(work, count * (15 if work is HAND_OVER else 1))
    assert run.tick() is Status.SUCCESS
    assert_undisturbed(run)
    run.trace().assert_safe()
    assert max(np.diff([state.committed.horizon for _, state in calls])) > 60
