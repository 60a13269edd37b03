"""Measures stops and finds faults in the motion as it goes by, in constant memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bt_estop import margins
from bt_estop.arm.chain import rates
from bt_estop.arm.geometry import POSITION
from bt_estop.liquid.estimate import Readings
from bt_estop.planning.stop.corridor import SPEED_GAIN, Corridor, off_path
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.quantities import MIN_SEATING, REST_SPEED, REST_SPIN, SLOSH_TOLERANCE_DEG, TICK, Array
from bt_estop.safety.grip import grip_use

# How far past a bound a figure may read before it is a fault.
_LIMIT_TOLERANCE = 1.005
_SLOSH_TOLERANCE = math.radians(SLOSH_TOLERANCE_DEG)
_WALL_TOLERANCE = 2 * margins.WALL_TOLERANCE
_SPEED_TOLERANCE = 0.003  # m/s


@dataclass
class Halt:
    """One stop, from the tick on which it was called for.

    Attributes:
        braking_from: The last tick before the first braking command; None if it was at rest.
        corridor: What a tame stop keeps to from then on, and `segment` how far along that it is.
        rest: The tick from which the container has been at rest so far.
        distance: Metres travelled up to `rest`.
        travelled: Metres travelled so far.
    """

    tick: int
    braking_from: int | None = None
    corridor: Corridor | None = None
    segment: int = 0
    rest: int = 0
    distance: float = 0.0
    travelled: float = 0.0

    @property
    def duration(self) -> float:
        """Seconds until rest."""
        return round(max(self.rest - self.tick, 0) * TICK, 6)

    @property
    def reaction_ms(self) -> float | None:
        """Milliseconds until the first braking command."""
        return None if self.braking_from is None else float(self.braking_from + 1 - self.tick)


class Judge:
    """Keeps the worst of everything that it is shown."""

    def __init__(self, problem: StopProblem, joints: Array) -> None:
        """`joints` are those at ticks −1 and 0."""
        self._chain, self._walls, self._most_stray = problem.chain, problem.walls, problem.stray
        self._recent = joints
        self._trusted = 0
        self._use: dict[str, float] = {}
        self._seating, self._intrusion = math.inf, 0.0
        self._spill = (0.0, 0.0, "")
        self._nearest = self._grip = 0.0
        self.worst_cup: dict[str, Any] | None = None
        self.peak_slosh, self.slosh_limit = 0.0, math.inf
        self.worst_slosh = self.stray = self._speed_gain = 0.0

    def see_motion(
        self, first: int, joints: Array, halt_at: Callable[[int], Halt | None], ours: bool
    ) -> None:
        """Look at commanded `joints` from the tick `first` on. Limits count only if `ours`."""
        rows = np.vstack([self._recent, joints])
        poses, before = self._chain.poses(rows), len(self._recent)
        self._recent = rows[-3:]
        self._trusted = (
            self._trusted + 1 if ours else -1
        )  # the seam after external rows is not ours
        if len(rows) > 3 and self._trusted > 0:
            for name, share in self._chain.use(rows, poses).items():
                self._use[name] = max(share, self._use.get(name, 0.0))
        for wall in self._walls:
            self._intrusion = max(self._intrusion, wall.beyond(poses[:, POSITION]).max())
        speeds, _, spins, _ = np.linalg.norm(rates(poses[before - 2 :]), axis=2).T.tolist()
        for tick, (speed, spin) in enumerate(zip(speeds, spins, strict=True), start=first - 1):
            if halt := halt_at(tick):
                halt.travelled += speed * TICK
                if speed >= REST_SPEED or spin >= REST_SPIN:
                    halt.rest, halt.distance = tick + 1, halt.travelled
                    self._see_corridor(
                        halt, tick, poses[before + tick - first + 1, POSITION], speed
                    )

    def _see_corridor(self, halt: Halt, tick: int, position: Array, speed: float) -> None:
        if halt.corridor and halt.braking_from is not None and tick >= halt.braking_from:
            offset, halt.segment = off_path(
                halt.corridor.path, halt.segment, tuple(position.tolist())
            )
            self.stray = max(self.stray, math.hypot(*offset))
            self._speed_gain = max(self._speed_gain, speed - float(halt.corridor.top_speeds[0]))

    def see_liquid(self, readings: Readings, worst: Array, limit: float, cup: str = "") -> None:
        """Look at the estimate, and its `worst` angles, for a container that allows `limit`."""
        if math.isinf(limit):
            return
        self.worst_slosh = max(self.worst_slosh, float(worst.max()))
        peak = float(readings.angle.max())
        if peak >= self.peak_slosh:
            self.peak_slosh, self.slosh_limit = peak, limit
        if not peak - limit <= max(self._spill[0] - self._spill[1], _SLOSH_TOLERANCE):
            self._spill = peak, limit, cup
        if cup and peak / limit >= self._nearest:
            figures = {"peak_slosh_deg": math.degrees(peak), "max_slosh_deg": math.degrees(limit)}
            self._nearest, self.worst_cup = peak / limit, {"name": cup, **figures}
        self._seating = min(self._seating, float(readings.seating.min()))

    def see_cups(self, stands: Array, poses: Array) -> None:
        """Look at the grip of the cups on a tray."""
        use, seating = grip_use(stands, poses)
        self._grip = (margins.GRIP_SHARE * use).max(initial=self._grip)
        self._seating = seating.min(initial=self._seating)

    def warnings(self) -> list[str]:
        """How stops have fallen short of being tame."""
        found = []
        if self.stray > self._most_stray:
            found.append(f"strayed {1e3 * self.stray:.0f} mm from the path")
        if self._speed_gain > _SPEED_TOLERANCE:
            found.append(f"sped up by {self._speed_gain + SPEED_GAIN:.2f} m/s")
        return [f"the stop was not tame: it {' and '.join(found)}"] if found else []

    def faults(self) -> list[str]:
        """What has been wrong so far."""
        found = [
            f"{name} reached {share:.1%} of its limit"
            for name, share in self._use.items()
            if not share <= (1.0 if name == "joint position" else _LIMIT_TOLERANCE)
        ]
        if self._spill[1]:
            peak, limit = np.degrees(self._spill[:2])
            where = f" in {self._spill[2]}" if self._spill[2] else ""
            found.append(f"slosh reached {peak:.2f}°{where}, over the limit of {limit:.2f}°")
        if self._grip > 1:
            found.append(f"a cup needed {self._grip:.0%} of its grip, and may have slid or tipped")
        if self._seating < MIN_SEATING / _LIMIT_TOLERANCE:
            found.append(f"only {self._seating:.2f} g held the liquid in")
        if self._intrusion > _WALL_TOLERANCE:
            found.append(f"a wall was crossed by {1e3 * self._intrusion:.1f} mm")
        return found
