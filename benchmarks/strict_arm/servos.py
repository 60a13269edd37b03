"""How the joints follow their commands. Each servo moves the arm on by one tick."""

from __future__ import annotations

from collections import deque

import mujoco
import numpy as np
import pinocchio

TICK = 0.001


class Physics:
    """franky-sim's MuJoCo arm, and its kinematics."""

    def __init__(self, simulator, robot) -> None:
        from franky_sim.urdf import FR3_URDF

        self.robot, self.model, self.data = robot, simulator.model, simulator.data
        self._chain = pinocchio.buildModelFromXML(FR3_URDF)
        flange = self._chain.frames[self._chain.getFrameId("link8")]
        self.tool = pinocchio.SE3(pinocchio.rpy.rpyToMatrix(0, 0, -np.pi / 4), np.zeros(3))
        self.tool.translation = np.array([0, 0, 0.1034])
        self._tip = self._chain.addFrame(
            pinocchio.Frame("tip", flange.parentJoint, flange.placement * self.tool, flange.type)
        )
        self._scratch = self._chain.createData()
        self._hand = self.model.body("robot0_hand")
        self._hand_mass = float(self._hand.mass[0])
        self.joints, self.velocity = self.data.qpos[:7], self.data.qvel[:7]  # views

    def kinematics(self, joints: np.ndarray) -> tuple[pinocchio.SE3, np.ndarray]:
        """The fingertips' pose, and their Jacobian in the world's axes."""
        jacobian = pinocchio.computeFrameJacobian(
            self._chain, self._scratch, joints, self._tip, pinocchio.LOCAL_WORLD_ALIGNED
        )
        return self._scratch.oMf[self._tip].copy(), jacobian

    def carry(self, mass: float) -> None:
        """Put a mass in the hand that the controller is not told of."""
        self._hand.mass[0] = self._hand_mass + mass

    def step(self, external: np.ndarray) -> None:
        """Integrate, under the torques that have been set and those of a push."""
        self.robot._pre_step()  # the fingers
        self.data.qfrc_applied[:7] += external
        mujoco.mj_step(self.model, self.data)


class Lagging:
    """franky-sim's own: τ = Kv (q̇_d − q̇), and with `stiffness` a position loop as well."""

    def __init__(self, physics: Physics, gains, stiffness=0.0) -> None:
        self._physics, self._recovery = physics, np.divide(stiffness, gains)
        physics.robot.kv = np.array(gains, dtype=float)

    def follow(self, position, velocity, external, moving: bool) -> None:
        physics = self._physics
        error = position - velocity * TICK - physics.joints
        physics.robot.joint_velocity_control(velocity + (self._recovery if moving else 10) * error)
        physics.step(external)

    def resting_place(self, commanded: np.ndarray) -> np.ndarray:
        return commanded if np.all(self._recovery) else self._physics.joints.copy()


class Even:
    """Perfect feed-forward: every joint is where it was told to be `delay` seconds before.

    `ripple` radians at `frequency` are added while a joint moves, or with `restless` always.
    """

    def __init__(self, physics: Physics, delay, ripple=0.0, frequency=5.5, restless=False) -> None:
        self._physics, self._ripple, self._frequency = physics, ripple, frequency
        whole, self._part = divmod(delay / TICK, 1)
        self._past = deque([physics.joints.copy()] * (int(whole) + 2), int(whole) + 2)
        self._restless, self._ticks, self._swell = restless, 0, np.zeros((2, 7))

    def follow(self, position, velocity, external, moving: bool) -> None:
        physics, before = self._physics, self._physics.joints.copy()
        self._past.append(position.copy())
        self._ticks += 1
        wanted = 1.0 if self._restless else np.minimum(np.abs(velocity) / 0.05, 1.0)
        self._swell += (np.array([wanted * np.ones(7), self._swell[0]]) - self._swell) / 25
        phase = 2 * np.pi * self._frequency * self._ticks * TICK + np.arange(7) * 2.4
        physics.data.qfrc_applied[:7] = physics.data.qfrc_bias[:7]
        physics.step(0.0)
        physics.joints[:] = self._past[1] + self._part * (self._past[0] - self._past[1])
        physics.joints += self._ripple * self._swell[1] * np.sin(phase)
        physics.velocity[:] = (physics.joints - before) / TICK

    def resting_place(self, commanded: np.ndarray) -> np.ndarray:
        return commanded
