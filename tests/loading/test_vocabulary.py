import json
import sys

import jsonschema
import pytest
from py_trees.blackboard import Blackboard

from bt_estop.cli.main import main
from bt_estop.loading.schema import tree_schema

SOURCE = '''
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING
import py_trees
from py_trees.ports import BehaviourWithPorts, PortInformation
from bt_estop.quantities import Size, Volume
if TYPE_CHECKING:
    from decimal import Decimal

@dataclass
class Spout:
    width: Size

class Pour(py_trees.behaviours.Success):
    """Pours a drink.

    Args:
        amount (float): How much,
            at most.
    """
    def __init__(self, name, amount: Volume, spout: Spout | None = None, price: Decimal = 0,
                 done: Callable[[], None] | None = None):
        super().__init__(name)
        self.values = (amount, spout and spout.width, price)
        self.share = 1 / (amount - 1)

class Wrap(py_trees.decorators.PassThrough):
    def __init__(self, child):
        super().__init__("unnamed", child)

class Add(BehaviourWithPorts, register=False):
    INPUT_PORTS = {"a": PortInformation(float), "b": PortInformation(float)}
    OUTPUT_PORTS = {"total": PortInformation(float)}
    def update(self):
        self._set_output("total", self.get_input("a") + self.get_input("b"))
        return py_trees.common.Status.SUCCESS

class Steam:
    def __init__(self, *zones: str):
        Steam.zones = zones
    def check(self, situation):
        return None

def needs_code(name, function: Callable[[], bool]): ...
def not_a_node(name):
    return 3
'''
ENTRY_POINTS = """
    [bt_estop.behaviours]
    Pour = cafe:Pour
    Wrap = cafe:Wrap
    Add = cafe:Add
    NeedsCode = cafe:needs_code
    NotANode = cafe:not_a_node
    Gone = cafe_missing:Gone
    [bt_estop.hazards]
    steam = cafe:Steam
"""


@pytest.fixture(autouse=True)
def _cafe(install):
    install(SOURCE, ENTRY_POINTS)


def test_plugins_are_imported_only_by_trees_that_use_them(loaded):
    loaded("tree: Success")
    assert "cafe" not in sys.modules


def test_a_plugin_gets_units_and_nested_values_from_its_signature(loaded):
    root = loaded("tree: {Wrap: {Pour: {amount: 2 dl, spout: {width: 5 mm}, price: 3}}}").root
    assert root.name == "Wrap"
    assert root.decorated.values == (0.0002, 0.005, 3)


def test_a_hazard_plugin(loaded):
    loaded("tree: {EmergencyStop: {child: Success, hazards: [steam: {zones: [a, b]}]}}")
    assert sys.modules["cafe"].Steam.zones == ("a", "b")


def test_a_plugin_with_ports(loaded):
    Blackboard.set("tip", 0.5)
    loaded("tree: {Add: {a: 2, b: {tip}, total: {bill}}}").root.tick_once()
    assert Blackboard.get("bill") == 2.5


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("Gone", "1:7: plugin 'Gone' from cafe 1.2 is broken: ModuleNotFoundError"),
        ("NeedsCode", "cafe 1.2 cannot be used: its parameter 'function' cannot be written"),
        ("NotANode", "NotANode from cafe 1.2 gave int, which is not a node"),
        ("{Pour: 1}", "1:8: Pour from cafe 1.2: ZeroDivisionError"),
        ("{Pour: {amount: 2, done: print}}", "unknown key 'done'"),
        ("Poor", "did you mean 'Pour'?"),
    ],
)
def test_faults(refusal, node, message):
    assert message in refusal(f"tree: {node}")


def test_the_schema_has_plugins():
    validator = jsonschema.Draft7Validator(tree_schema())
    assert validator.is_valid({"tree": {"Pour": {"amount": "2 dl"}}})
    assert not validator.is_valid({"tree": {"Pour": {"amount": "2 mm"}}})


def test_the_listing_has_plugins_and_names_broken_ones(capsys):
    assert main(["list"]) == 0
    listing, broken = capsys.readouterr().out.split("Broken plugins")
    assert "  Pour (from cafe 1.2)  Pours a drink.\n      amount: volume\n" in listing
    assert "plugin 'Gone' from cafe 1.2 is broken" in broken
    assert main(["list", "pour", "--json"]) == 0
    [pour] = json.loads(capsys.readouterr().out)["nodes"]
    assert pour["parameters"][0]["description"] == "How much, at most."
    assert main(["list", "Gone"]) == 2
    assert "is broken" in capsys.readouterr().err
