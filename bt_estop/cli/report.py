"""`bt-estop report`: turn a trace into a page."""

from __future__ import annotations

import argparse
from pathlib import Path

from bt_estop.cli.figures import tell_about, warn
from bt_estop.reporting.page import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=Path, metavar="TRACE.csv", help="a file written by --trace")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="F.html", help="the page to write"
    )


def execute(arguments: argparse.Namespace) -> int:
    warn(write_report(arguments.trace, arguments.output))
    tell_about(arguments.output, f"Wrote {arguments.output}")
    return 0
