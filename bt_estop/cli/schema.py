"""`bt-estop schema`: print a JSON Schema of tree files."""

from __future__ import annotations

import argparse
import json

from bt_estop.loading.schema import tree_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no options."""
    parser.epilog = "Save it with 'bt-estop schema > tree.schema.json'."


def execute(arguments: argparse.Namespace) -> int:
    """Print the schema."""
    print(json.dumps(tree_schema(), indent=2))
    return 0
