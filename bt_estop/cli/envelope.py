"""`bt-estop envelope`: the worst stop along a tree's transports, from wherever they can start."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_estop.arm.franka import FRANKAS
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.cli.figures import warn
from bt_estop.cli.outputs import require_outputs
from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.hazards.proximity import WALKING_SPEED
from bt_estop.hazards.simple import Elapsed, Flag, Heartbeat
from bt_estop.hazards.touch import Contact
from bt_estop.loading import inspection
from bt_estop.loading.loader import TreeFile, load
from bt_estop.quantities import require_number

if TYPE_CHECKING:
    from bt_estop.reporting.envelope import Approach, Envelope

_GATES = {"stop_time": "s", "stop_distance": "m", "separation_distance": "m"}
_SENSOR = ("sensor_delay", "intrusion", "uncertainty")
_INPUTS = ("approach_speed", "margin", *_SENSOR)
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
    """Print the bounds. Exit 3 if a gate fails, or a point is unsafe or cannot be surveyed."""
    from bt_estop.reporting.envelope import Approach, area, envelopes, outline

    for name in (*_INPUTS, *(f"max_{gate}" for gate in _GATES)):
        if (value := getattr(arguments, name)) is not None:
            require_number(_flag(name), value, "non-negative")
    tree = load(arguments.tree)
    require_outputs(arguments, tree.path, "plot", "floor")
    calibrated = tree.settings.calibrated or arguments.calibration  # which says how it is driven
    real = "sim" if calibrated else "ros" if tree.settings.urdf else "a robot"
    settings = replace(
        tree.settings,
        model=arguments.arm or tree.settings.model,
        host=real if arguments.real_arm and tree.settings.host == "sim" else tree.settings.host,
        ideal=arguments.ideal or tree.settings.ideal,
        calibration=arguments.calibration or tree.settings.calibration,
    )
    if settings.method != "default":
        raise InputError(f"only the default method has an envelope, not '{settings.method}'")
    transports = inspection.cases(replace(tree, settings=settings), users_too=True)
    if not transports:
        raise InputError(f"{tree.path} has no transport that can run")
    known = [each for each in transports if not each.unknown]
    found = envelopes([each.rehearsals for each in known], _may_give_direction(tree))
    named = [(each.node.name, [found[case] for case in each.rehearsals]) for each in known]

    delay = arguments.sensor_delay + 1 / settings.tick_rate
    reach = arguments.intrusion, arguments.uncertainty
    approach, caveat = Approach(arguments.approach_speed, arguments.margin, delay, *reach), None
    if left := [_flag(name) for name in _SENSOR if not getattr(arguments, name)]:
        caveat = f"With {', '.join(left)} left at 0, this floor is not a safety distance."
    rows = [{"name": name} | _figures(cases, approach) for name, cases in named]
    worst = {key: max((row[key] for row in rows), default=0.0) for key in _COLUMNS}
    faults = [f"'{it.node.name}' was left out: {it.unknown}" for it in transports if it.unknown]
    whole = not faults
    for name, cases in named:
        if unsafe := [time for case in cases for time in case.unsafe]:
            faults.append(f"'{name}' has no safe stop from {unsafe[0]} s ({len(unsafe)} points)")
    for gate, unit in _GATES.items():
        if (most := getattr(arguments, f"max_{gate}")) is not None and worst[gate] > most:
            faults.append(
                f"{gate.replace('_', ' ')} is {worst[gate]:.3f} {unit}, over {most:g} {unit}"
            )
    # With a transport left out, any figure for the whole tree could be too small.
    totals: dict[str, Any] = dict.fromkeys([*_COLUMNS, "floor_area", "floor_outline"])
    if whole:
        watched, swept = (
            outline(np.max([each.floor(person) for each in found.values()], axis=0))
            for person in (approach, None)
        )
        totals = worst | {"floor_area": area(watched), "floor_outline": watched.round(4).tolist()}
    warnings = [warning for each in transports for warning in each.failures()]
    if arguments.json:
        remarks = {"faults": faults, "warnings": warnings, "caveat": caveat}
        print(json.dumps(totals | {"transports": rows} | remarks))
    else:
        _print_table([*rows, totals | {"name": "Worst", "cases": len(found)}])
        if whole:
            print(f"\nA sensor must cover {totals['floor_area']:.1f} m² of floor.")
        if whole and caveat:
            print(caveat)
    warn(warnings)
    for fault in faults:
        print(f"bt-estop: {printable(fault)}", file=sys.stderr)
    if arguments.plot and named:
        from bt_estop.reporting.envelope_plot import save_envelope_plot

        save_envelope_plot(named, arguments.plot)
    if arguments.floor and whole:
        from bt_estop.reporting.envelope_plot import save_floor_plan

        paths = [case.problem.chain.poses(case.joints[::20])[:, 0] for case in found]
        save_floor_plan(watched, swept, paths, settings.obstacles, arguments.floor, caveat)
    return 3 if faults else 0


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _may_give_direction(tree: TreeFile) -> bool:
    guards = [node for node in tree.root.iterate() if isinstance(node, EmergencyStop)]
    hazards = [hazard for guard in guards for hazard in guard.hazards]
    return not all(isinstance(hazard, Elapsed | Flag | Heartbeat | Contact) for hazard in hazards)


def _figures(cases: Sequence[Envelope], approach: Approach) -> dict[str, Any]:
    def most(name: str) -> float:
        return max(float(getattr(case, name).max()) for case in cases)

    return {
        "cases": len(cases),
        "points": sum(len(case.times) for case in cases),
        **{name: most(name) for name in ("stop_time", "stop_distance", "stray", "worst_slosh_deg")},
        "arm_stop_distance": most("travel"),
        "peak_slosh_deg": most("slosh_deg"),
        "max_slosh_deg": max((case.limit_deg for case in cases if case.limit_deg), default=None),
        "separation_distance": max(case.separation(approach) for case in cases),
        "arm_separation_distance": max(float(it.arm_separation(approach).max()) for it in cases),
    }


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
