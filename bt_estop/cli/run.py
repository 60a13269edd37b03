"""`bt-estop run`: run a tree."""

from __future__ import annotations

import argparse
import contextlib
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from bt_estop.arm.franka import FRANKAS
from bt_estop.behaviours.display import status_lines
from bt_estop.behaviours.runner import run
from bt_estop.behaviours.transport import Transport
from bt_estop.cli.figures import show, warn
from bt_estop.errors import EstopError, InputError
from bt_estop.execution.process import handling_signals
from bt_estop.execution.recording.outputs import WATCH_PORT, require_port
from bt_estop.execution.robot import INCIDENTS_CAP_MB, Robot
from bt_estop.execution.settings import METHODS, RobotSettings
from bt_estop.files.kinds import PLOT, REPORT, TRACE
from bt_estop.files.output import is_stream, require_outputs
from bt_estop.files.text import printable
from bt_estop.loading.inspection import doubts
from bt_estop.loading.loader import TreeFile, load
from bt_estop.quantities import require_number
from bt_estop.ros.bridge import RosBridge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("tree", metavar="TREE", help="a YAML file, or the name of a shipped tree")
    add(
        "--robot",
        metavar="sim|ros|HOST",
        help="the simulated arm (default), a ros2_control trajectory controller, or a Franka",
    )
    add(
        "--clock",
        choices=("virtual", "wall"),
        help="virtual, the default on sim without ROS or --watch, is repeatable",
    )
    add("--arm", choices=sorted(FRANKAS), help="overrides the tree's robot model")
    add("--method", choices=METHODS, help="overrides the tree's stop method")
    add("--ideal", action="store_true", help="take the arm, the cup and the linear model as exact")
    add("--no-realtime-kernel", action="store_true", help="drive a robot from a normal kernel")
    add("--calibration", metavar="F.yaml", help="from 'calibrate'; overrides the tree's")
    add("--time-limit", type=float, metavar="SECONDS", help="stop and give up after this long")
    add("--trace", metavar="F.csv", help="write the commanded motion")
    add("--trace-measured", metavar="F.csv", help="write the measured motion")
    add("--incidents", metavar="FOLDER", help="keep each stop or fault there as a trace")
    add(
        "--incidents-cap-mb", type=float, default=INCIDENTS_CAP_MB, metavar="MB",
        help="the most that they take, %(default)g by default; faults are removed last",
    )  # fmt: skip
    add("--watch", action="store_true", help="serve a live page of the run on this computer")
    add("--port", type=int, metavar="N", help=f"for --watch; {WATCH_PORT} by default, 0 for any")
    add("--report", metavar="F.html", help="write a page that replays the run")
    add("--plot", metavar="F.png", help="plot speed, tilt and slosh")
    add("--json", action="store_true", help="print one JSON object, and not the tree")
    add("--ros-args", nargs="*", metavar="…", help="the rest, up to a --, is for the ROS 2 node")


def execute(arguments: argparse.Namespace) -> int:
    """Run the tree, showing it as it changes, and print the figures."""
    tree = load(arguments.tree)
    settings = _settings(tree.settings, arguments)
    require_outputs(
        {
            "--trace": (arguments.trace, TRACE),
            "--trace-measured": (arguments.trace_measured, TRACE),
            "--report": (arguments.report, REPORT),
            "--plot": (arguments.plot, PLOT),
        }
    )
    drawn = arguments.report or arguments.plot
    if drawn and arguments.trace and is_stream(arguments.trace):
        raise InputError("--report and --plot read the trace back, so --trace must be a file")
    warn(dict.fromkeys(doubts(tree)))
    if isinstance(tree.root, RosBridge):
        tree.root._arguments = arguments.ros_words
    elif settings.host != "ros" and set(arguments.ros_words) - {"--ros-args", "--"}:
        warn(["--ros-args has no effect, since the tree has no 'ros' section"])
    repeatable = settings.host == "sim" and not isinstance(tree.root, RosBridge)
    clock: Any = arguments.clock or ("virtual" if repeatable and not arguments.watch else "wall")
    if arguments.port is not None and not arguments.watch:
        raise InputError("--port goes with --watch")
    port = require_port("--port", WATCH_PORT if arguments.port is None else arguments.port)
    cap = require_number("--incidents-cap-mb", arguments.incidents_cap_mb, "positive")
    with tempfile.TemporaryDirectory() as scratch:
        trace = arguments.trace or (Path(scratch, "trace.csv") if drawn else None)
        robot = Robot(
            tree.container, settings, clock=clock, trace=trace,
            trace_measured=arguments.trace_measured, name=tree.path.stem,
            incidents=arguments.incidents, incidents_cap_mb=cap,
            watch_port=port if arguments.watch else None,
        )  # fmt: skip
        with robot:
            if live := robot._rig.recorder.outputs.live:
                print(f"Watch at {live.url}", file=sys.stderr, flush=True)
            status = _run(tree, robot, arguments)
            # An impatient second Ctrl-C must not cost the end of the trace.
            with handling_signals(lambda number, frame: None):
                robot.close()
        summary = robot.summary()
        exit_status = show(summary, arguments.json, status=status)
        if status == "FAILURE" and (tip := tree.root.tip()):
            why = f"{tip.feedback_message}{tip._place if isinstance(tip, Transport) else ''}"
            print(printable(f"bt-estop: '{tip.name}': {why}"), file=sys.stderr)
        if trace and drawn:
            _draw(Path(trace), robot, arguments)
    return exit_status or int(status != "SUCCESS")


def _run(tree: TreeFile, robot: Robot, arguments: argparse.Namespace) -> str:
    """The name of the status in which the tree ends."""

    def display(_: object) -> None:
        print(f"t = {robot.time:.2f} s", *status_lines(tree.root), sep="\n", flush=True)

    try:
        # Users' nodes may print, and standard output is the JSON's alone.
        with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            on_change = None if arguments.json else display
            return run(tree.root, robot, time_limit=arguments.time_limit, on_change=on_change).name
    except Exception as error:
        if robot._rig.status is None:  # it never ticked
            cause = error if isinstance(error, InputError) else f"setting the tree up: {error!r}"
            raise InputError(printable(str(cause))) from None
        print(printable(f"bt-estop: the tree raised {error!r}"), file=sys.stderr)
        return "FAILURE"


def _settings(settings: RobotSettings, arguments: argparse.Namespace) -> RobotSettings:
    return replace(
        settings,
        model=arguments.arm or settings.model,
        host=arguments.robot or settings.host,
        calibration=settings.calibration
        if arguments.calibration is None
        else arguments.calibration,
        method=arguments.method or settings.method,
        ideal=arguments.ideal or settings.ideal,
        realtime_kernel=settings.realtime_kernel and not arguments.no_realtime_kernel,
    )


def _draw(trace: Path, robot: Robot, arguments: argparse.Namespace) -> None:
    """Write the plot and the report. The arm has run, so a failure here is not bad input."""
    writer = robot._rig.recorder.outputs.traces[0]
    if not (writer and writer.has_rows):  # The file at `trace` may then be an earlier run's.
        raise EstopError("nothing was drawn, since no row of the trace was written")
    try:
        if arguments.plot:
            from bt_estop.reporting.plot import save_plot

            save_plot(trace, arguments.plot)
        if arguments.report:
            from bt_estop.reporting.page import write_report

            warn(write_report(trace, arguments.report))
    except InputError as error:
        raise EstopError(str(error)) from None
