"""`bt-estop check`: validate a tree without a robot, and print it."""

from __future__ import annotations

import argparse
import json
import sys
from typing import Any

from bt_estop.cli.figures import warn
from bt_estop.files.text import printable
from bt_estop.loading.inspection import cases, doubts, outline, require_tasks
from bt_estop.loading.loader import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("tree", metavar="TREE", help="a YAML file, or the name of a shipped tree")
    parser.add_argument(
        "--paths", action="store_true", help="also plan every transport and print its time (slower)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    """Print the tree and its warnings. Warnings alone do not fail it."""
    tree = load(arguments.tree)
    require_tasks(tree)
    warnings = list(dict.fromkeys(doubts(tree)))
    found = cases(tree) if arguments.paths else []
    times: list[dict[str, Any]] = []
    for each in found:
        from bt_estop.behaviours.zones import zone_warnings  # it loads Numba

        name, durations = each.node.name, [case.duration for case in each.rehearsals]
        warnings += [f"'{name}' was not wholly checked: {each.unknown}"] if each.unknown else []
        warnings += each.failures() + zone_warnings(each)
        if durations:
            figures = {"duration": durations[0], "longest": max(durations), "cases": len(durations)}
            times.append({"name": name} | figures)
    touching = tree.settings._arm.always_touching
    if arguments.json:
        report = {"file": str(tree.path), "nodes": len(tree.origins), "warnings": warnings}
        report |= {"always_touching": touching} if tree.settings.urdf else {}
        print(json.dumps(report | ({"transports": times} if arguments.paths else {})))
        return 0
    lines = [
        *outline(tree, tree.root),
        "",
        *(
            f"'{a}' and '{b}' touch in every posture, so they are not kept apart"
            for a, b in touching
        ),
        *map(_timing, times),
        f"{tree.path} is valid: {_count(len(tree.origins), 'node')}, "
        f"{_count(len(warnings), 'warning')}",
    ]
    # A console's code page may lack a character of a user's name for a node.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(map(printable, lines)).encode(encoding, "backslashreplace").decode(encoding))
    warn(warnings)
    return 0


def _timing(row: dict[str, Any]) -> str:
    others = f"; at most {row['longest']:.2f} s in {row['cases']} cases" if row["cases"] > 1 else ""
    return f"{row['name']}: {row['duration']:.2f} s{others}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
