"""A JSON Schema of tree files, from the definitions that the loader itself uses."""

from __future__ import annotations

from bt_estop.loading.compounds import Either, Named, slot
from bt_estop.loading.includes import VERSION
from bt_estop.loading.kinds import Schema, Text
from bt_estop.loading.language import Language
from bt_estop.loading.ros import ros_definition
from bt_estop.loading.subtrees import SUBTREE


def tree_schema() -> Schema:
    """The schema for editors, with the plugins that are installed."""
    language = Language()
    names = {"type": "array", "items": {"type": "string"}}
    subtree = _mapping(
        {
            "parameters": {
                "description": "Names, or names with defaults. One without a default is required.",
                "anyOf": [names, {"type": ["object", "null"]}],
            },
            "tree": {"anyOf": [slot(Named("node")), Named("hazard").schema()]},
        },
        required=["tree"],
    )
    use = _mapping(
        {
            "use": {"description": "The subtree's name.", **Text().schema()},
            "with": {"description": "Its parameters.", "type": ["object", "null"]},
            "name": {"description": "What displays call its root.", **Text().schema()},
        },
        required=["use"],
    )
    sections = {
        "version": {"description": "The format's version.", "const": VERSION},
        "include": {
            "description": "Files to merge into this one.",
            "anyOf": [names, {"type": ["string", "null"]}],
        },
        "anchors": {"description": "A place for YAML anchors; otherwise ignored."},
        "robot": language.robot.schema(),
        "container": {
            "description": "What the arm holds at the start.",
            **Either([Named("container")], optional=True).schema(),
        },
        "blackboard": {"description": "Initial values.", "type": ["object", "null"]},
        "ros": ros_definition().schema(),
        "subtrees": {
            "description": f"Definitions for {SUBTREE}, by name.",
            "type": ["object", "null"],
            "additionalProperties": subtree,
        },
        "tree": Named("node").schema(),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "bt-estop tree",
        # A file that is only there to be included has no tree.
        **_mapping(sections, required=[]),
        "definitions": {
            **{name: kind.schema() for name, kind in language.kinds.items()},
            "use": {"anyOf": [use, {"type": "string"}]},
            "parameter": {"type": "string", "pattern": r"\$\{?[^\s0-9$]"},
        },
    }


def _mapping(properties: Schema, required: list[str]) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }
