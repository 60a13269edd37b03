"""`bt-estop container`: show how the liquid in a container behaves."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import Any

from bt_estop.cli.figures import warn
from bt_estop.errors import InputError
from bt_estop.files.kinds import PLOT
from bt_estop.files.output import replacing
from bt_estop.files.text import printable
from bt_estop.liquid.container import DEFAULT_MARGIN, Container, require_margin
from bt_estop.liquid.modes import WATER_TENSION
from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.shapes import Box, Cylinder, Profile
from bt_estop.liquid.validity import doubts
from bt_estop.quantities import GRAVITY

_LISTED_MODES = 5
_OF_SLOWEST_MODE = ("frequency_hz", "frequency_with_tension_hz", "rod_length", "hinge_depth")
_PICTURES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Sizes are inside sizes, in metres."
    shape = parser.add_mutually_exclusive_group(required=True)
    shape.add_argument("--profile", type=Path, metavar="F.csv", help="columns height,radius")
    shape.add_argument("--preset", choices=list(PRESETS))
    sizes: dict[str, Any] = {"type": float, "nargs": "+"}
    shape.add_argument("--cylinder", metavar=("RADIUS", "FILL_HEIGHT"), **sizes)
    shape.add_argument("--box", metavar=("LENGTH WIDTH", "FILL_HEIGHT"), **sizes)
    fill = parser.add_mutually_exclusive_group()
    fill.add_argument("--fill-height", type=float, metavar="H", help="above the inside bottom")
    fill.add_argument("--fill-volume", type=float, metavar="V", help="in cubic metres")
    fill.add_argument("--fill-ml", type=float, metavar="V", help="the volume in millilitres")
    parser.add_argument("--height", type=float, metavar="H", help="of a cylinder's or box's rim")
    parser.add_argument(
        "--max-slosh-deg", type=float, metavar="D", help="a limit to check instead of the rim's"
    )
    parser.add_argument(
        "--margin",
        type=float,
        default=DEFAULT_MARGIN,
        metavar="SHARE",
        help="of the room below the rim to keep back (default: %(default)s)",
    )
    parser.add_argument("--draw", type=Path, metavar="F.png", help="save a drawing")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    shape, level = _filled_shape(arguments)
    allowed_slosh, warnings = _limit(shape, level, arguments)
    facts = _facts(shape, level) | {
        "allowed_slosh_deg": None if allowed_slosh is None else math.degrees(allowed_slosh),
        "margin": arguments.margin if arguments.max_slosh_deg is None else None,
        "warnings": warnings,
    }
    if arguments.draw:
        _draw(arguments.draw, shape, level, allowed_slosh)
    warn(warnings)
    print(json.dumps(facts) if arguments.json else _as_text(facts))
    return 0


def _filled_shape(arguments: argparse.Namespace) -> tuple[Cylinder | Box | Profile, float]:
    shape: Cylinder | Box | Profile
    fill_heights = [] if arguments.fill_height is None else [arguments.fill_height]
    if arguments.cylinder:
        radius, *rest = arguments.cylinder
        shape, fill_heights = Cylinder(radius, arguments.height), fill_heights + rest
    elif arguments.box:
        if len(arguments.box) < 2:
            raise InputError("--box takes LENGTH WIDTH, and then FILL_HEIGHT if you like")
        length, width, *rest = arguments.box
        shape, fill_heights = Box(length, width, arguments.height), fill_heights + rest
    elif arguments.height is not None:
        raise InputError("--height is for --cylinder and --box: other shapes have their own rim")
    else:
        shape = (
            Profile.from_csv(arguments.profile) if arguments.profile else PRESETS[arguments.preset]
        )
    volume = arguments.fill_volume if arguments.fill_ml is None else arguments.fill_ml / 1e6
    if len(fill_heights) + (volume is not None) != 1:
        raise InputError(
            "give the fill once: --fill-height, --fill-volume, --fill-ml, "
            "or one more number after the sizes of --cylinder or --box"
        )
    if not (level := shape.fill_level(fill_heights[0] if fill_heights else None, volume)):
        raise InputError("the fill must be positive: an empty container has no liquid to show")
    return shape, level


def _limit(
    shape: Cylinder | Box | Profile, level: float, arguments: argparse.Namespace
) -> tuple[float | None, list[str]]:
    """The allowed slosh and any warnings. A fill that cannot be carried still has modes to show."""
    margin = require_margin(arguments.margin)
    if arguments.max_slosh_deg is None and shape.rim is None:
        return None, doubts(0.0, shape, [level])
    if arguments.max_slosh_deg is None and shape.rim_slope(level) == 0:
        return 0.0, ["the container is full to the rim, so it cannot be carried"]
    max_slosh = None if arguments.max_slosh_deg is None else math.radians(arguments.max_slosh_deg)
    container = Container(shape, level, max_slosh=max_slosh, margin=margin)
    return container.allowed_slosh, container.warnings()


def _facts(shape: Cylinder | Box | Profile, level: float) -> dict[str, Any]:
    modes = shape.modes(level, _LISTED_MODES)
    columns = modes.rod_length, modes.depth, modes.share, modes.frequencies(WATER_TENSION)
    listed = [
        {
            "axis": "xy"[axis] if modes.turns else "any",
            "frequency_hz": math.sqrt(GRAVITY / rod) / math.tau,
            "frequency_with_tension_hz": stiffened / math.tau,
            "rod_length": rod,
            "hinge_depth": depth - rod,
            "share": share,
        }
        for axis in range(1 + modes.turns)
        for rod, depth, share, stiffened in zip(*(column[axis] for column in columns), strict=True)
    ]
    listed.sort(key=lambda mode: mode["frequency_hz"])
    return {
        "shape": shape.kind,
        "fill_height": level,
        "fill_volume": shape.volume(level),
        "rim_height": shape.rim,
        **{key: listed[0][key] for key in _OF_SLOWEST_MODE},
        "damping": modes.damping,
        "modes": listed,
    }


def _as_text(facts: dict[str, Any]) -> str:
    fill = f"{facts['fill_height'] * 1e3:.1f} mm, {facts['fill_volume'] * 1e6:.1f} ml"
    if facts["rim_height"] is not None:
        fill += f", {(facts['rim_height'] - facts['fill_height']) * 1e3:.1f} mm below the rim"
    if facts["allowed_slosh_deg"] is None:
        limit = "unknown without --height or --max-slosh-deg"
    else:
        source = (
            "as given" if facts["margin"] is None else f"with a margin of {facts['margin']:.0%}"
        )
        limit = f"{facts['allowed_slosh_deg']:.1f} deg, {source}"
    lines = [
        f"Shape          {facts['shape']}",
        f"Fill           {fill}",
        f"Frequency      {facts['frequency_hz']:.3f} Hz",
        f"With tension   {facts['frequency_with_tension_hz']:.3f} Hz, at water's surface tension",
        f"Rod length     {facts['rod_length'] * 1e3:.1f} mm",
        f"Allowed slosh  {limit}",
        "",
        "Axis  Frequency  Rod length  Hinge depth  Share of the wave",
    ]
    lines += [
        f"{mode['axis']:4}{mode['frequency_hz']:8.3f} Hz{mode['rod_length'] * 1e3:9.1f} mm"
        f"{mode['hinge_depth'] * 1e3:10.1f} mm{mode['share']:19.3f}"
        for mode in facts["modes"]
    ]
    return "\n".join(lines)


def _draw(
    path: Path, shape: Cylinder | Box | Profile, level: float, allowed_slosh: float | None
) -> None:
    name = printable(str(path))
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--draw needs a name ending in {', '.join(_PICTURES)}, not {name}")
    # Matplotlib takes longer to import than the rest of the command takes to run.
    from matplotlib.figure import Figure

    from bt_estop.liquid.drawing import draw_section

    figure = Figure(figsize=(5, 5), layout="constrained")
    draw_section(figure.subplots(), shape, level, allowed_slosh)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with replacing(path, PLOT) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=120)
