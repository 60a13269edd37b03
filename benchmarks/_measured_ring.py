"""The force with which water rings on a wrist after braking, beside the liquid model's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks._measured_waves import Motion, best_lag, read_samples
from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.liquid.container import Container
from bt_estop.liquid.crest import FIRST_ROOT
from bt_estop.liquid.estimate import wave_slopes
from bt_estop.quantities import GRAVITY, Array

DENSITY = 998.0  # kg/m³, of water at 20 °C
SETTLING = 0.5  # s after the motion that are left out, because the arm itself still shakes
SHORTEST_RING = 2.0  # s


@dataclass(frozen=True)
class Ring:
    """amplitude · exp(−damping ω t) cos(ω t + phase) + offset, with ω = 2π frequency."""

    amplitude: float
    frequency: float
    damping: float
    phase: float
    offset: float

    @classmethod
    def of(cls, times: Array, values: Array) -> Ring:
        """The strongest decaying oscillation in evenly spaced samples, by least squares."""

        def solve(guess: Array) -> Ring:
            frequency, damping = guess
            turning = np.exp((1j - damping) * math.tau * frequency * times)
            basis = np.column_stack([turning.real, -turning.imag, np.ones_like(times)])
            real, imaginary, offset = np.linalg.lstsq(basis, values, rcond=None)[0]
            size, phase = math.hypot(real, imaginary), math.atan2(imaginary, real)
            return cls(size, frequency, damping, phase, offset)

        padded = 8 * len(times)
        spectrum = abs(np.fft.rfft(values - values.mean(), padded))
        start = [np.fft.rfftfreq(padded, times[1] - times[0])[spectrum.argmax()], 0.0]
        return solve(least_squares(lambda guess: solve(guess).at(times) - values, start).x)

    def at(self, times: Array) -> Array:
        """Its values."""
        turn = math.tau * self.frequency * times
        swing = np.exp(-self.damping * turn) * np.cos(turn + self.phase)
        return self.amplitude * swing + self.offset


def force_per_slope(container: Container) -> float:
    """Newtons on a cylinder at rest, for each radius of its first mode's height at the wall.

    The wave η = H J₁(ξ r / R) cos θ / J₁(ξ) puts the liquid's moment of mass at ρ π R³ H / ξ²,
    and the force is ω² = (g ξ / R) tanh(ξ h / R) times that.
    """
    radius = container.modes(1)[0].reach
    depth_factor = math.tanh(FIRST_ROOT * container.level / radius)
    return DENSITY * GRAVITY * math.pi * radius**3 * depth_factor / FIRST_ROOT


@dataclass(frozen=True, eq=False)
class Braking:
    """An upright move along y, and the wrist's force along it in newtons, on a clock of its own."""

    motion: Motion
    force: Array

    @classmethod
    def read(cls, folder: Path) -> Braking:
        """From `motion.csv` and `force.csv`."""
        step, rows = read_samples(folder / "force.csv", 2, ",", header=1)
        braking, where = cls(Motion.read(folder / "motion.csv"), rows[:, 0]), printable(str(folder))
        if not math.isclose(step, braking.motion.step, rel_tol=1e-3):
            raise InputError(f"{where}: the force and the motion must have the same time step")
        if braking.times[-1] < SETTLING + SHORTEST_RING:
            raise InputError(f"{where}: the force must outlast the motion by 2.5 s")
        return braking

    @cached_property
    def _acceleration(self) -> Array:
        return np.diff(self.motion.frames(0.0)[0][:, 1], 2) / self.motion.step**2

    @cached_property
    def _lag(self) -> int:
        """The row of the force that goes with the first of `_acceleration`."""
        return best_lag(self.force, self._acceleration)

    @cached_property
    def times(self) -> Array:
        """Those of `force`, counted from the end of the motion."""
        end = self._lag + len(self._acceleration)
        return self.motion.step * (np.arange(len(self.force), dtype=float) - end)

    @property
    def moved_mass(self) -> float:
        """Force over acceleration during the motion: all that the sensor carries, in kg."""
        rows = self._lag + np.arange(len(self._acceleration))
        felt = np.interp(rows, np.arange(len(self.force)), self.force)
        return float(np.polyfit(self._acceleration, felt, 1)[0])

    def measured(self, start: float = SETTLING, end: float = math.inf) -> Ring:
        """The ring in the force between two `times`."""
        chosen = (self.times >= start) & (self.times <= end)
        return Ring.of(self.times[chosen], self.force[chosen])

    def wave(self, container: Container) -> Ring:
        """The model's first mode over the same times, in radii of height at the wall."""
        step = self.motion.step
        slopes = wave_slopes(container, step, *self.motion.frames(self.times[-1]))[:, 1]
        times = step * (np.arange(len(slopes), dtype=float) - len(self.motion.positions) + 1)
        return Ring.of(times[times >= SETTLING], slopes[times >= SETTLING])

    def predicted(self, container: Container) -> Ring:
        """That wave as a force, with the sensor's sign: the wrist's push on the container."""
        wave = self.wave(container)
        amplitude = wave.amplitude * force_per_slope(container)
        return replace(wave, amplitude=amplitude, phase=wave.phase + math.pi, offset=0.0)
