"""The control box: turns commands of any mode into joint commands, and checks each one."""

from __future__ import annotations

import time

import numpy as np
import pinocchio
from franky_sim import franka_robot_protocol as protocol
from franky_sim.franka_robot_server import FrankaRobotServer
from franky_sim.franka_robot_state import FrankaRobotState
from franky_sim.franka_server import BaseCommand

from benchmarks.strict_arm import rules
from benchmarks.strict_arm.servos import TICK, Physics

_REFLEX_BRAKING = 10.0  # rad/s²
_Generator, _Mode = protocol.StateMotionGeneratorMode, protocol.RobotMode


def _flat(pose: pinocchio.SE3) -> list[float]:
    return pose.homogeneous.ravel(order="F").tolist()


class StrictServer(FrankaRobotServer):
    """Call `process_commands` and `send_state` once a tick.

    Attributes:
        patience: Seconds for which a tick waits for its command, before that counts as lost.
        dropping: How many of the next commands to lose on purpose.
        push: The force on the fingertips, in the world frame.
        waited: Seconds for which this tick did wait.
        lost: Commands lost in a row.
    """

    def __init__(self, robot, hostnames) -> None:
        self.physics: Physics
        self.servo = self.error = self._generator = self._command = None
        self.thresholds, self.push = rules.Thresholds(), np.zeros(3)
        self.patience, self.dropping, self.waited, self.lost, self.tick = TICK, 0, 0.0, 0, 0
        self.position, self.velocity, self.acceleration = np.zeros((3, 7))
        self._torque, self._twist, self._twist_rate = np.zeros(7), np.zeros(6), np.zeros(6)
        self._answered = False
        super().__init__(robot, hostnames)

    @property
    def moving(self) -> bool:
        return self._generator is not None

    def rest_at(self, joints) -> None:
        """Put the arm there, with no error."""
        self.physics.joints[:], self.physics.velocity[:] = joints, 0.0
        self.position, self.error = np.array(joints, dtype=float), None
        self.velocity, self.acceleration = np.zeros((2, 7))

    def reflex(self, error: str) -> None:
        """Abort the motion, and brake with no regard for what is carried."""
        self.error, motion = error, self.current_motion_id
        self.stop_motion(send_preemption_signal=False)
        if motion:
            self.reset_current_motion_id()
            self._reply(motion, protocol.MoveStatus.kReflexAborted)

    def start_motion(self, controller, generator, motion_id: int) -> None:
        if self.error:
            raise RuntimeError(f"no motion is possible after {self.error}")
        super().start_motion(controller, generator, motion_id)
        self._external = controller == protocol.MoveCommandControllerMode.kExternalController
        self._generator, self._answered, self.lost = _Generator[generator.name], False, 0

    def stop_motion(self, send_preemption_signal: bool = True) -> None:
        super().stop_motion(send_preemption_signal)
        if self.moving and not self.error:  # it holds the place that it has reached
            self.position = self.servo.resting_place(self.position)
        self._generator = None

    def send_state(self) -> None:
        self.tick += self.udp_connected
        super().send_state()

    def _reply(self, motion: int, status: protocol.MoveStatus) -> None:
        BaseCommand.send_response(self._tcp_socket, protocol.RobotCommand.kMove, motion, status)

    def _reset_state(self) -> None:
        super()._reset_state()
        self._generator, self.tick = None, 0

    def _pre_process_commands(self) -> None:
        self._command = None

    def _handle_udp_command(self, command_data: bytes) -> None:
        command = protocol.UDPCommand.from_bytes(command_data)
        if command.motion_generation_finished or command.torque_command_finished:
            super()._handle_udp_command(command_data)
        elif command.message_id == self.tick - 1:  # one that answers an older state is too late
            self._command = command

    def _post_process_commands(self) -> None:
        began = time.monotonic()
        while self._answered and self.moving and self._command is None:
            if time.monotonic() - began > self.patience:
                break
            time.sleep(1e-4)
            self._process_udp_commands()
        self.waited = time.monotonic() - began
        if self.dropping and self.moving:
            self._command, self.dropping = None, self.dropping - 1
        self._answered |= self._command is not None
        self.lost = self.lost + 1 if self.moving and self._answered and not self._command else 0
        self._advance()

    def _advance(self) -> None:
        pose, jacobian = self.physics.kinematics(self.position)
        if not self.moving:
            step = _REFLEX_BRAKING * TICK
            velocity = self.velocity - np.clip(self.velocity, -step, step)
        elif self._command is None or self._external:  # the robot extrapolates
            velocity = self.velocity + self.acceleration * TICK
        else:
            velocity = self._joint_velocity(self._command, pose, jacobian)
        acceleration = (velocity - self.velocity) / TICK
        position, jerk = self.position + velocity * TICK, (acceleration - self.acceleration) / TICK
        self._torque = jacobian[:3].T @ self.push
        if self.moving:
            error = rules.broken_limit(position, velocity, acceleration, jerk)
            error = error or self.thresholds.collision(self._torque, self._wrench)
            if self.lost > rules.MOST_LOST:
                error = "communication_constraints_violation"
            if error:
                self.reflex(error)
                self._advance()
                return
        twist = jacobian @ velocity
        self._twist, self._twist_rate = twist, (twist - self._twist) / TICK
        self.position, self.velocity, self.acceleration = position, velocity, acceleration
        self.servo.follow(position, velocity, self._torque, self.moving)

    def _joint_velocity(self, command, pose, jacobian) -> np.ndarray:
        if self._generator == _Generator.kJointVelocity:
            return np.array(command.dq_c)
        if self._generator == _Generator.kJointPosition:
            return (command.q_c - self.position) / TICK
        # With no elbow given, the robot picks the joints: here, by holding the third.
        elbow = command.elbow_c[0] if command.valid_elbow else self.position[2]
        step = np.zeros(7)
        if self._generator == _Generator.kCartesianVelocity:
            gap = [*np.multiply(command.O_dP_EE_c, TICK), elbow - self.position[2]]
            return np.linalg.solve(np.vstack([jacobian, np.eye(7)[2]]), gap) / TICK
        goal = np.reshape(command.O_T_EE_c, (4, 4), order="F")
        for _ in range(3):
            turn = 0.5 * np.cross(pose.rotation.T, goal[:3, :3].T).sum(axis=0)
            gap = [*(goal[:3, 3] - pose.translation), *turn, elbow - self.position[2] - step[2]]
            step += np.linalg.solve(np.vstack([jacobian, np.eye(7)[2]]), gap)
            pose, jacobian = self.physics.kinematics(self.position + step)
        return step / TICK

    @property
    def _wrench(self) -> np.ndarray:
        """libfranka counts a force from the environment as negative."""
        return np.concatenate([-self.push, np.zeros(3)])

    def _get_state_bytes(self) -> bytes:
        return self.robot_state.pack_state()

    @property
    def robot_state(self) -> FrankaRobotState:
        physics, hand, wrench = self.physics, self.robot.robot_parameters, self._wrench
        errors = [False] * 41
        if self.error:
            errors[rules.ERRORS[self.error]] = True
        commanded, tool = _flat(physics.kinematics(self.position)[0]), _flat(physics.tool)
        elbow = (self.position[2], -1.0)
        controllers = protocol.StateControllerMode
        controller = controllers.kJointImpedance if self.moving else controllers.kOther
        fields = dict(  # noqa: C408
            q=physics.joints, dq=physics.velocity,
            q_d=self.position, dq_d=self.velocity, ddq_d=self.acceleration,
            O_T_EE=_flat(physics.kinematics(physics.joints)[0]), O_T_EE_d=commanded,
            O_T_EE_c=commanded, O_dP_EE_d=self._twist, O_dP_EE_c=self._twist,
            O_ddP_EE_c=self._twist_rate, F_T_EE=tool, F_T_NE=tool,
            elbow=(physics.joints[2], -1.0), elbow_d=elbow, elbow_c=elbow,
            delbow_c=(self.velocity[2], 0.0), ddelbow_c=(self.acceleration[2], 0.0),
            m_ee=hand.ee_mass, F_x_Cee=hand.ee_com, I_ee=hand.ee_inertia,
            m_load=self.robot.m_load, F_x_Cload=self.robot.F_x_Cload, I_load=self.robot.I_load,
            tau_ext_hat_filtered=self._torque, O_F_ext_hat_K=wrench,
            joint_contact=1.0 * (np.abs(self._torque) > self.thresholds.lower_torque),
            cartesian_contact=1.0 * (np.abs(wrench) > self.thresholds.lower_force),
            errors=errors, reflex_reason=errors, control_command_success_rate=1.0,
            robot_mode=_Mode.kReflex if self.error else _Mode.kMove if self.moving else _Mode.kIdle,
            motion_generator_mode=self._generator if self.moving else _Generator.kIdle,
            controller_mode=(
                controllers.kExternalController if self.moving and self._external else controller
            ),
        )  # fmt: skip
        # Lists pack several times quicker than arrays.
        lists = {name: each.tolist() for name, each in fields.items() if hasattr(each, "tolist")}
        return FrankaRobotState(**fields | lists)


def _set_thresholds(command, server: StrictServer) -> None:
    nominal = (
        getattr(command, f"{side}_{kind}_thresholds_nominal")
        for kind in ("torque", "force")
        for side in ("lower", "upper")
    )
    if not server.moving:
        server.thresholds = rules.Thresholds(*map(np.array, nominal))
    command.reply(int(server.moving))


def _recover(command, server: StrictServer) -> None:
    server.error = None
    command.reply(protocol.AutomaticErrorRecoveryStatus.kSuccess)


# franky-sim only acknowledges these two.
protocol.SetCollisionBehaviorCommand.handle = _set_thresholds
protocol.AutomaticErrorRecoveryCommand.handle = _recover
