"""`bt-estop calibrate`: measure how a real arm follows its commands."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bt_estop.arm.franka import FRANKAS
from bt_estop.cli.arms import add_urdf_arguments, urdf_of
from bt_estop.cli.figures import tell_about
from bt_estop.errors import InputError
from bt_estop.execution.process import handling_signals, tune
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.kinds import CALIBRATION, PLOT
from bt_estop.files.output import is_stream, require_outputs
from bt_estop.files.text import printable
from bt_estop.loading.loader import load_robot

if TYPE_CHECKING:
    from bt_estop.execution.playing.measuring import Findings

_QUESTION = """The {model} at {host} will shake for about 20 s, harder and harder, up to a stop's \
accelerations.
No joint turns more than {turn:.0f}° from where it is, and the cup stays within {reach:.0f} cm.
The cup must be EMPTY, the space clear, and the emergency stop in your hand.
Move the arm? [y/N] """


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--robot", required=True, metavar="ros|HOST", help="ros2_control, or a Franka's address")
    add("--tree", metavar="TREE", help="takes the arm, its cell and its controller from this file")
    add_urdf_arguments(parser)
    add("--controller", metavar="NAME", help="the joint trajectory controller, for --robot ros")
    add("--joint-states", metavar="TOPIC", help="the arm's joint states, for --robot ros")
    add("--arm", choices=sorted(FRANKAS), help="its model, if it is too old to say")
    add("--no-realtime-kernel", action="store_true", help="drive a robot from a normal kernel")
    add("--yes", action="store_true", help="move the arm without asking")
    add("--output", required=True, metavar="F.yaml", help="where to save the calibration")
    add("--plot", metavar="F.png", help="where to save its plot; by default beside it")


def execute(arguments: argparse.Namespace) -> int:
    """Ask, measure, check, save, and say what it means."""
    if arguments.robot in ("sim", ""):
        raise InputError("the simulated arm has nothing to measure: give a robot's address")
    output = Path(arguments.output)
    require_outputs({"--output": (arguments.output, CALIBRATION)})  # The plot is named after it.
    plot = arguments.plot or (None if is_stream(output) else str(output.with_suffix(".png")))
    settings = load_robot(arguments.tree) if arguments.tree else RobotSettings()
    settings = replace(
        settings,
        host=arguments.robot,
        realtime_kernel=settings.realtime_kernel and not arguments.no_realtime_kernel,
        model=arguments.arm or settings.model,
        urdf=urdf_of(arguments) or settings.urdf,
        controller=arguments.controller or settings.controller,
        joint_states=arguments.joint_states or settings.joint_states,
    )
    require_outputs({"--output": (output, CALIBRATION), "--plot": (plot, PLOT)})

    if (measured := _measured(settings, arguments.yes)) is None:
        return 1
    findings, settings = measured
    findings.calibration.save(output)
    from bt_estop.reporting.calibration import account, save_calibration_plot

    if plot:
        save_calibration_plot(findings.calibration, findings.fitted, findings.checked, plot)
    lines = [
        f"Saved {output} and {plot}." if plot else f"Saved {output}.",
        *account(findings.calibration, settings),
        f"To use it, pass --calibration {output}, or set robot.calibration.",
    ]
    tell_about(output, *lines)
    return 0


def _measured(settings: RobotSettings, agreed: bool) -> tuple[Findings, RobotSettings] | None:
    from tqdm import tqdm

    from bt_estop.calibration.motions import CHECKED, FITTED
    from bt_estop.execution.assembly import connected, outset
    from bt_estop.execution.playing.measuring import measure

    arm, settings = connected(settings, None)
    signals: list[int] = []

    def progress() -> None:
        if signals:
            raise KeyboardInterrupt
        bar.update()

    try:
        if not (agreed or _agrees(settings)):
            print("bt-estop: not calibrated; nothing has moved", file=sys.stderr)
            return None
        cell = outset(None, settings, True)[1].cell
        tune(arm, True)  # a garbage collection would make a motion late, and the arm jump
        # A signal only takes effect at rest: the motion that the arm holds runs out first.
        bar = tqdm(desc="Calibrating", total=len(FITTED + CHECKED), unit="motion")
        with handling_signals(lambda number, _: signals.append(number)), bar:
            return measure(arm, progress, cell), settings
    except KeyboardInterrupt:
        print("bt-estop: interrupted; the arm is at rest, and nothing was saved", file=sys.stderr)
        return None
    finally:
        arm.close()
        tune(arm, False)


def _agrees(settings: RobotSettings) -> bool:
    from bt_estop.calibration.motions import REACH, TURN

    sizes = {"turn": math.degrees(TURN), "reach": 100 * REACH}
    question = _QUESTION.format(
        model=printable(settings._arm.name), host=printable(settings.host), **sizes
    )
    print(question, end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline() if sys.stdin else ""):
        print(file=sys.stderr)
        raise InputError("nobody is there to agree, so nothing has moved: pass --yes")
    return answer.strip().lower() in ("y", "yes")
