"""The options that name an arm by its files."""

from __future__ import annotations

import argparse

from bt_estop.arm.description.urdf import Urdf
from bt_estop.errors import InputError


def add_urdf_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
    parser.add_argument("--urdf", metavar="F.urdf", help="any other arm, in place of --arm")
    parser.add_argument("--flange", metavar="LINK", help="its link that holds the container")
    parser.add_argument("--joint-limits", metavar="F.yaml", help="MoveIt's limits for it")
    parser.add_argument("--srdf", metavar="F.srdf", help="MoveIt's SRDF for it")


def urdf_of(arguments: argparse.Namespace) -> Urdf | None:
    """The arm that they name, if any."""
    if arguments.urdf and arguments.flange:
        return Urdf(arguments.urdf, arguments.flange, arguments.joint_limits, srdf=arguments.srdf)
    if arguments.urdf or arguments.flange or arguments.joint_limits or arguments.srdf:
        raise InputError("--urdf and --flange go together, and --joint-limits and --srdf with them")
    return None
