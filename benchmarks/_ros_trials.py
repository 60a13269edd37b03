"""The `ros` benchmark's two processes: `STOPS SECONDS` is the arm, and `publish` its sensors."""

from __future__ import annotations

import json
import resource
import select
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from py_trees.decorators import Repeat
from py_trees.trees import BehaviourTree
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool

import bt_estop as bt


def publish() -> None:
    """A button at 1 kHz and a scan at 40 Hz. Each line read sets one off, or clears both."""
    rclpy.init()
    node = rclpy.create_node("sensors")
    button = node.create_publisher(Bool, "/estop", 10)
    scanner = node.create_publisher(LaserScan, "/scan", rclpy.qos.qos_profile_sensor_data)
    limits = {"angle_min": -2.356, "angle_increment": 0.004363, "range_max": 20.0}
    scans = [LaserScan(ranges=[distance] * 1080, **limits) for distance in (4.0, 1.0)]
    trouble, beat, began = "", 0, time.monotonic()
    while True:
        beat += 1
        told = select.select([sys.stdin], [], [], max(began + beat / 1000 - time.monotonic(), 0))[0]
        if told and not (trouble := sys.stdin.readline()):
            return
        sent = time.monotonic()
        if told or beat % 25 == 0:
            scan = scans[trouble == "scan\n"]
            scan.header.stamp = node.get_clock().now().to_msg()
            scanner.publish(scan)
        button.publish(Bool(data=trouble == "button\n"))
        if told:
            print(sent, flush=True)


class Trial:
    """The arm going to and fro under both topics."""

    def __init__(self, robot: bt.Robot, sensors: subprocess.Popen) -> None:
        self.robot, self.sensors = robot, sensors
        moves = bt.MoveThrough("Carry", [(0.55, -0.3, 0.3), (0.55, 0.3, 0.3)], speed=0.3)
        hazards = [bt.Flag("button.data"), bt.Scan("scan", radius=1.5)]
        self.guard = bt.EmergencyStop(
            "Guard", Repeat("Again", moves, -1), hazards, resume_after=0.1
        )
        topics = {
            "button": bt.Subscription("/estop", "std_msgs/Bool"),
            "scan": bt.Subscription("/scan", "sensor_msgs/LaserScan"),
        }
        self.tree = BehaviourTree(bt.RosBridge("ROS", self.guard, topics))
        self.tree.setup(robot=robot)

    def tick(self, seconds: float, until=lambda: False) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end and not until():
            self.tree.tick()
            time.sleep(0.01)

    def tell(self, trouble: str) -> None:
        print(trouble, file=self.sensors.stdin, flush=True)

    def stop(self, trouble: str, after: float) -> float | None:
        """The robot time at which `trouble` was published, if the arm was then under way."""
        self.tick(5, lambda: not self.robot.at_rest)
        self.tick(after)
        here = self.robot.position
        self.tick(0.02)
        moving = self.guard.alarm is None and np.linalg.norm(self.robot.position - here) > 1e-3
        self.tell(trouble)
        self.tick(5, lambda: self.guard.state == "waiting")
        self.tell("clear")
        sent, _ = (float(self.sensors.stdout.readline()) for _ in range(2))
        if self.robot.fault:  # the machine held the solver up
            self.guard.reset()
        self.tick(5, lambda: self.guard.alarm is None)
        # Robot time is rounded down to a tick, so the least of many differences is the offset.
        clocks = [(self.robot.time, time.monotonic()) for _ in range(3000)]
        return sent - min(wall - robot for robot, wall in clocks) if moving else None


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main(stops: int, seconds: float) -> None:
    """Print the tables."""
    random, pipe = np.random.default_rng(0), subprocess.PIPE
    command = [sys.executable, "-m", "benchmarks._ros_trials", "publish"]
    with tempfile.TemporaryDirectory() as scratch:
        with (
            bt.Robot(bt.load("lissajous").container, trace=Path(scratch, "t.csv")) as robot,
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as sensors,
        ):
            trial = Trial(robot, sensors)
            trial.tick(30, lambda: not robot.at_rest)
            trial.tick(min(seconds, 10))
            before = _megabytes()
            trial.tick(seconds)
            after, calm = _megabytes(), robot.summary()
            troubles = ["button", "scan"] * (stops // 2)
            sent = [trial.stop(each, random.uniform(0.8, 1.6)) for each in troubles]
            trial.tree.shutdown()
        events = list(map(json.loads, Path(scratch, "t.csv.events.jsonl").read_text().splitlines()))
    rests = [each for each in events[1:] if each["event"] == "rest" and each["reaction_ms"]]
    alarms = np.array([each["t"] - each["stop_time"] for each in rests])
    delays: dict[str, list[float]] = {"button": [], "scan": []}
    for trouble, moment in zip(troubles, sent, strict=True):
        if moment is not None:
            index = np.abs(alarms - moment).argmin()
            delays[trouble].append(1e3 * (alarms[index] - moment) + rests[index]["reaction_ms"])
    print("| From publishing to the first braking command | Stops | Median (ms) | Longest (ms) |")
    print("| --- | --- | --- | --- |")
    for trouble, row in delays.items():
        print(f"| A {trouble} | {len(row)} | {np.median(row):.1f} | {max(row):.1f} |")
    print(
        f"\nCarrying for {seconds:g} s under a button at 1 kHz and a scan of 1,080 rays at 40 Hz: "
        f"{calm.stops} stops, {len(calm.faults)} faults, and resident memory from {before:.1f} to "
        f"{after:.1f} MB. Over the whole run: {robot.summary().peak_slosh_deg:.2f}° of slosh, "
        f"and these faults: {'; '.join(robot.summary().faults) or 'none'}."
    )
    if calm.stops or robot.summary().faults:
        raise SystemExit("the arm stopped or faulted with no trial's hazard")


if __name__ == "__main__":
    publish() if sys.argv[1] == "publish" else main(int(sys.argv[1]), float(sys.argv[2]))
