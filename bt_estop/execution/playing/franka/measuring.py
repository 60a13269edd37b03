"""Takes a real arm through a calibration's motions.

Each is handed over whole and ends at rest within a second, so nothing more has to happen for the
arm to stop, whatever fails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import Mount
from bt_estop.calibration import fit
from bt_estop.calibration.file import CUP_FREQUENCY, FREQUENCIES, Calibration, plausible
from bt_estop.calibration.motions import CHECKED, FITTED, TURN, shake
from bt_estop.errors import InputError, RobotError
from bt_estop.execution.playing.executor import Executor, Samples
from bt_estop.execution.playing.franka.executor import FrankaArm
from bt_estop.margins import MODES
from bt_estop.quantities import Array
from bt_estop.safety.actuators import Actuators
from bt_estop.safety.cell import Cell
from bt_estop.safety.corners import Corners
from bt_estop.safety.gate import Gate, Refused
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

_WAIT, _REST = 60, 80  # ticks before and after a motion
_ATTEMPTS, _TRIES = 4, 2
_ROOM = TURN + 0.08  # rad from each end stop
_MOST_LEFTOVER = 4.0  # degrees
_ADVICE = "guide the arm to the middle of where it will work"


@dataclass(frozen=True, eq=False)
class Findings:
    """A calibration, with the motions that it was fitted to and those that checked it."""

    calibration: Calibration
    fitted: list[fit.Record]
    checked: list[fit.Record]


class _Player:
    def __init__(self, arm: Executor, chain: Chain) -> None:
        self._arm, self._chain = arm, chain
        self._samples: list[Samples] = []
        self._faults: list[str] = []
        arm.start(self._samples.append, self._faults.append)

    def _joints(self) -> Array:
        """Where the arm stands, once it has reported again."""
        self._until(self._arm.now() + 1)
        return self._samples[-1].measured[-1]

    def play(self, turns: Callable[[Array], Array], actuators: Actuators) -> fit.Record:
        """Make the motion from where the arm stands, and again if packets were lost in it."""
        tries: list[tuple[int, fit.Record]] = []
        while len(tries) < _TRIES and (not tries or tries[-1][0]):
            tries.append(self._play_once(turns(self._joints()), actuators))
        return min(tries, key=lambda each: each[0])[1]

    def _play_once(self, joints: Array, actuators: Actuators) -> tuple[int, fit.Record]:
        arm, empty = self._arm, Corners.of(None, MODES)
        rules, cell = Rules(self._chain, empty, (), actuators), Cell(self._chain.links)
        still = empty.still(self._chain, joints[0])
        for attempt in range(1, _ATTEMPTS + 1):  # on a busy machine the plan may come too late
            arm.engage(arm.abilities())
            del self._samples[:-1]
            now = arm.now()
            parts_at = now + _WAIT * attempt**2
            try:
                plan = Gate(rules, cell, Plan(now, joints[:1]), now, still).transport(
                    parts_at, joints
                )
            except Refused as refusal:
                raise RobotError(f"a shake would {refusal.breach.text}: {_ADVICE}") from None
            if arm.submit(plan, parts_at):
                break
            self._joints()  # any failure comes with the next report
        else:
            raise RobotError("this computer is too busy to hand the arm a motion in time")
        self._until(plan.end + _REST)
        taken = self._samples[:]
        if any(each.contact for each in taken):
            raise RobotError(
                "the arm reported contact: clear the space, and check the load in Desk"
            )
        rows = slice(parts_at - _WAIT // 2 - taken[0].start, plan.end + _REST - taken[0].start)
        asked = np.vstack([each.commanded for each in taken])[rows]
        measured = np.vstack([each.measured for each in taken])[rows]
        lost = sum(each.skipped for each in taken if parts_at <= each.start < plan.end)
        return lost, fit.Record(asked, measured)

    def _until(self, tick: int) -> None:
        samples = self._samples
        while not samples or samples[-1].start + len(samples[-1].measured) <= tick:
            if self._faults:
                raise RobotError(self._faults[0])
            self._arm.sleep(5)
        for failure in filter(None, (each.failure for each in samples[:])):
            raise RobotError(failure)


def measure(arm: FrankaArm, after_each: Callable[[], None]) -> Findings:
    """Fit the servo, then make up for it in other motions, to see what is left.

    `after_each` is called at rest, and may raise to give up.

    Raises:
        InputError: A joint has no room to move.
        RobotError: The robot faulted, or the fit does not hold.
    """
    known = arm.arm
    dynamics, limits = known.dynamics, known.limits
    chain = replace(Chain.arm(dynamics.model, Mount()), limits=limits, cartesian=known.cartesian)
    room = limits.room(arm.initial_joints)
    if room.min() < _ROOM:
        raise InputError(
            f"joint {room.argmin() + 1} is within {np.degrees(_ROOM):.0f}° of its end: {_ADVICE}"
        )
    player = _Player(arm, chain)

    def played(sizes: tuple[tuple[float, float], ...], first_seed: int) -> list[fit.Record]:
        servo, records = arm.calibration.servo if arm.calibration else None, []
        for seed, size in enumerate(sizes, first_seed):
            turns = partial(shake, chain, dynamics, size, seed, servo)
            records.append(player.play(turns, Actuators(dynamics, servo)))
            after_each()
        return records

    fitted = played(FITTED, 0)
    servo = fit.fit(fitted, dynamics)
    if not plausible(servo):
        raise RobotError(_bad_fit("no servo that we know moves like this"))
    unchecked = np.full(7, np.inf), np.zeros(len(FREQUENCIES))
    arm.calibration = Calibration(dynamics.model, servo, dynamics.load, *unchecked)
    checked = played(CHECKED, len(FITTED))
    left = fit.scatter(checked, servo.delay), fit.leftover(checked, servo.delay, chain)
    calibration = Calibration(dynamics.model, servo, dynamics.load, *left)
    if not (angle := np.degrees(calibration.reserve(CUP_FREQUENCY))) <= _MOST_LEFTOVER:
        why = f"what it leaves unexplained would slosh a cup by {angle:.0f}°"
        raise RobotError(_bad_fit(f"{why}, and {_MOST_LEFTOVER:g}° would pass"))
    return Findings(calibration, fitted, checked)


def _bad_fit(why: str) -> str:
    return (
        f"the calibration does not fit, as {why}: see that the base and the cup are rigid, that "
        "the load in Desk is right, and that no packets are lost"
    )
