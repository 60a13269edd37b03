"""Opening and closing the Franka Hand."""

from __future__ import annotations

import logging
from concurrent.futures import Future

from py_trees.common import Status

from bt_estop.arm.grip import WIDEST, Grip
from bt_estop.behaviours.node import Resolve, RobotNode, resolved
from bt_estop.behaviours.pausable import Pausable
from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.quantities import Distance, Force, Ref, require_number

_WEAKEST, _STRONGEST = 30.0, 140.0  # N

logger = logging.getLogger(__name__)


class _Grip(Pausable, RobotNode):
    """Waits for the arm to be at rest, then moves the fingers without blocking the tree.

    A command that has been sent runs to its end during a stop, and is not sent again after it.
    """

    _needs = "the Franka Hand"

    _result: Future[bool] | None = None

    def _grip(self, resolve: Resolve) -> Grip:
        """What to do, with `resolve` giving the value of each reference."""
        raise NotImplementedError

    def initialise(self) -> None:
        self._result, self.feedback_message = None, ""

    def update(self) -> Status:
        if self._result is None:
            if fault := self.robot.fault:
                self.feedback_message = printable(fault)
                return Status.FAILURE if self.robot.at_rest else Status.RUNNING
            try:
                self._result = self._rig.grip(self._grip(resolved))
            except InputError as wrong:
                return self._rejects(wrong)
            self.feedback_message = "" if self._result else "waiting for the arm"
        if self._result is None or not self._result.done():
            return Status.RUNNING
        error = self._result.exception()
        if error is None and self._result.result():
            return Status.SUCCESS
        self.feedback_message = f"the gripper failed: {error or 'it did not end at that width'}"
        return Status.FAILURE


class OpenGripper(_Grip):
    """Move the fingers apart.

    Args:
        name: The node's name.
        width: The gap between them.
        home: First open and close them fully, as a Hand needs once after it is switched on.
            Nothing may be between them.
    """

    def __init__(self, name: str, width: Distance = WIDEST, home: bool = False) -> None:
        super().__init__(name)
        self.width, self.force, self.tolerance, self.home = (
            _width(width),
            None,
            Grip.tolerance,
            home,
        )

    def _grip(self, resolve: Resolve) -> Grip:
        return Grip(self.width, None, self.tolerance, self.home)


class Grasp(_Grip):
    """Close the fingers on an object. Fails, but holds on, if it is not near `width`.

    Args:
        name: The node's name.
        width: The object's width where it is held.
        force: How hard to hold it. The Franka Hand applies 30 N at the least.
        tolerance: By how much its width may differ.
    """

    def __init__(
        self,
        name: str,
        width: Distance | Ref,
        force: Force | Ref = _WEAKEST,
        tolerance: Distance | Ref = 0.005,
    ) -> None:
        super().__init__(name)
        self.width, self.force, self.tolerance, self.home = width, force, tolerance, False
        self._warned: float | None = None
        stand_ins = {id(force): _WEAKEST, id(width): 0.0, id(tolerance): WIDEST}
        self._grip(lambda value: stand_ins[id(value)] if isinstance(value, Ref) else value)

    def _given(self) -> list[object]:
        return [self.width, self.force, self.tolerance]

    def _grip(self, resolve: Resolve) -> Grip:
        force = require_number("force", resolve(self.force), "positive")
        width = _width(resolve(self.width))
        tolerance = require_number("tolerance", resolve(self.tolerance), "non-negative")
        if not _WEAKEST <= force <= _STRONGEST and force != self._warned:
            self._warned = force
            logger.warning(
                "'%s' asks for %g N, but the Franka Hand grips with %g to %g N: see that the "
                "container bears that", printable(self.name), force, _WEAKEST, _STRONGEST,
            )  # fmt: skip
        return Grip(width, force, tolerance, self.home)


def _width(value: object) -> float:
    if (width := require_number("width", value, "non-negative")) > WIDEST:
        raise InputError(f"width must be at most {WIDEST:g} m, not {width:g} m")
    return width
