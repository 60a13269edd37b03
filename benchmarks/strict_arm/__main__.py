"""The arm's process. It takes orders as lines of JSON on standard input, and answers each.

python -m benchmarks.strict_arm LOG HOST...
"""

from __future__ import annotations

import gc
import json
import select
import sys
import time

import numpy as np
from franky_sim.constants import DEFAULT_INITIAL_JOINT_POS
from franky_sim.mujoco_simulator import MujocoSimulator

from benchmarks.strict_arm.server import StrictServer
from benchmarks.strict_arm.servos import TICK, Even, Lagging, Physics

_UNDER_WAY = 0.01  # rad/s commanded of any joint


class Process:
    """Its public methods, but for `run`, are the orders."""

    def __init__(self, log: str, hosts: list[str]) -> None:
        simulator = MujocoSimulator().__enter__()
        # What is only drawn takes most of the time to load.
        for parent in simulator.scene.iter(), simulator._tpl_worldbody.iter():
            for element in list(parent):
                element[:] = [child for child in element if not _is_drawing(child)]
        robot = simulator.add_robot()
        simulator.start()
        robot.joint_velocity_control(np.zeros(7))
        simulator.step()  # the server expects there to be a state
        self._server = StrictServer(robot, hosts)
        self._server.physics = Physics(simulator, robot)
        self._server.init()
        self._log = open(log, "wb")  # noqa: SIM115
        self.reset({"delay": 0.005})

    def reset(self, servo: dict, joints=DEFAULT_INITIAL_JOINT_POS, patience=TICK, tick=TICK):
        """Start afresh, with no client. A tick lasts at least `tick` seconds."""
        server = self._server
        server.reset_state()
        server.gripper_server.reset_state()
        server.rest_at(joints)
        server.robot.set_load(0.0, (0.0,) * 3, (0.0,) * 9)
        self.carry(0.0)
        self.push((0, 0, 0), 0.0)
        self.servo(servo)
        server.patience, server.dropping, self._tick = patience, 0, tick
        self._reflexes: list[str] = []
        self._log.seek(0)
        self._log.truncate()

    def servo(self, servo: dict) -> None:
        self._server.servo = (Lagging if "gains" in servo else Even)(self._server.physics, **servo)

    def carry(self, mass: float) -> None:
        self._server.physics.carry(mass)

    def push(self, force, rise: float, after: float | None = None) -> None:
        """Press on the fingertips with a force that is reached in `rise` seconds.

        The push begins at once, or when the arm has been under way for `after` seconds of its own
        clock. That is the same place in a move however busy the machine is.
        """
        self._force, self._rise = np.array(force, dtype=float), max(rise, TICK)
        self._pushed_for, self._push_waits = -(after or 0.0), after is not None

    def drop(self, packets: int) -> None:
        self._server.dropping = packets

    def reflex(self) -> None:
        self._server.reflex("cartesian_reflex")

    def status(self) -> dict:
        self._log.flush()
        thresholds = {name: each.max() for name, each in vars(self._server.thresholds).items()}
        return {"host": self._server.hostname, "reflexes": self._reflexes, **thresholds}

    def run(self) -> None:
        server, due, error = self._server, time.monotonic(), None
        gc.freeze()
        while True:
            awake = server.tcp_connected or server.gripper_server.tcp_connected
            pause = max(due - time.monotonic(), 0.0) if awake or server.velocity.any() else 0.02
            if select.select([sys.stdin], [], [], pause)[0]:
                if not (line := sys.stdin.readline()):
                    return
                name, arguments = json.loads(line)
                print(json.dumps(getattr(self, name)(**arguments)), flush=True)
                continue
            due = max(due, time.monotonic() - self._tick / 4) + self._tick
            self._push_waits &= np.abs(server.velocity).max() < _UNDER_WAY
            self._pushed_for += 0.0 if self._push_waits else TICK
            server.push = np.clip(self._pushed_for / self._rise, 0.0, 1.0) * self._force
            server.process_commands()
            if server.error and server.error != error:
                self._reflexes.append(server.error)
            error = server.error
            if server.udp_connected:
                head = [server.tick, server.moving, server.lost, server.waited]
                row = [head, server.push, server.physics.joints, server.position]
                self._log.write(np.concatenate(row).tobytes())
            server.send_state()


def _is_drawing(element) -> bool:
    file = element.get("file", "")
    return element.get("class") == "visual" or ("_vis" in file and "finger" not in file)


if __name__ == "__main__":
    Process(sys.argv[1], sys.argv[2:]).run()
