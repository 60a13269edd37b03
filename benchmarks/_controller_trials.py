"""Stops of a UR5e through a trajectory controller, judged in the joints that it reports.

`python -m benchmarks._controller_trials STOPS [COMMAND…]` runs under `.ci/loopback`. The controller
is the stand-in, unless a command is given that starts another. That gets a URDF, the joints' names
and their positions, and is to print a line when it is ready.
"""

from __future__ import annotations

import contextlib
import json
import logging
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from py_trees.composites import Sequence
from py_trees.decorators import Repeat
from scipy.interpolate import CubicSpline

import bt_estop as bt
from benchmarks import public_arms
from benchmarks.cases import CUP
from benchmarks.outside import Liquid, Recording
from benchmarks.stand_in.process import ROOT, Process, Truth, stand_in
from bt_estop.arm.servo import smoothed
from bt_estop.cli.main import main as command_line
from bt_estop.files.kinds import events_path

START = (0.0, -np.pi / 2, np.pi / 2, -np.pi / 2, -np.pi / 2, 0.0)
JOINTS = public_arms.ARMS["ur5e"].joints
LIQUID = Liquid(0.04, 0.1)
_ENDS = ((0.5, -0.4, 0.35), (0.5, 0.4, 0.3))


def settings(**more: object) -> bt.RobotSettings:
    """The UR5e, through ROS."""
    return bt.RobotSettings(urdf=public_arms.urdf("ur5e"), host="ros", joints=START, **more)


def to_and_fro(hazard: bt.Hazard) -> bt.EmergencyStop:
    """At full speed, for ever."""
    moves = [bt.MoveTo(f"move {number}", end) for number, end in enumerate(_ENDS)]
    task = Repeat("Again", Sequence("Moves", True, moves), -1)
    return bt.EmergencyStop("Guard", task, [hazard], resume_after=0.3)


class Strikes:
    """Fires at a random moment of fast motion, and has the robot stopped after `count` times."""

    def __init__(self, count: int, robot: bt.Robot) -> None:
        self.speeds: list[float] = []
        self._count, self._robot, self._random = count, robot, np.random.default_rng(21)
        self._top, self._left, self._armed = 0.2, 1.0, True

    def check(self, situation: bt.Situation) -> bt.Alarm | None:
        speed = float(np.linalg.norm(situation.velocity))
        self._top, self._armed = max(self._top, speed), self._armed or self._robot.at_rest
        self._left -= 0.01 * (self._armed and speed > self._top / 2)
        if len(self.speeds) == self._count and self._robot.at_rest:
            signal.raise_signal(signal.SIGINT)
        if self._left > 0 or len(self.speeds) == self._count:
            return None
        self._left, self._armed = self._random.uniform(0.05, 0.9), False
        self.speeds.append(speed)
        return bt.Alarm("a trial")


def in_true_joints(times: np.ndarray, joints: np.ndarray) -> Recording:
    """The cup's motion on each millisecond, from joints at `times` in ns."""
    since = (times - times[0]) / 1e6
    rows = CubicSpline(since, joints)(np.arange(since[-1]))
    judge = public_arms.judge_of("ur5e")
    origins, turns = judge.chain(rows)
    position, turn = origins[-1] + 0.15 * turns[:, :, 2], turns * [1, -1, -1]
    return Recording(np.zeros(len(rows), bool), position, turn, rows, judge)


def peak_acceleration(times: np.ndarray, commands: np.ndarray) -> float:
    """Of any joint from cycle to cycle. A step of 0.1 mrad adds 25 rad/s²."""
    since = ((times - times[0]) / 1e9)[:, None]
    velocity = np.diff(commands, axis=0) / np.diff(since, axis=0)
    return float(np.abs(np.diff(velocity, axis=0) / ((since[2:] - since[:-2]) / 2)).max())


def slosh_in(truth: Truth, damped: bool = False) -> float:
    """Peak degrees by the outside judge, whose pendulum is only `damped` on request."""
    return replace(in_true_joints(truth.times, truth.joints), damped=damped).slosh(LIQUID)


class _Other:
    """Another controller, on mock hardware: each state is the last cycle's command.

    That has no servo, so the commands are passed through the stand-in's afterwards.
    """

    def __init__(self, path: Path, listener: subprocess.Popen[bytes]) -> None:
        self._path, self._listener = path, listener

    def truth(self) -> Truth:
        self._listener.communicate()
        times, joints = np.load(self._path).values()
        steps = np.diff(times)
        whole = steps < 1.5 * np.median(steps)  # over a gap, the last cycle's time is not known
        times, commands = times[:-1][whole], joints[1:][whole]
        even = np.arange(times[0], times[-1], 10**6)
        rows = CubicSpline((times - times[0]) / 1e6, commands)((even - times[0]) / 1e6)
        joints = rows[0] + smoothed(rows - rows[0], 0.01)
        return Truth(times, commands, CubicSpline(even - times[0], joints)(times - times[0]))


def _listen(path: str) -> None:
    import rclpy
    from sensor_msgs.msg import JointState

    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    handle = rclpy.create_node("listener").create_subscription(JointState, "joint_states", id, 5000)
    times, rows = [], []
    while not select.select([sys.stdin], [], [], 0.2)[0]:  # until it is closed
        while taken := handle.handle.take_message(JointState, False):
            state, stamp = taken[0], taken[0].header.stamp
            rows.append([state.position[state.name.index(name)] for name in JOINTS])
            times.append(stamp.sec * 10**9 + stamp.nanosec)
            if len(times) == 1:
                print("listening", flush=True)
    np.savez(path, times, rows)


@contextlib.contextmanager
def _controller(command: list[str], folder: Path) -> Iterator[Process | _Other]:
    if not command:
        with stand_in(JOINTS, START) as process:
            yield process
        return
    words = [public_arms.files("ur5e")["file"], ",".join(JOINTS), ",".join(map(repr, START))]
    with subprocess.Popen([*command, *words], stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        listen = _call(f"_listen({str(folder / 'heard.npz')!r})")
        with subprocess.Popen(
            listen, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as heard:
            try:
                heard.stdout.readline()
                yield _Other(folder / "heard.npz", heard)
            finally:
                heard.kill()
                other.terminate()


def _call(code: str) -> list[str]:
    return [sys.executable, "-c", f"from benchmarks import _controller_trials as it; it.{code}"]


def _stops(command: list[str], folder: Path, count: int, calibration: Path | None) -> list[object]:
    trace = folder / "trace.csv"
    with _controller(command, folder) as controller:
        with bt.Robot(CUP, settings(calibration=calibration), trace=trace) as robot:
            bt.run(to_and_fro(strikes := Strikes(count, robot)), robot, time_limit=20.0 * count)
        truth = controller.truth()
    events = map(json.loads, events_path(trace).read_text().splitlines())
    rests = [each for each in events if each.get("event") == "rest" and each["reaction_ms"]]
    summary = robot.summary()
    if not (rests and strikes.speeds):
        raise RuntimeError(f"nothing was stopped: {summary}")
    reactions, times = np.transpose([(it["reaction_ms"], it["stop_time"]) for it in rests])
    others = [each for each in summary.causes if each != "a trial" and "SIGINT" not in each]
    return [
        "Calibrated" if calibration else "Gentle", len(strikes.speeds),
        f"{max(strikes.speeds):.2f} m/s", f"{np.median(reactions):.0f}, {reactions.max():.0f} ms",
        f"{times.max():.2f} s", f"{slosh_in(truth, True):.2f}°", f"{slosh_in(truth):.2f}°",
        f"{peak_acceleration(truth.times, truth.commands):.1f} rad/s²",
        "; ".join([*others, *summary.faults]) or "None",
    ]  # fmt: skip


def carry_until_killed(calibration: str | None) -> None:
    """Print a line when the first move is at its top speed."""
    speeds = [0.0]

    def fast(situation: bt.Situation) -> bool:
        speeds.append(float(np.linalg.norm(situation.velocity)))
        if 0.3 < speeds[-1] < speeds[-2]:
            print("fast", flush=True)
        return False

    with bt.Robot(CUP, settings(calibration=calibration)) as robot:
        bt.run(to_and_fro(bt.Predicate(fast)), robot, time_limit=30.0)


def killed(controller: Process | _Other, calibration: Path | None) -> Recording:
    """The cup's true motion, from a process that gets SIGKILL at top speed. Marked from then."""
    code = f"carry_until_killed({calibration and str(calibration)!r})"
    with subprocess.Popen(_call(code), cwd=ROOT, stdout=subprocess.PIPE) as victim:
        assert victim.stdout.readline() == b"fast\n"
        victim.kill()
    moment = time.time_ns()
    time.sleep(2.0)
    truth = controller.truth()
    recording = in_true_joints(truth.times, truth.joints)
    stopping = np.arange(len(recording.position)) >= (moment - truth.times[0]) / 1e6
    return replace(recording, stopping=stopping)


def main(count: int, command: list[str]) -> None:
    """Print the tables."""
    logging.disable(logging.WARNING)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), public_arms.files("ur5e")
        calibration = folder / "arm.yaml"
        with _controller(command, folder), contextlib.redirect_stdout(sys.stderr):
            arm = ["--urdf", files["file"], "--flange", "tool0", "--joint-limits"]
            words = ["calibrate", "--robot", "ros", "--yes", "--output", str(calibration), *arm]
            assert command_line([*words, files["joint_limits"]]) == 0
        rows = [_stops(command, folder, count, each) for each in (None, calibration)]
        header = [
            "", "Stops", "From up to", "Reaction: median, longest", "Longest stop", "Slosh",
            "With no damping", "Peak commanded acceleration", "Other stops and faults",
        ]  # fmt: skip
        for row in (header, ["---"] * len(header), *rows):
            print(f"| {' | '.join(map(str, row))} |")
        with _controller(command, folder) as controller:
            recording = killed(controller, calibration)
        (stop,) = recording.stops
        speed = 1e3 * np.linalg.norm(np.diff(recording.position, axis=0)[stop.start])
        print(
            f"\nKilled at {speed:.2f} m/s, it is at rest {len(stop) / 1000:.2f} s later, with "
            f"{recording.slosh(LIQUID):.2f}° of slosh."
        )
    if any(row[1] != count or row[-1] != "None" for row in rows):
        raise SystemExit("the arm stopped or faulted with no trial's hazard")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
