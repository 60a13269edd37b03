"""Entry point: picks the subcommand and turns errors into exit statuses."""

from __future__ import annotations

import argparse
import importlib
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from bt_estop.errors import EstopError, InputError

# Each is a module here with `add_arguments(parser)` and `execute(arguments) -> exit status`.
# Only the chosen one is imported, which keeps `--help` and `check` quick.
COMMANDS = {
    "run": "run a tree on the simulated arm or a robot",
    "stop": "simulate one stop from a given twist",
    "check": "validate a tree without a robot, and print it",
    "list": "list the nodes and hazards that a tree may use",
    "schema": "print a JSON Schema of tree files for editors",
    "container": "show how the liquid in a container behaves",
    "report": "turn a trace into a page",
    "envelope": "find the worst stop along a tree's transports",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.13, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="bt-estop", description="Stop an arm that carries liquid, unspilled.")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f"bt_estop.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(execute=module.execute)
    try:
        arguments = parser.parse_args(words)
        return int(arguments.execute(arguments))
    except EstopError as error:
        print(f"bt-estop: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except BrokenPipeError:  # whoever was reading has seen enough
        sys.stdout = None
        return 1
    except KeyboardInterrupt:
        print("bt-estop: interrupted", file=sys.stderr)
        return 1
