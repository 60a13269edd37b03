import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from bt_estop.cli.main import main
from bt_estop.loading.schema import tree_schema

REPOSITORY = Path(__file__).parents[2]
MANUAL = (REPOSITORY / "docs/trees.md").read_text(encoding="utf-8")
EXAMPLES = [
    block for block in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL) if "\ntree:" in block
]
GUARD = "tree: {{EmergencyStop: {{child: Success, hazards: [{}]}}}}"
GOOD = [
    "tree: Success",
    "tree: {Success: }",
    "tree: {Inverter: {Wait: 2 s}}",
    "tree: {MoveTo: {goal: {goal}, yaw: -90 deg}}",
    "tree: {MoveThrough: {waypoints: ['{a}', [0.4, 10 cm, 4e-1]]}}",
    "tree: {SetContainer: none}",
    "container: {shape: mug, fill_volume: 200 ml}\ntree: {Log: 5}",
    GUARD.format("manual, any: [not: {flag: held}, force: 20 N], condition: Success"),
]
BAD = [
    "tree: Sucess",
    "tree: Wait",
    "tree: {Success: , Failure: }",
    "tree: {Wait: -1}",
    "tree: {Wait: -1 s}",
    "tree: {Wait: 2 mm}",
    "tree: {Wait: {duration: {t}}}",
    "tree: {Wait: {duration: 1, extra: 2}}",
    "tree: {MoveTo: {goal: [1, 2]}}",
    "tree: {Selector: {children: [Success]}}",
    "tree: {Selector: {memory: true, children: [Inverter: {child: Nope}]}}",
    "tree: {Subtree: {with: {}}}",
    "version: 2\ntree: Success",
    "robots: {}\ntree: Success",
    "robot: {model: ur5}\ntree: Success",
    "robot: {walls: [point: [0, 0, 0]]}\ntree: Success",
    "container: {shape: cylinder, radius: 1, diameter: 2}\ntree: Success",
    "container: {shape: mug, radius: 1}\ntree: Success",
    GUARD.format("elapse: 1"),
]


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(tree_schema())


def test_the_command_prints_a_valid_schema(capsys):
    assert main(["schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    jsonschema.Draft7Validator.check_schema(schema)
    assert schema["properties"]["robot"]["properties"]["host"]["description"].startswith("A Franka")


@pytest.mark.parametrize("text", GOOD + EXAMPLES, ids=lambda text: text[:40])
def test_both_accept(validator, loaded, text):
    assert loaded(text).origins
    validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize("text", BAD)
def test_both_refuse(validator, refusal, text):
    assert refusal(text).startswith("tree.yaml:1:")
    assert not validator.is_valid(yaml.safe_load(text))


@pytest.mark.parametrize("path", sorted(REPOSITORY.glob("trees/*.yaml")), ids=lambda p: p.name)
def test_shipped_trees(validator, path):
    validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
