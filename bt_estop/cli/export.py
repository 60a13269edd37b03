"""`bt-estop export`: turn a trace into an MCAP file of ROS 2 messages."""

from __future__ import annotations

import argparse
from pathlib import Path

from bt_estop.cli.figures import tell_about, warn
from bt_estop.reporting.export import write_mcap


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=Path, metavar="TRACE.csv", help="a file written by --trace")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="F.mcap", help="the file to write"
    )


def execute(arguments: argparse.Namespace) -> int:
    warn(write_mcap(arguments.trace, arguments.output))
    tell_about(arguments.output, f"Wrote {arguments.output}")
    return 0
