"""`bt-estop check`: validate a tree without a robot, and print it."""

from __future__ import annotations

import argparse
import json
import sys

from bt_estop.cli.figures import warn
from bt_estop.files.text import printable
from bt_estop.loading.inspection import doubts, outline, rehearsals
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
    warnings = list(dict.fromkeys(doubts(tree)))
    transports = (
        [(each.name, each.duration) for each in rehearsals(tree)] if arguments.paths else []
    )
    if arguments.json:
        report = {"file": str(tree.path), "nodes": len(tree.origins), "warnings": warnings}
        times = [{"name": name, "duration": duration} for name, duration in transports]
        print(json.dumps(report | ({"transports": times} if arguments.paths else {})))
        return 0
    lines = [
        *outline(tree, tree.root),
        "",
        *(f"{name}: {duration:.2f} s" for name, duration in transports),
        f"{tree.path} is valid: {_count(len(tree.origins), 'node')}, "
        f"{_count(len(warnings), 'warning')}",
    ]
    # A console's code page may lack a character of a user's name for a node.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(map(printable, lines)).encode(encoding, "backslashreplace").decode(encoding))
    warn(warnings)
    return 0


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
