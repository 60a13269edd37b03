"""`bt-estop stop`: simulate one stop."""

from __future__ import annotations

import argparse
import json
import math
from dataclasses import replace

from bt_estop.arm.franka import FRANKAS
from bt_estop.cli.arms import add_urdf_arguments, urdf_of
from bt_estop.cli.figures import show
from bt_estop.errors import InputError
from bt_estop.execution.settings import METHODS, SOLVERS, YIELDING, RobotSettings
from bt_estop.liquid.container import Container
from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod, Shape
from bt_estop.liquid.tolerance import Tolerance
from bt_estop.quantities import require_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options. Plain numbers are SI."""

    def numbers(group: argparse._ActionsContainer, flag: str, names: str, text: str) -> None:
        words = tuple(names.split())
        group.add_argument(flag, type=float, nargs=len(words), metavar=words, help=text)

    parser.add_argument(
        "--twist", type=float, nargs=6, metavar=("VX", "VY", "VZ", "WX", "WY", "WZ"), required=True,
        help="velocity and spin of the surface centre, in the world frame",
    )  # fmt: skip
    parser.add_argument(
        "--max-slosh-deg", type=float, metavar="D", help="the limit; by default, from the rim"
    )
    shape = parser.add_mutually_exclusive_group(required=True)
    numbers(shape, "--cylinder", "RADIUS FILL_HEIGHT", "a cylinder")
    numbers(shape, "--box", "LENGTH WIDTH FILL_HEIGHT", "a box, its length along x")
    shape.add_argument("--rod-length", type=float, metavar="L", help="the paper's one pendulum")
    shape.add_argument("--preset", choices=sorted(PRESETS), help="needs --fill-height")
    shape.add_argument("--profile", metavar="F.csv", help="needs --fill-height")
    parser.add_argument("--fill-height", type=float, metavar="H")
    numbers(parser, "--rod-range", "MIN MAX", "hold the limit for all these rod lengths")
    numbers(parser, "--fill-range", "MIN MAX", "hold the limit for all these fill heights")
    parser.add_argument("--arm", choices=sorted(FRANKAS), help="without it the container is free")
    add_urdf_arguments(parser)
    parser.add_argument("--joints", type=float, nargs="+", metavar="Q", help="the arm's posture")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    parser.add_argument("--solver", choices=SOLVERS, default=SOLVERS[0])
    numbers(parser, "--avoid", "NX NY NZ", "points at the hazard")
    parser.add_argument(
        "--wall", type=float, nargs=4, metavar=("NX", "NY", "NZ", "DISTANCE"), action="append",
        help="keep n · (position − start) ≤ DISTANCE, with n scaled to length 1; may be repeated",
    )  # fmt: skip
    parser.add_argument(
        "--gives-way", choices=YIELDING, default=YIELDING[0],
        help="what is given up when a wall and the slosh limit cannot both hold",
    )  # fmt: skip
    numbers(parser, "--tolerance", "RADIUS SURFACE LAG", "a share, metres and seconds")
    parser.add_argument(
        "--stray", type=float, default=RobotSettings.stray, metavar="D",
        help="how far the stop may leave the line",
    )  # fmt: skip
    parser.add_argument(
        "--ideal", action="store_true", help="take the arm, the cup and the linear model as exact"
    )
    parser.add_argument("--trace", metavar="F.csv", help="write the motion")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    """Simulate the stop and print its figures."""
    from bt_estop.execution.single_stop import Scenario, Unstoppable, simulate

    urdf = urdf_of(arguments)
    if (arm := bool(arguments.arm or urdf)) != bool(arguments.joints):
        raise InputError(f"{'--urdf' if urdf else '--arm'} and --joints go together")
    settings = RobotSettings(
        method=arguments.method,
        solver=arguments.solver,
        gives_way=arguments.gives_way,
        tolerance=Tolerance(*arguments.tolerance or ()),
        stray=arguments.stray,
        ideal=arguments.ideal,
    )
    if arm:
        model = arguments.arm or settings.model
        settings = replace(settings, model=model, urdf=urdf, joints=tuple(arguments.joints))
    container = _container(arguments)
    walls = tuple((tuple(wall[:3]), wall[3]) for wall in arguments.wall or ())
    scenario = Scenario(container, tuple(arguments.twist), settings, arm, arguments.avoid, walls)
    try:
        summary, first_plan_ms = simulate(scenario, arguments.trace)
    except Unstoppable as error:
        if arguments.json:
            figures = dict.fromkeys(("stop_time", "stop_distance", "peak_slosh_deg"))
            times = dict.fromkeys(("p50", "p99", "max"))
            print(json.dumps(figures | {"solve_ms": times, "faults": [str(error)]}))
        raise
    if summary.solve_ms["p50"] is None:  # too short a stop for a re-plan
        summary = replace(summary, solve_ms=dict.fromkeys(summary.solve_ms, first_plan_ms))
    return show(summary, arguments.json, first_plan_ms=round(first_plan_ms, 3))


def _container(arguments: argparse.Namespace) -> Container:
    fill = arguments.fill_height
    if (fill is None) == bool(arguments.preset or arguments.profile):
        raise InputError("--fill-height goes with --preset or --profile")
    shape: Shape
    if arguments.cylinder:
        shape, fill = Cylinder(arguments.cylinder[0]), arguments.cylinder[1]
    elif arguments.box:
        shape, fill = Box(*arguments.box[:2]), arguments.box[2]
    elif arguments.preset:
        shape = PRESETS[arguments.preset]
    elif arguments.profile:
        shape = Profile.from_csv(arguments.profile)
    else:
        shape = Rod(arguments.rod_length)
    limit = arguments.max_slosh_deg
    if limit is not None:
        limit = math.radians(require_number("--max-slosh-deg", limit, "positive"))
    elif not (arguments.preset or arguments.profile):
        raise InputError("--max-slosh-deg is needed, as this container has no rim to go by")
    return Container(
        shape, fill, max_slosh=limit, fill_range=arguments.fill_range, rod_range=arguments.rod_range
    )
