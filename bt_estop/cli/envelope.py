"""`bt-estop envelope`: the worst stop along a tree's transports."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bt_estop.arm.limits import LIMITS
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.transport import Transport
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
    from bt_estop.reporting.envelope import Envelope

_GATES = {"stop_time": "s", "stop_distance": "m", "separation_distance": "m"}
_INPUTS = ("approach_speed", "margin", "sensor_delay")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options. Plain numbers are SI."""
    add = parser.add_argument
    add("tree", metavar="TREE", help="a YAML file, or the name of a shipped tree")
    add("--arm", choices=sorted(LIMITS), help="overrides the tree's robot model")
    add("--real-arm", action="store_true", help="use the gentler stops of a real arm")
    add("--approach-speed", type=float, default=WALKING_SPEED, metavar="V", help="of a person")
    add("--margin", type=float, default=0.0, metavar="D", help="added to the separation distance")
    add("--sensor-delay", type=float, default=0.0, metavar="T", help="before the tree can know")
    for gate in _GATES:
        add(f"--max-{gate.replace('_', '-')}", type=float, metavar="X", help="exit 3 above this")
    add("--plot", metavar="F.png", help="plot the bounds along the path")
    add("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    """Print the bounds. Exit 3 if a gate fails, or a point is unsafe or cannot be surveyed."""
    from bt_estop.reporting.envelope import envelopes

    for name in (*_INPUTS, *(f"max_{gate}" for gate in _GATES)):
        if (value := getattr(arguments, name)) is not None:
            require_number(f"--{name.replace('_', '-')}", value, "non-negative")
    tree = load(arguments.tree)
    require_outputs(arguments, tree.path, "plot")
    host = "a robot" if arguments.real_arm else tree.settings.host
    settings = replace(tree.settings, model=arguments.arm or tree.settings.model, host=host)
    if settings.method != "default":
        raise InputError(f"only the default method has an envelope, not '{settings.method}'")
    rehearsals = inspection.rehearsals(replace(tree, settings=settings), users_too=True)
    if not rehearsals:
        raise InputError(f"{tree.path} has no transport whose path is known before it runs")
    found = envelopes(rehearsals, detour=_may_give_direction(tree))

    delay = arguments.sensor_delay + 1 / settings.tick_rate
    rows = [_figures(each, arguments, delay) for each in found]
    worst = {key: max(row[key] for row in rows) for key in (*_GATES, "peak_slosh_deg")}
    surveyed = {rehearsal.node for rehearsal in rehearsals}
    faults = [
        f"'{node.name}' was left out: its path is not known before it runs"
        for node in tree.root.iterate()
        if isinstance(node, Transport) and node not in surveyed
    ]
    faults += [
        f"'{each.name}' has no safe stop from {each.unsafe[0]} s ({len(each.unsafe)} points)"
        for each in found
        if each.unsafe
    ]
    for gate, unit in _GATES.items():
        if (most := getattr(arguments, f"max_{gate}")) is not None and worst[gate] > most:
            faults.append(
                f"{gate.replace('_', ' ')} is {worst[gate]:.3f} {unit}, over {most:g} {unit}"
            )
    if arguments.json:
        print(json.dumps(worst | {"transports": rows, "faults": faults}))
    else:
        _print_table([*rows, worst | {"name": "Worst"}])
    for fault in faults:
        print(f"bt-estop: {printable(fault)}", file=sys.stderr)
    if arguments.plot:
        from bt_estop.reporting.envelope_plot import save_envelope_plot

        save_envelope_plot(found, arguments.plot)
    return 3 if faults else 0


def _may_give_direction(tree: TreeFile) -> bool:
    guards = [node for node in tree.root.iterate() if isinstance(node, EmergencyStop)]
    hazards = [hazard for guard in guards for hazard in guard.hazards]
    return not all(isinstance(hazard, Elapsed | Flag | Heartbeat | Contact) for hazard in hazards)


def _figures(envelope: Envelope, arguments: argparse.Namespace, delay: float) -> dict[str, Any]:
    return {
        "name": envelope.name,
        "points": len(envelope.times),
        "stop_time": float(envelope.stop_time.max()),
        "stop_distance": float(envelope.stop_distance.max()),
        "peak_slosh_deg": float(envelope.slosh_deg.max()),
        "max_slosh_deg": envelope.limit_deg,
        "separation_distance": envelope.separation(
            arguments.approach_speed, arguments.margin, delay
        ),
    }


def _print_table(rows: list[dict[str, Any]]) -> None:
    names = [printable(row["name"]) for row in rows]
    width = max(len("Transport"), *map(len, names))
    print(f"{'Transport':<{width}}  Stop time  Distance   Slosh  Separation")
    for name, row in zip(names, rows, strict=True):
        print(
            f"{name:<{width}}  {row['stop_time']:7.3f} s  {1e3 * row['stop_distance']:5.0f} mm  "
            f"{row['peak_slosh_deg']:5.2f}°  {row['separation_distance']:8.2f} m"
        )
