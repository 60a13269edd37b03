import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import Trace
from py_trees.common import Status

import bt_estop as bt
from benchmarks.cases import CUP, on_arm
from benchmarks.outside import Liquid, Recording
from benchmarks.tame_stops import BEST_KNOWN
from benchmarks.trials import ran, stopped
from bt_estop.arm.chain import Chain
from bt_estop.planning.stop.corridor import TIMES, Corridor
from bt_estop.safety.corners import Corners

STOP = "stop --twist 0 0.2 0 0 0 0 --cylinder 0.04 0.1 --json"


def with_settings(scenario, **changes):
    return replace(scenario, settings=replace(scenario.settings, **changes))


@pytest.mark.parametrize(("twist", "best"), BEST_KNOWN.values(), ids=list(BEST_KNOWN))
def test_a_stop_is_tame_tolerant_and_near_the_best_known(twist, best):
    with stopped(replace(on_arm(), twist=twist)) as trial:
        verdict, own, speed = trial.stressed(), trial.summary, Trace(trial.trace).speed
    assert (speed - np.minimum.accumulate(speed)).max() < 0.06, "it gathers speed again"
    assert verdict.faults == own.warnings == ()
    assert verdict.stop_time <= 1.17 * best
    assert own.stray == pytest.approx(verdict.stray, abs=2e-4)
    assert verdict.worst_deg - 0.1 <= own.worst_slosh_deg <= 5


def test_ideal_takes_the_set_up_as_exact_and_is_still_tame():
    with stopped(on_arm(ideal=True)) as trial:
        verdict = trial.stressed()
    assert verdict.stop_time <= 0.32
    assert [fault.split("° ")[1] for fault in verdict.faults] == ["at a corner"]


def test_stray_is_the_users_to_set():
    with stopped(with_settings(on_arm(), stray=0.003)) as trial:
        assert 0.002 < trial.stressed().stray <= 0.003


class Towards:
    def check(self, situation):
        return bt.Alarm("a hand", (1.0, 0.0, 0.0)) if situation.elapsed > 0.6 else None


@pytest.mark.parametrize("hazard", [bt.Elapsed(0.3), bt.Elapsed(1.213), Towards()])
def test_a_stop_keeps_to_a_path_that_turns_a_corner(hazard):
    def move():
        return bt.MoveThrough("Go", [(0.6, 0.0, 0.3), (0.45, 0.0, 0.3)], blend=0.03)

    settings = bt.RobotSettings()
    guard = bt.EmergencyStop("Guard", move(), [hazard])
    with ran(move(), CUP, settings) as whole, ran(guard, CUP, settings) as trial:
        assert trial.stressed(whole).faults == trial.summary.warnings == ()


def test_a_stream_stops_on_the_path_that_it_would_have_taken():
    class Arc(bt.StreamingTransport):
        def set_point(self, time):
            angle = 1.5 * time
            return (
                None
                if time > 1.2
                else (0.45 + 0.15 * np.cos(angle), 0.2 - 0.15 * np.sin(angle), 0.3)
            )

    settings, guard = bt.RobotSettings(), bt.EmergencyStop("Guard", Arc("Arc"), [bt.Elapsed(1.1)])
    with ran(Arc("Arc"), CUP, settings) as whole, ran(guard, CUP, settings) as trial:
        assert trial.stressed(whole).faults == ()


def test_a_wall_that_leaves_no_tame_stop_gets_a_safe_one_and_that_is_said():
    scenario = replace(on_arm(), twist=(0.3, 0.3, 0, 0, 0, 0), walls=(((0, 1, 0), 0.04),))
    with stopped(scenario) as trial:
        assert trial.verdict().faults == trial.summary.faults == ()
        assert trial.travel(np.array([0, 1, 0])) <= 0.0405
        assert 0.01 < trial.summary.stray < 0.06
        # The first stop may be only the least bad, and be replaced. The one played must be safe.
        assert trial.recording.worst_slosh(Liquid(0.04, 0.1)) <= 5
        assert trial.summary.warnings[-1].startswith("the stop was not tame: it strayed")


def test_the_tolerance_combines_with_a_range_of_fills():
    cup = bt.Container(bt.Cylinder(0.04), 0.04, max_slosh=0.1, fill_range=(0.03, 0.05))
    with stopped(on_arm(cup)) as trial:
        recording = trial.recording
    for fill in (0.03, 0.05):
        filled = replace(
            recording, position=recording.position + (fill - 0.04) * recording.turn[:, :, 2]
        )
        assert filled.worst_slosh(Liquid(0.04, fill)) <= math.degrees(0.1)


@pytest.mark.parametrize("lag", [0.002, 0.0035])
def test_lagging_joints_do_not_depend_on_how_the_ticks_are_batched(lag):
    chain, corners = (
        Chain.arm("panda", bt.Mount()),
        Corners.of(CUP, 8, 0, bt.Tolerance(lag=lag)),
    )
    joints = bt.RobotSettings().joints + np.outer(np.linspace(0, 0.3, 200) ** 3, np.arange(7))
    state = corners.still(chain, joints[0])
    whole, parts = corners.run(chain, joints, state)[1], []
    for first in range(0, 198, 3):
        state, part = corners.run(chain, joints[first : first + 5], state)
        parts.append(part)
    assert np.concatenate(parts) == pytest.approx(whole, abs=1e-7)


def test_a_corridor_from_earlier_on_joins_the_one_that_follows():
    chain, joints = Chain.free(), np.outer(np.arange(-1, 37) / 1000, [0.5, 0, 0, 0, 0, 0])
    corridor = Corridor.of(chain, joints[-3:]).earlier(chain, joints)
    assert corridor.points[:, 0] == pytest.approx(0.5 * TIMES)


@pytest.mark.parametrize("tolerance", ["-0.1 0 0", "0 nan 0", "0 0 inf", "0 0 2"])
def test_a_tolerance_that_makes_no_sense_is_refused(command, tolerance):
    status, _, error = command(STOP, "--max-slosh-deg 5 --tolerance", tolerance)
    assert status == 2
    assert "tolerance" in error


def test_a_wide_tolerance_slows_the_transport(tmp_path):
    times = []
    for tolerance in (bt.Tolerance(), bt.Tolerance(radius=0.2, surface=0.06, lag=0.02)):
        with bt.Robot(CUP, bt.RobotSettings(tolerance=tolerance), clock="virtual") as robot:
            assert bt.run(bt.MoveTo("Go", (0.6, 0.1, 0.3)), robot) is Status.SUCCESS
            times.append(robot.time)
        assert robot.summary().worst_slosh_deg <= 5
    assert times[1] > 1.1 * times[0]


def test_on_a_tilted_base_the_container_is_carried_level_and_stops_unspilled(tmp_path):
    tilt, trace = math.radians(3), tmp_path / "t.csv"
    settings = bt.RobotSettings(base_tilt=(0.0, tilt))
    with bt.Robot(CUP, settings, clock="virtual", trace=trace) as robot:
        bt.run(bt.EmergencyStop("G", bt.MoveTo("Go", (0.5, -0.3, 0.3)), [bt.Elapsed(0.7)]), robot)
    recording = Recording.read(trace)
    assert recording.position[0] == pytest.approx(
        [
            0.6 * math.cos(tilt) + 0.3 * math.sin(tilt),
            0.2,
            0.3 * math.cos(tilt) - 0.6 * math.sin(tilt),
        ],
        abs=1e-5,
    )
    assert Trace(trace).speed[Trace(trace).hazard] > 0.3
    assert robot.summary().faults == ()


def test_a_limit_past_the_model_warns_and_an_empty_cup_stops_sooner(command, caplog):
    status, figures, error = command(STOP, "--max-slosh-deg 25")
    assert status == 0
    assert error.count("past the 15°") == 1
    assert "past the 15°" in figures["warnings"][0]
    with bt.Robot(replace(CUP, max_slosh=0.4), clock="virtual"):
        assert "past the 15°" in caplog.records[-1].getMessage()
    full, empty = (
        command(STOP.replace("0.1", fill), "--max-slosh-deg 5")[1] for fill in ("0.1", "0")
    )
    assert empty["stop_time"] < full["stop_time"] / 2
    assert (empty["faults"], empty["max_slosh_deg"]) == ([], None)


def test_the_report_of_an_empty_cup_opens_whole(tmp_path):
    trace, page = tmp_path / "t.csv", tmp_path / "t.html"
    with bt.Robot(bt.Container(bt.PRESETS["mug"], 0.0), clock="virtual", trace=trace) as robot:
        bt.run(bt.MoveTo("Go", (0.6, 0.19, 0.3)), robot)
    assert not bt.write_report(trace, page)
    assert "Carrying: cylinder, empty" in page.read_text("utf-8")
