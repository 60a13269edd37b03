"""What a calibration found, as a picture and in plain words."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bt_estop.calibration.file import CUP_FREQUENCY, FREQUENCIES, Calibration
from bt_estop.calibration.fit import Record
from bt_estop.execution.adapting import adapted
from bt_estop.execution.assembly import outset
from bt_estop.execution.playing.real_arm import CONTROLLER, FRANKY, RealArm
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.kinds import PLOT
from bt_estop.files.output import write_output
from bt_estop.liquid.container import Container
from bt_estop.liquid.shapes import Cylinder
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.stop.problem import Effort, StopProblem
from bt_estop.quantities import TICK, Array
from bt_estop.reporting import palette

_SPEED = 0.45  # m/s


def account(calibration: Calibration, settings: RobotSettings) -> list[str]:
    """How the arm in `settings` follows, and how fast it may stop an ordinary cup."""
    servo, cup = calibration.servo, Container(Cylinder(0.04), 0.1, max_slosh=math.radians(5))
    plain = RobotSettings(urdf=settings.urdf) if settings.urdf else RobotSettings(settings.model)
    problem, _, joints = outset(cup, plain, False)
    arms = [
        RealArm.expected(settings._arm, each, CONTROLLER if calibration.ros else FRANKY)
        for each in (calibration, None)
    ]
    lags = 1e3 * np.maximum(servo.lags(arms[0].dynamics.inertia(joints[None])[0]).diagonal(), 0.0)
    now, before = (_stop(adapted(problem, arm), joints, arm.delay) for arm in arms)
    delay = arms[0].delay if calibration.ros else servo.delay
    left = math.degrees(calibration.reserve(CUP_FREQUENCY))
    uneven = f"lag by {lags.min():.1f} to {lags.max():.1f} ms, which is made up for"
    lines = [
        f"All joints trail their commands by {1e3 * delay:.1f} ms, which does no harm. "
        f"Beyond that they {uneven if lags.max() >= 0.05 else 'keep up'}.",
        f"What is left unexplained sloshes a cup 80 mm wide by {left:.1f}°, which is kept free.",
        f"From {_SPEED} m/s, with 5° allowed, this arm may stop that cup {now}; without the "
        f"calibration, {before}.",
    ]
    if (shaken := _reserves(calibration) > 2).any():
        lines.append(
            f"It is over 2° for liquids from {FREQUENCIES[shaken.argmax()]:.1f} Hz up, so "
            "narrow containers stop more slowly, as the plot shows."
        )
    return lines


def _reserves(calibration: Calibration) -> Array:
    return np.degrees([calibration.reserve(each) for each in FREQUENCIES])


def _stop(problem: StopProblem, middle: Array, delay: float) -> str:
    """A stop from a steady sideways motion at the joints `middle`."""
    velocity = np.linalg.pinv(problem.chain.jacobian(middle))[:, 1] * -_SPEED
    joints = middle + np.outer([-TICK, 0.0, TICK], velocity)
    start = Start(
        joints, problem.liquid.carried(problem.chain, joints), Corridor.of(problem.chain, joints)
    )
    stop = MinimumTime().plan(problem, start, None, Effort.THOROUGH)
    if not stop.safe:
        return "not at all, so that transports will be slower"
    return f"in {stop.braking.duration + delay:.2f} s and {100 * stop.distance:.0f} cm"


def save_calibration_plot(
    calibration: Calibration, fitted: Sequence[Record], checked: Sequence[Record], path: str | Path
) -> None:
    """Plot each joint's error as it came and once made up for, and the slosh that is left."""
    figure = Figure((9.0, 8.0), layout="constrained")
    panels = figure.subplot_mosaic("AB;AB;CC")
    columns = panels["A"], panels["B"]
    gap = np.full((30, len(calibration.scatter)), np.nan)
    columns[1].sharey(columns[0])
    checks = "Checked" if calibration.ros else "Made up for"
    titles = "As it came: the last motions fitted", f"{checks}: motions that were not fitted"
    for axes, records, title in zip(columns, (fitted[-3:], checked[:3]), titles, strict=True):
        errors = 1e3 * np.vstack(
            [row for each in records for row in (each.error(calibration.servo), gap)]
        )
        axes.plot(np.arange(len(errors)) * TICK, errors, linewidth=0.9)
        axes.set(title=title, xlabel="Time (s)")
        axes.grid(color=palette.GRID)
    columns[0].set_ylabel("Error beyond the common delay (mrad)")
    columns[1].legend(
        [f"Joint {joint}" for joint in range(1, gap.shape[1] + 1)], fontsize=8, ncols=2
    )
    axes = panels["C"]
    axes.plot(FREQUENCIES, _reserves(calibration), color=palette.LIQUID)
    axes.set(title="Kept free in every stop", xlabel="The liquid's first mode (Hz)")
    axes.set(ylabel="Slosh (°)", ylim=(0, None))
    axes.grid(color=palette.GRID)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_output(path, picture.getvalue(), PLOT)
