"""Finds the controller, and refuses one that would not play plans as they are sent."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bt_estop.errors import RobotError
from bt_estop.execution.playing.controller import parameters
from bt_estop.execution.playing.controller.link import Link, active_controller
from bt_estop.execution.playing.controller.readings import SILENCE, within_half_turn
from bt_estop.execution.playing.controller.status import Status, is_full, scaling_cause
from bt_estop.execution.playing.controller.stream import COPY_AFTER
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.files.text import printable
from bt_estop.quantities import TICK, Array

PATIENCE = 5.0  # s for the controller to be found
LONGEST_LEAD = 120  # ticks
_USUAL = ("/scaled_joint_trajectory_controller", "/joint_trajectory_controller")
_FIRST_TRIPS = 5
_MOST_SKEW = 0.1  # s between the controller's clock and ours
_DEFAULT_RATE = 100  # Hz, of a controller manager that is given none
_MOST_OFFSET = 0.02  # rad between a resting joint and its command
_SLOW_STATES = 0.025  # s between joint states, beyond which they miss a small cup's waves

logger = logging.getLogger(__name__)


class Connection:
    """A controller that is ready. Making one raises `RobotError` if it is not.

    Args:
        node: A ROS node of our own.
        arm: The arm that it drives.
        controller: Its name, or None for whichever of the usual two is active.
        states_topic: The topic of the joint states, or None for the one beside the controller.

    Attributes:
        subject: Its name, for messages.
        lead: Ticks that a message needs to reach it and be played.
        joints: Where the arm stood on connecting.
        period: Ticks between joint states.
    """

    def __init__(
        self, node: Any, arm: RealArm, controller: str | None, states_topic: str | None
    ) -> None:
        model = arm.dynamics.model
        name = active_controller(node, [controller] if controller else _USUAL, PATIENCE)
        self.link = link = Link(node, name, states_topic, model.joint_names)
        self.subject, self._names = f"the controller {name}", model.joint_names
        self._stamps: list[int] = []
        self.joints: Array = np.empty(0)
        found = link.parameters(PATIENCE / 2)
        self._cycle = 1 / (found.get("update_rate") or _DEFAULT_RATE)
        self._waited(lambda: link.heard, PATIENCE)
        for objection in parameters.objections(found, model, name, link.has_slider):
            raise RobotError(printable(f"{self.subject} {objection}"))
        names = printable(", ".join(model.joint_names))
        if not self._waited(lambda: link.status, PATIENCE):
            raise RobotError(f"{self.subject} does not give a command for the joints {names}")
        if not self._waited(lambda: len(self._stamps) > _FIRST_TRIPS, PATIENCE):
            raise RobotError(
                f"{link.states_topic} does not give the joints {names}: name the topic that does "
                "as `ros: {joint_states: TOPIC}`"
            )
        self._waited(lambda: len(link.trips) >= _FIRST_TRIPS or not found, PATIENCE / 2)
        # A hiccup passes, and so may the end of someone else's motion.
        self._waited(lambda: self.measure_lead() <= LONGEST_LEAD, PATIENCE / 2)
        self._waited(lambda: not self.apart(self.joints), PATIENCE / 2)
        if trouble := self.unready(self.joints):
            raise RobotError(trouble)
        self.period = float(np.median(np.diff(self._stamps))) / 1e6
        for doubt in parameters.doubts(found, model, arm.delay):
            logger.warning("%s %s", self.subject, printable(doubt))
        if self.period * TICK > _SLOW_STATES:
            logger.warning(
                "%s comes at only %.0f Hz, which is too slow to calibrate the arm or to see it "
                "shake: name a joint_state_broadcaster's topic as `ros: {joint_states: TOPIC}`",
                link.states_topic, 1 / (self.period * TICK),
            )  # fmt: skip

    @property
    def status(self) -> Status:
        """What the controller last said of itself."""
        assert self.link.status is not None
        return self.link.status

    @property
    def scaling(self) -> float:
        """The share of full speed, by the driver's slider or the controller, whichever is less."""
        return min(self.link.slider, self.status.scaling)

    def measure_lead(self) -> int:
        """Update `lead` to the time for a message, and for its first copy, to be played."""
        link = self.link
        slow = max(np.percentile(each, 90) if each else 0.0 for each in (link.trips, link.ages))
        self.lead = math.ceil((1.5 * slow + 2 * self._cycle) / TICK) + COPY_AFTER + 2
        return self.lead

    def unready(self, joints: Array) -> str | None:
        """Say why nothing may start, for an arm that stands at `joints`, or return None."""
        if abs(skew := min(self.link.ages)) > _MOST_SKEW:
            return f"{self.subject}'s clock is {abs(skew):.3g} s from ours: synchronise them"
        if self.lead > LONGEST_LEAD:
            return f"{self.subject} is too slow to reach: a stop would need {self.lead} ms"
        return self.absent() or self.inactive() or self.scaled() or self.apart(joints)

    def absent(self) -> str | None:
        """Say so if nothing takes our messages."""
        return None if self.link.heard else f"{self.subject} is absent"

    def inactive(self, patience: int = SILENCE) -> str | None:
        """Say so if the controller has not reported for `patience` ticks."""
        if self.link.silence < patience * TICK:
            return None
        return f"{self.subject} is inactive or cut off: its controller_state has fallen silent"

    def scaled(self) -> str | None:
        """Name the cause if the controller or its driver reports less than full speed."""
        cause = scaling_cause(self.scaling, not is_full(self.link.slider))
        return cause and f"{self.subject} {cause}"

    def apart(self, joints: Array) -> str | None:
        """Say so if resting `joints` are too far from their command for a plan from there."""
        gaps = np.abs(within_half_turn(joints - self.status.command))
        if gaps.max() <= _MOST_OFFSET:
            return None
        return self.second_publisher() or printable(
            f"'{self._names[gaps.argmax()]}' stands {gaps.max():.3f} rad from the command of "
            f"{self.subject}: let the arm come to rest, or restart that controller, so that it "
            "holds the arm where it is"
        )

    def second_publisher(self) -> str | None:
        """Blame joint states that cannot be true on a second publisher, if their topic has one."""
        if len(nodes := self.link.states_publishers) < 2:
            return None
        return printable(
            f"more than one node publishes this arm's joints on {self.link.states_topic}, and they "
            f"disagree (its publishers are {', '.join(nodes)}): stop the other, or name the "
            "driver's own topic as `ros: {joint_states: TOPIC}`"
        )

    def _waited(self, done: Callable[[], object], patience: float) -> bool:
        """Take in news until `done`, or for `patience` seconds, and return whether it is."""
        deadline = time.monotonic() + patience
        while not done() and time.monotonic() < deadline:
            time.sleep(COPY_AFTER * TICK)
            self.link.catch_up()
            stamps, rows = self.link.joint_states()
            self._stamps.extend(stamps)
            self.joints = rows[-1] if stamps else self.joints
        return bool(done())
