"""Serve the stand-in on real rclpy, at 500 Hz. Run it under `.ci/loopback`.

Each line of standard input is a JSON object of settings to change, and is answered once that is
done. It ends with its input. The settings, beside those of the command line:

    active, rejecting, scaling  as the real one may be
    announce                    whether `scaling` shows in its state, and with `slider` as on a UR
    lose                        the number of the next messages to lose
    lose_every                  lose one in so many
    transit                     seconds for which messages and requests are held up
    silent                      publish no joint states
    unheard                     publish no controller state, but go on playing
    states_every, jitter        cycles between joint states; the most seconds that a stamp is late
    wrapped                     report joints within ±π, as a Kinova does
    name, states_topic          those of its node and its joint states; only on the command line
    pushed                      radians by which something else moves the first joint
    save                        a file for `times`, `commands` and `joints` of every cycle so far

Where control_msgs is not installed, its `controller_state` is a JointTrajectory of two points, the
reference and the feedback. The first has the speed scaling factor as its effort.
"""

from __future__ import annotations

import argparse
import contextlib
import gc
import json
import math
import os
import queue
import sys
import threading
import time
from collections import deque
from typing import Any

import numpy as np
import rclpy
from rcl_interfaces.srv import GetParameters
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from benchmarks.stand_in.model import Controller, Message, objection

try:
    from control_msgs.msg import JointTrajectoryControllerState as ControllerState
except ImportError:
    ControllerState = JointTrajectory

PERIOD = 2_000_000  # ns
_STATUS_EVERY = 5  # cycles, so 100 Hz as on a UR with Humble
_SMOOTHING_SHARE = 2 / 7  # of the lag that is a first-order one; the rest is a delay


class StandIn:
    """The controller and the arm."""

    def __init__(self, joints: list[str], start: list[float], settings: dict[str, Any]) -> None:
        self.settings = {"active": True, "scaling": 1.0, "transit": 0.0, "lose": 0} | settings
        self._controller = Controller(joints, np.array(start), PERIOD)
        self._state = np.array([start, np.zeros(len(start))])
        self._log: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._commands = deque([(0, np.array(start))], maxlen=150)
        self._inbox: deque[tuple[float, Any]] = deque()
        self._received, self._reported = 0, 0.0
        self._random = np.random.default_rng(0)

        self._node = node = rclpy.create_node(settings.get("name", "joint_trajectory_controller"))
        given = {"joints": joints, "command_interfaces": ["position"], "update_rate": 500}
        given["speed_scaling.initial_scaling_factor"] = 1.0
        given["speed_scaling.state_interface"] = "speed_scaling/speed_scaling_factor"
        for name, value in (given | self.settings.get("parameters", {})).items():
            node.declare_parameter(name, value)
        lossy = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._topic = node.create_subscription(JointTrajectory, "~/joint_trajectory", print, lossy)
        self._services = [each for each in node.services if "list" in each.srv_name]
        self._services += [each for each in node.services if each.srv_type is GetParameters]
        topic = settings.get("states_topic", "joint_states")
        self._states = node.create_publisher(JointState, topic, 10)
        self._status = node.create_publisher(ControllerState, "~/controller_state", 1)
        slider = "speed_scaling_state_broadcaster/speed_scaling"
        self._slider = settings.get("slider", True) and node.create_publisher(Float64, slider, 1)

    def order(self, settings: dict[str, Any]) -> None:
        """See the module."""
        self.settings |= settings
        self._reported = 0.0
        if "save" in settings:
            times, commands, joints = zip(*self._log, strict=True)
            np.savez(settings["save"], times=times, commands=commands, joints=joints)

    def cycle(self, now: int) -> None:
        """Read the arm, take any message, command the arm, and publish."""
        settings, controller = self.settings, self._controller
        self._serve(now)
        self._follow(now)
        controller.scaling = settings["scaling"]
        if not settings["active"]:
            controller.drop()
        self._commands.append((now + PERIOD, controller.cycle(now, PERIOD, self._state)))
        self._log.append((now, self._commands[-1][1], self._state[0]))
        self._publish(now)

    def _serve(self, now: int) -> None:
        due = time.monotonic() + self.settings["transit"]
        while taken := self._topic.handle.take_message(JointTrajectory, False):
            self._inbox.append((due, taken[0]))
        for service in self._services:
            request, header = service.handle.service_take_request(service.srv_type.Request)
            if header is not None:
                self._inbox.append((due, (service, request, header)))
        while self._inbox and self._inbox[0][0] <= time.monotonic():
            if isinstance(item := self._inbox.popleft()[1], tuple):
                service, request, header = item
                service.send_response(
                    service.callback(request, service.srv_type.Response()), header
                )
            else:
                self._receive(item, now)

    def _receive(self, trajectory: Any, now: int) -> None:
        settings, self._received = self.settings, self._received + 1
        if settings["lose"] or self._received % settings.get("lose_every", math.inf) == 0:
            settings["lose"] = max(settings["lose"] - 1, 0)
            return
        points, stamp = trajectory.points, trajectory.header.stamp
        message = Message(
            stamp.sec * 10**9 + stamp.nanosec,
            list(trajectory.joint_names),
            [it.time_from_start.sec * 10**9 + it.time_from_start.nanosec for it in points],
            [[*filter(len, (it.positions, it.velocities, it.accelerations))] for it in points],
            any(len(it.effort) for it in points),
        )
        why = objection(message, self._controller.joints, now)
        if why := why or (settings.get("rejecting") and "it was told to reject everything"):
            self._node.get_logger().error(why)
        else:
            self._controller.take(message)

    def _follow(self, now: int) -> None:
        """Each joint goes toward where it was told to be a while ago."""
        lags = np.broadcast_to(self.settings["lag"], len(self._state[0]))
        times, commands = zip(*self._commands, strict=True)
        kept = int(lags.max() * 1e9 / PERIOD) + 3
        ago, rows = (np.array(times[-kept:]) - now) / 1e9, np.array(commands[-kept:]).T
        delays, smoothing = (1 - _SMOOTHING_SHARE) * lags, _SMOOTHING_SHARE * lags
        target = np.array([np.interp(-it, ago, row) for it, row in zip(delays, rows, strict=True)])
        target[0] += self.settings.get("pushed", 0.0)
        change = (target - self._state[0]) * PERIOD / (PERIOD + 1e9 * smoothing)
        self._state = np.array([self._state[0] + change, change * 1e9 / PERIOD])

    def _publish(self, now: int) -> None:
        settings, controller, joints = self.settings, self._controller, self._state[0]
        scaling = float(settings["scaling"]) if settings.get("announce", True) else 1.0
        if settings.get("wrapped"):
            joints = (joints + math.pi) % math.tau - math.pi
        if not settings.get("silent") and len(self._log) % settings.get("states_every", 1) == 0:
            state = JointState(name=controller.joints[::-1], position=joints[::-1].tolist())
            late = round(1e9 * settings.get("jitter", 0.0) * self._random.random())
            state.header.stamp.sec, state.header.stamp.nanosec = divmod(now + late, 10**9)
            self._states.publish(state)
        heard = settings["active"] and not settings.get("unheard")
        if heard and len(self._log) % _STATUS_EVERY == 0:
            positions, velocities = controller.reference().tolist()
            reference = JointTrajectoryPoint(positions=positions, velocities=velocities)
            feedback = JointTrajectoryPoint(positions=joints.tolist())
            status = ControllerState(joint_names=controller.joints)
            if ControllerState is JointTrajectory:
                reference.effort, status.points = [scaling], [reference, feedback]
            else:
                status.reference, status.feedback = reference, feedback
                status.speed_scaling_factor = scaling
            status.header.stamp.sec, status.header.stamp.nanosec = divmod(now, 10**9)
            self._status.publish(status)
        if self._slider and time.monotonic() > self._reported + 0.01:
            self._reported = time.monotonic()
            self._slider.publish(Float64(data=100.0 * scaling))


def main() -> None:
    """A cycle that comes late is made up for with its own time, as on a real-time computer."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--joints", nargs="+", required=True)
    parser.add_argument("--start", nargs="+", type=float, required=True)
    parser.add_argument("--settings", type=json.loads, default={"lag": 0.035})
    arguments = parser.parse_args()
    rclpy.init(args=["--ros-args", "--disable-stdout-logs"])
    arm = StandIn(arguments.joints, arguments.start, {"lag": 0.035} | arguments.settings)
    orders: queue.Queue[str] = queue.Queue()
    reader = threading.Thread(target=lambda: [*map(orders.put, sys.stdin)], daemon=True)
    reader.start()
    gc.disable()
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
    print("ready", flush=True)
    now = time.time_ns()
    while reader.is_alive() or not orders.empty():
        now += PERIOD
        time.sleep(max(now - time.time_ns(), 0) / 1e9)
        arm.cycle(now)
        while not orders.empty():
            arm.order(json.loads(orders.get()))
            print("done", flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
