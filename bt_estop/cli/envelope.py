"""`bt-estop envelope`: the worst stop along a tree's transports, from wherever they can start."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import replace
from typing import Any

from bt_estop.arm.franka import FRANKAS
from bt_estop.cli.figures import warn
from bt_estop.files.kinds import PLOT
from bt_estop.files.output import require_outputs
from bt_estop.files.text import printable
from bt_estop.hazards.proximity import WALKING_SPEED
from bt_estop.loading import inspection
from bt_estop.loading.loader import load
from bt_estop.quantities import require_number

_GATES = {
    "stop_time": "s",
    "stop_distance": "m",
    "separation_distance": "m",
    "arm_separation_distance": "m",
}
_INPUTS = ("approach_speed", "margin", "sensor_delay", "intrusion", "uncertainty")
# Each figure's heading, and how the table writes it.
_COLUMNS = {
    "stop_time": ("Stop time", 1, "{:.3f} s"),
    "stop_distance": ("Distance", 1e3, "{:.0f} mm"),
    "arm_stop_distance": ("Any part", 1e3, "{:.0f} mm"),
    "stray": ("Stray", 1e3, "{:.0f} mm"),
    "peak_slosh_deg": ("Slosh", 1, "{:.2f}°"),
    "worst_slosh_deg": ("At worst", 1, "{:.2f}°"),
    "separation_distance": ("Separation", 1, "{:.2f} m"),
    "arm_separation_distance": ("From arm", 1, "{:.2f} m"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options. Plain numbers are SI."""
    add = parser.add_argument
    add("tree", metavar="TREE", help="a YAML file, or the name of a shipped tree")
    add("--arm", choices=sorted(FRANKAS), help="overrides the tree's robot model")
    add("--real-arm", action="store_true", help="use the gentler stops of a real arm")
    add("--calibration", metavar="F.yaml", help="from 'calibrate'; overrides the tree's")
    add("--ideal", action="store_true", help="take the arm, the cup and the linear model as exact")
    add("--approach-speed", type=float, default=WALKING_SPEED, metavar="V", help="of a person")
    add("--margin", type=float, default=0.0, metavar="D", help="added to the separation distance")
    add("--sensor-delay", type=float, default=0.0, metavar="T", help="before the tree can know")
    add("--intrusion", type=float, default=0.0, metavar="D", help="a hand's reach past the sensor")
    add("--uncertainty", type=float, default=0.0, metavar="D", help="of both positions, together")
    for gate in _GATES:
        add(_flag(f"max_{gate}"), type=float, metavar="X", help="exit 3 above this")
    add("--plot", metavar="F.png", help="plot the bounds along the path")
    add("--floor", metavar="F.png", help="draw from above the area that a sensor must cover")
    add("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    """Print the bounds. Exit 3 if a gate fails, or a transport cannot be surveyed."""
    from bt_estop.reporting.bounds import Surveyed

    for name in (*_INPUTS, *(f"max_{gate}" for gate in _GATES)):
        if (value := getattr(arguments, name)) is not None:
            require_number(_flag(name), value, "non-negative")
    tree = load(arguments.tree)
    calibrated = tree.settings.calibrated or arguments.calibration  # which says how it is driven
    real = "sim" if calibrated else "ros" if tree.settings.urdf else "a robot"
    settings = replace(
        tree.settings,
        model=arguments.arm or tree.settings.model,
        host=real if arguments.real_arm and tree.settings.host == "sim" else tree.settings.host,
        ideal=arguments.ideal or tree.settings.ideal,
        calibration=arguments.calibration or tree.settings.calibration,
    )
    require_outputs({"--plot": (arguments.plot, PLOT), "--floor": (arguments.floor, PLOT)})
    with inspection.initial_values(tree):
        surveyed = Surveyed(tree.root, tree.container, settings)
    person = {name: getattr(arguments, name) for name in _INPUTS}
    bounds = surveyed.bounds(person, flags=True)
    figures, whole = bounds.as_dict(), bounds.floor_area is not None
    faults = figures["faults"]
    for gate, unit in _GATES.items():
        worst = figures[gate] or max((row[gate] for row in bounds.transports), default=0.0)
        if (most := getattr(arguments, f"max_{gate}")) is not None and worst > most:
            faults.append(f"{gate.replace('_', ' ')} is {worst:.3f} {unit}, over {most:g} {unit}")
    if arguments.json:
        print(json.dumps(figures))
    else:
        _print_table(
            [*bounds.transports, figures | {"name": "Worst", "cases": len(surveyed.found)}]
        )
        enforced = [
            it[0].lower() for key, it in _COLUMNS.items() if bounds.basis[key] == "enforced"
        ]
        if whole or enforced:
            print(
                f"\nEnforced by the gate: {', '.join(enforced) or 'none'}. The rest are estimates."
            )
        if whole:
            print(
                f"A person must be seen {bounds.arm_separation_distance:.2f} m from the arm, which "
                "is what 'person' measures by default. 'Separation' is for 'to: container'."
            )
            print(f"A sensor must cover {bounds.floor_area:.1f} m² of floor.")
        if whole and bounds.caveat:
            print(bounds.caveat)
    warn(bounds.warnings)
    for fault in faults:
        print(f"bt-estop: {printable(fault)}", file=sys.stderr)
    if arguments.plot and surveyed.named:
        from bt_estop.reporting.envelope_plot import save_envelope_plot

        save_envelope_plot(surveyed.named, arguments.plot)
    elif arguments.plot:
        warn([f"{arguments.plot} was not written, since no transport was surveyed"])
    if arguments.floor and whole:
        from bt_estop.reporting.envelope_plot import save_floor_plan

        floors = surveyed.floor(surveyed.approach(person)), surveyed.floor(None)
        paths = [case.problem.chain.poses(case.joints[::20])[:, 0] for case in surveyed.found]
        save_floor_plan(*floors, paths, surveyed.cell, arguments.floor, bounds.caveat)
    elif arguments.floor:
        warn([f"{arguments.floor} was not written, since the floor to cover is unknown"])
    return 3 if faults else 0


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _print_table(rows: list[dict[str, Any]]) -> None:
    lines = [["Transport", "Cases", *(heading for heading, _, _ in _COLUMNS.values())]]
    for row in rows:
        figures = [
            "unknown" if row[key] is None else form.format(scale * row[key])
            for key, (_, scale, form) in _COLUMNS.items()
        ]
        lines.append([printable(row["name"]), str(row["cases"]), *figures])
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        print(name.ljust(first), *map(str.rjust, cells, widths), sep="  ")
