"""Wave heights filmed in real water, beside those that the liquid model gives for the same path."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.signal import correlate, savgol_filter
from scipy.spatial.transform import Rotation

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.liquid.container import Container
from bt_estop.liquid.estimate import ESTIMATE_MODES, wave_slopes
from bt_estop.liquid.model import LiquidModel, gauge_lengths
from bt_estop.liquid.shapes import Cylinder
from bt_estop.quantities import Array

RADIUS, FILL_HEIGHT = 0.049, 0.08  # m
SURFACE_HEIGHT = 0.04  # m above the pose's origin. Assumed: the source does not give it.
SMOOTHING = 0.05  # s, a sixth of the first mode's period
RING_DOWN = 2.0  # s


def cup(radius: float = RADIUS, fill_height: float = FILL_HEIGHT) -> Container:
    """The cylinder of the measurements. Its limit plays no part."""
    return Container(Cylinder(radius), fill_height, max_slosh=math.radians(45))


def read_samples(path: Path, columns: int, delimiter: str, header: int = 0) -> tuple[float, Array]:
    """The time step of a table whose first column is time, and its other columns."""
    where = printable(str(path))
    try:
        rows = np.loadtxt(path, delimiter=delimiter, skiprows=header, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {where}: {printable(str(error))}") from None
    if rows.shape[1] != columns or len(rows) < 2 or not np.isfinite(rows).all():
        raise InputError(f"{where}: expected at least two rows of {columns} finite numbers")
    steps = np.diff(rows[:, 0])
    step = float(np.median(steps))
    if step <= 0 or not np.allclose(steps, step, rtol=1e-3):
        raise InputError(f"{where}: times must be evenly spaced")
    return step, rows[:, 1:]


def best_lag(late: Array, early: Array) -> int:
    """The number of samples by which `early` must be delayed to overlap `late` best."""
    return int(correlate(late, early).argmax()) - len(early) + 1


@dataclass(frozen=True, eq=False)
class Motion:
    """A commanded path. Yaw is left out, because the model of a round container ignores it.

    Attributes:
        step: Seconds between rows.
        positions: Of the pose's origin, shape (rows, 3).
        axes: The container's axis, shape (rows, 3).
        surface_height: Metres along that axis from the origin up to the resting surface.
    """

    step: float
    positions: Array
    axes: Array
    surface_height: float = SURFACE_HEIGHT

    @classmethod
    def read(cls, path: Path) -> Motion:
        """From rows of t;x;y;z;qx;qy;qz;qw."""
        step, rows = read_samples(path, 8, ";")
        if not np.allclose(np.linalg.norm(rows[:, 3:], axis=1), 1, atol=0.02):
            raise InputError(f"{printable(str(path))}: quaternions must have length 1")
        return cls(step, rows[:, :3], Rotation.from_quat(rows[:, 3:]).as_matrix()[:, :, 2])

    @property
    def tilts(self) -> bool:
        """Whether the container ever leans by more than a degree."""
        return bool(self.axes[:, 2].min() < math.cos(math.radians(1)))

    def upright(self) -> Motion:
        """The motion as a model that ignores tilt would see it."""
        return replace(self, axes=np.tile([0.0, 0.0, 1.0], (len(self.axes), 1)))

    def mirrored(self) -> Motion:
        """The motion as a model with the wrong sign of tilt would see it."""
        return replace(self, axes=self.axes * [-1, -1, 1])

    def frames(self, hold: float) -> tuple[Array, Array]:
        """The surface's positions and rotations, with the last held for `hold` seconds."""
        window = max(7, round(SMOOTHING / self.step) | 1)
        rows = np.hstack([self.positions, self.axes])
        held = np.pad(rows, ((window, round(hold / self.step)), (0, 0)), mode="edge")
        # The numbers are rounded, and differencing them twice would turn that into force.
        smooth = savgol_filter(held, window, polyorder=3, axis=0, mode="nearest")[window:]
        axes = smooth[:, 3:] / np.linalg.norm(smooth[:, 3:], axis=1, keepdims=True)
        north = np.cross(axes, [1.0, 0.0, 0.0])
        north /= np.linalg.norm(north, axis=1, keepdims=True)
        rotations = np.stack([np.cross(north, axes), north, axes], axis=2)
        return smooth[:, :3] + self.surface_height * axes, rotations


@dataclass(frozen=True, eq=False)
class Run:
    """A motion and its filmed wave. Heights are millimetres at the wall.

    Attributes:
        filmed_times: On the video's clock, which is not the motion's.
    """

    name: str
    motion: Motion
    filmed_times: Array
    filmed: Array

    @cached_property
    def predicted(self) -> Array:
        """The estimate's linear wave, on each row of the motion and for `RING_DOWN` after it."""
        slopes = wave_slopes(cup(), self.motion.step, *self.motion.frames(RING_DOWN))
        return 1000 * RADIUS * np.linalg.norm(slopes, axis=1)

    @cached_property
    def crest(self) -> float:
        """The peak of the short series with its second-order crest."""
        positions, rotations = self.motion.frames(RING_DOWN)
        poses = np.concatenate([positions[:, None], rotations.transpose(0, 2, 1)], axis=1)
        model = LiquidModel.of(cup(), ESTIMATE_MODES, linear=False).for_step(self.motion.step)
        response = model.run(poses, model.still(poses[0]), self.motion.step)[1]
        return 1000 * RADIUS * float(gauge_lengths(response[:, 1 + len(model.pendulums)]).max())

    @property
    def times(self) -> Array:
        """Those of `predicted`."""
        return self.motion.step * np.arange(len(self.predicted), dtype=float)

    @cached_property
    def aligned(self) -> Array:
        """The filmed wave at `times`, with the clocks set by the two curves' best overlap."""
        grid = np.arange(self.filmed_times[0], self.filmed_times[-1], self.motion.step)
        lag = best_lag(np.interp(grid, self.filmed_times, self.filmed), self.predicted)
        start = grid[0] + lag * self.motion.step
        return np.interp(start + self.times, self.filmed_times, self.filmed)

    @property
    def error(self) -> float:
        """The predicted peak's error, as a share of the filmed one."""
        return float(self.predicted.max() / self.filmed.max() - 1)

    @property
    def misfit(self) -> float:
        """The root mean square of the difference between the two curves."""
        return math.sqrt(np.mean((self.predicted - self.aligned) ** 2))

    @property
    def residuals(self) -> tuple[float, float]:
        """The filmed and the predicted peak once the motion has ended."""
        end = len(self.motion.positions)
        return float(self.aligned[end:].max()), float(self.predicted[end:].max())


def load_runs(folder: Path) -> list[Run]:
    """Every run in `folder`, the upright ones first."""
    runs = []
    for path in sorted(folder.glob("motion/*.csv")):
        waves = folder / "waves" / f"{path.stem}.mat"
        try:
            record = loadmat(str(waves), squeeze_me=True)
            filmed = record["slosh_times"], record["slosh_heights"]
        except (OSError, ValueError, KeyError, MatReadError) as error:
            raise InputError(printable(f"cannot read the waves in {waves}: {error}")) from None
        runs.append(Run(printable(path.stem), Motion.read(path), *filmed))
    if not runs:
        raise InputError(f"{printable(str(folder))} has no motion/*.csv")
    return sorted(runs, key=lambda run: run.motion.tilts)
