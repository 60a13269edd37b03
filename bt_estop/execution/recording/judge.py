"""Measures stops and finds faults in the motion as it goes by, in constant memory."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bt_estop import margins
from bt_estop.arm.chain import rates
from bt_estop.arm.geometry import POSITION
from bt_estop.execution.recording.findings import Findings
from bt_estop.liquid.estimate import Readings
from bt_estop.planning.stop.corridor import Corridor, off_path
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.quantities import REST_SPEED, REST_SPIN, TICK, Array
from bt_estop.safety.cell import STOP_LIMITS
from bt_estop.safety.grip import grip_use

_REMEMBERED = 60_000  # ticks of travel, which is more than any tree leaves between two checks


@dataclass
class Halt:
    """One stop, from the tick on which it was called for.

    Attributes:
        braking_from: The last tick before the first braking command; None if it was at rest.
        corridor: What a tame stop keeps to from then on, and `segment` how far along that it is.
        rest: The tick from which the container has been at rest so far.
        distance: Metres travelled up to `rest`.
        travelled: Metres travelled so far.
        unseen: Ticks before `tick` since the hazards were last found clear.
        too_long: Whether the stop has been reported for breaking a stop limit.
    """

    tick: int
    braking_from: int | None = None
    corridor: Corridor | None = None
    segment: int = 0
    rest: int = 0
    distance: float = 0.0
    travelled: float = 0.0
    unseen: int = 0
    too_long: bool = False

    @property
    def duration(self) -> float:
        """Seconds until rest."""
        return round(max(self.rest - self.tick, 0) * TICK, 6)

    @property
    def reaction_ms(self) -> float | None:
        """Milliseconds until the first braking command."""
        return None if self.braking_from is None else float(self.braking_from + 1 - self.tick)

    @property
    def event(self) -> dict[str, Any]:
        """The `rest` event that ends it."""
        return {
            "t": (self.tick + round(self.duration / TICK)) / 1000,
            "event": "rest",
            "stop_time": self.duration,
            "stop_distance": self.distance,
            "reaction_ms": self.reaction_ms,
        }


class Judge:
    """Keeps the worst of what it is shown, until that is taken."""

    def __init__(
        self,
        problem: StopProblem,
        joints: Array,
        stop_limits: tuple[float, float],
        on_too_long: Callable[[str], None],
    ) -> None:
        """`joints` are those at ticks −1 and 0.

        `on_too_long` gets a message for each stop that breaks one of the `stop_limits`, which are
        in seconds and metres.
        """
        self._chain, self._walls = problem.chain, problem.walls
        self._limits = problem.chain.limits
        self._stop_limits, self._on_too_long = stop_limits, on_too_long
        self._odometer = deque([0.0], _REMEMBERED)  # metres travelled by each recent tick
        self._recent, self._next = joints, 1
        self._trusted = 0
        self._found = Findings()

    def take(self) -> Findings:
        """What it has found since the last call."""
        found, self._found = self._found, Findings()
        return found

    def see_motion(
        self, first: int, joints: Array, halt_at: Callable[[int], Halt | None], ours: bool
    ) -> None:
        """Look at commanded `joints` from the tick `first` on. Limits count only if `ours`."""
        if first != self._next:  # ticks were lost to a failure, and the gap is no motion
            self._recent, ours = np.tile(joints[0], (3, 1)), False
        rows, self._next = np.vstack([self._recent, joints]), first + len(joints)
        poses, before = self._chain.poses(rows), len(self._recent)
        self._recent = rows[-3:]
        self._trusted = (
            self._trusted + 1 if ours else -1
        )  # the seam after external rows is not ours
        if (rows[:before] == rows[0]).all():  # a joint that is parked past its range may move back
            limits = self._limits.including(rows[0])
            if limits is not self._chain.limits:
                self._chain = replace(self._chain, limits=limits)
        if len(rows) > 3 and self._trusted > 0:
            self._found.use = self._chain.use(rows, poses)
        beyond = [wall.beyond(poses[:, POSITION]).max() for wall in self._walls]
        self._found.intrusion = max([0.0, *beyond])
        speeds, _, spins, _ = np.linalg.norm(rates(poses[before - 2 :]), axis=2).T.tolist()
        for tick, (speed, spin) in enumerate(zip(speeds, spins, strict=True), start=first - 1):
            self._odometer.append(self._odometer[-1] + speed * TICK)
            if halt := halt_at(tick):
                halt.travelled += speed * TICK
                if speed >= REST_SPEED or spin >= REST_SPIN:
                    halt.rest, halt.distance = tick + 1, halt.travelled
                    self._see_corridor(
                        halt, tick, poses[before + tick - first + 1, POSITION], speed
                    )
                    self._see_stop_limits(halt)

    def _see_stop_limits(self, halt: Halt) -> None:
        """Measure a stop that is still moving from the earliest moment that its hazard may have
        arisen, since nothing tells when it really did."""
        ticks = halt.rest - halt.tick + halt.unseen
        then = self._odometer[-min(ticks + 1, len(self._odometer))]
        taken = ticks * TICK, self._odometer[-1] - then
        for name, so_far, limit, unit in zip(
            STOP_LIMITS, taken, self._stop_limits, "sm", strict=True
        ):
            if so_far > limit and not halt.too_long:
                halt.too_long = True
                late = f", as its hazard may have gone unseen for {halt.unseen * TICK:g} s"
                self._on_too_long(
                    f"a stop exceeded {name} of {limit:g} {unit}{late if halt.unseen else ''}"
                )

    def _see_corridor(self, halt: Halt, tick: int, position: Array, speed: float) -> None:
        if halt.corridor and halt.braking_from is not None and tick >= halt.braking_from:
            offset, halt.segment = off_path(
                halt.corridor.path, halt.segment, tuple(position.tolist())
            )
            found = self._found
            found.stray = max(found.stray, math.hypot(*offset))
            found.speed_gain = max(found.speed_gain, speed - float(halt.corridor.top_speeds[0]))

    def see_liquid(self, readings: Readings, worst: Array, limit: float, cup: str = "") -> None:
        """Look at the estimate, and its `worst` angles, for a container that allows `limit`."""
        found = self._found
        found.worst_slosh = max(found.worst_slosh, float(worst.max()))
        found.add_slosh(float(readings.angle.max()), limit, cup)
        found.seating = min(found.seating, float(readings.seating.min()))

    def see_cups(self, stands: Array, poses: Array) -> None:
        """Look at the grip of the cups on a tray."""
        use, seating = grip_use(stands, poses)
        self._found.grip = (margins.GRIP_SHARE * use).max(initial=self._found.grip)
        self._found.seating = seating.min(initial=self._found.seating)
