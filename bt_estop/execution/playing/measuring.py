"""Takes a real arm through a calibration's motions.

Each is handed over whole and ends at rest within a second, so nothing more has to happen for the
arm to stop, whatever fails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import Mount
from bt_estop.arm.overloads import require_own_weight
from bt_estop.calibration import fit
from bt_estop.calibration.file import CUP_FREQUENCY, FREQUENCIES, Calibration, plausible
from bt_estop.calibration.motions import CHECKED, FITTED, TURN, shake
from bt_estop.errors import InputError, RobotError
from bt_estop.execution.playing.executor import Executor, Samples
from bt_estop.execution.playing.real_arm import CONTROLLER
from bt_estop.margins import MODES
from bt_estop.quantities import GRAVITY, Array
from bt_estop.safety.actuators import Actuators
from bt_estop.safety.cell import Cell
from bt_estop.safety.corners import Corners
from bt_estop.safety.gate import Gate, Refused
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

_WAIT, _REST = 60, 35  # ticks before a motion, and after the arm has settled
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


class Calibratable(Executor, Protocol):
    """An executor whose next motion makes up for a `calibration`."""

    calibration: Calibration | None


class _Player:
    def __init__(self, arm: Executor, cell: Cell, by_positions: bool) -> None:
        self._arm, self._cell, self._chain = arm, cell, cell.chain
        self._by_positions = by_positions
        self._samples: list[Samples] = []
        self._faults: list[str] = []
        arm.start(self._samples.append, self._faults.append)

    def _joints(self) -> Array:
        """Where the arm stands or is held, once it has reported again."""
        self._until(self._arm.now() + 1)
        last = self._samples[-1]
        return (last.commanded if self._by_positions else last.measured)[-1]

    def play(self, turns: Callable[[Array], Array], actuators: Actuators) -> fit.Record:
        """Make the motion from where the arm stands, and again if packets were lost in it."""
        tries: list[tuple[int, fit.Record]] = []
        while len(tries) < _TRIES and (not tries or tries[-1][0]):
            tries.append(self._play_once(turns(self._joints()), actuators))
        return min(tries, key=lambda each: each[0])[1]

    def _play_once(self, joints: Array, actuators: Actuators) -> tuple[int, fit.Record]:
        arm, empty = self._arm, Corners.of(None, MODES)
        rules, cell = Rules(self._chain, empty, (), actuators), self._cell
        still = empty.still(self._chain, joints[0])
        for attempt in range(1, _ATTEMPTS + 1):  # on a busy machine the plan may come too late
            arm.engage(arm.abilities())
            del self._samples[:-1]
            now = arm.now()
            parts_at = now + arm.abilities().lead + _WAIT * attempt**2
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
        end = plan.end + arm.abilities().settling + _REST
        self._until(end)
        taken = self._samples[:]
        if any(each.contact for each in taken):
            raise RobotError(
                "the arm reported contact: clear the space, and check the load in Desk"
            )
        rows = slice(parts_at - _WAIT // 2 - taken[0].start, end - taken[0].start)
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


def measure(
    arm: Calibratable, after_each: Callable[[], None], cell: Cell | None = None
) -> Findings:
    """Fit the servo, then make up for it in other motions, to see what is left.

    A trajectory controller's servo is the arm's own to tune, so nothing is made up for there.
    `after_each` is called at rest, and may raise to give up.

    Raises:
        InputError: A joint has no room to move.
        RobotError: The robot faulted, or the fit does not hold.
    """
    known = arm.abilities().real
    assert known is not None
    dynamics, limits, ros = known.dynamics, known.limits, known.driver is CONTROLLER
    cell = cell or Cell(Chain.arm(dynamics.model, Mount()))
    dynamics = replace(dynamics, down=tuple(-GRAVITY * cell.chain.base[2]))
    chain = replace(cell.chain, limits=limits, cartesian=known.cartesian)
    room = limits.room(arm.initial_joints)
    if room.min() < _ROOM:
        raise InputError(
            f"joint {room.argmin() + 1} is within {np.degrees(_ROOM):.0f}° of its end: {_ADVICE}"
        )
    player = _Player(arm, replace(cell, chain=chain), ros)

    def played(sizes: tuple[tuple[float, float], ...], first_seed: int) -> list[fit.Record]:
        servo, records = arm.calibration.servo if arm.calibration else None, []
        actuators = Actuators(dynamics, servo, known.driver.jerk_share)
        require_own_weight(actuators.dynamics)
        for seed, size in enumerate(sizes, first_seed):
            records.append(player.play(partial(shake, chain, actuators, size, seed), actuators))
            after_each()
        return records

    fitted = played(FITTED, 0)
    servo = fit.fit_even(fitted) if ros else fit.fit(fitted, dynamics)
    if not (ros or plausible(servo)):
        raise RobotError(_bad_fit("no servo that we know moves like this"))
    found = partial(Calibration, dynamics.model.name, servo, dynamics.load, ros=ros)
    arm.calibration = found(np.full(chain.size, np.inf), np.zeros(len(FREQUENCIES)))
    checked = played(CHECKED, len(FITTED))
    calibration = found(fit.scatter(checked, servo), fit.leftover(checked, servo, chain))
    if not (angle := np.degrees(calibration.reserve(CUP_FREQUENCY))) <= _MOST_LEFTOVER:
        why = f"what it leaves unexplained would slosh a cup by {angle:.0f}°"
        raise RobotError(_bad_fit(f"{why}, and {_MOST_LEFTOVER:g}° would pass"))
    return Findings(calibration, fitted, checked)


def _bad_fit(why: str) -> str:
    return (
        f"the calibration does not fit, as {why}: see that the base and the cup are rigid, that "
        "the arm's load is set right, and that no packets are lost"
    )
