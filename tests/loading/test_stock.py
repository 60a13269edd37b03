import inspect

import numpy as np
import py_trees
import pytest
from py_trees.blackboard import Blackboard

from bt_estop.behaviours.basic import Timeout, Wait
from bt_estop.loading.language import Language

TWO = "children: [Success: {name: a}, Running: {name: b}]"
CHECKS = "checks: [{variable: n, value: 2}, {variable: n, value: 2, operator: ne}]"


def test_every_stock_node_has_a_definition():
    modules = (py_trees.composites, py_trees.decorators, py_trees.behaviours, py_trees.timers)
    stock = {
        name
        for module in modules
        for name, member in inspect.getmembers(module, inspect.isclass)
        if issubclass(member, py_trees.behaviour.Behaviour)
    }
    known = {definition.name for definition in Language().nodes.survey()[0]}
    assert stock - known == {"Composite", "Decorator"}


@pytest.mark.parametrize(
    ("node", "statuses"),
    [
        (f"Parallel: {{policy: SuccessOnAll, {TWO}}}", "R"),
        (f"Parallel: {{policy: SuccessOnOne, {TWO}}}", "S"),
        (f"Parallel: {{policy: SuccessOnSelected, selected: [a], {TWO}}}", "S"),
        (f"Parallel: {{policy: SuccessOnSelected, selected: [b], {TWO}}}", "R"),
        ("Retry: {num_failures: 2, child: Failure}", "RF"),
        ("Repeat: {num_success: 2, child: Success}", "RS"),
        ("Inverter: {SuccessEveryN: 2}", "SF"),
        ("OneShot: {policy: on_completion, child: {SuccessEveryN: 2}}", "FF"),
        ("Condition: {status: failure, child: {SuccessEveryN: 2}}", "SR"),
        ("StatusQueue: {queue: [RUNNING, FAILURE], eventually: null}", "RFR"),
        ("ProbabilisticBehaviour: {weights: [0, 1, 0]}", "FFF"),
        ("ForEach: {source_key: {cups}, target_key: cup, child: Success}", "RS"),
        ("CheckBlackboardVariableValue: {check: {variable: n, operator: '>', value: 1}}", "S"),
        ("WaitForBlackboardVariableValue: {check: {variable: n, operator: lt, value: 1}}", "R"),
        (f"CheckBlackboardVariableValues: {{operator: or, {CHECKS}}}", "S"),
        (f"CheckBlackboardVariableValues: {{operator: and, {CHECKS}}}", "F"),
        ("CompareBlackboardVariables: {var1_key: n, var2_key: n, operator: ge}", "S"),
        ("SetBlackboardVariable: {variable_name: n, variable_value: 1, overwrite: false}", "F"),
        ("EternalGuard: {condition: {variable: n, value: 2}, child: Running}", "R"),
        ("EternalGuard: {condition: {variable: n, value: 3}, child: Running}", "F"),
        ("EternalGuard: {condition: {variable: absent, value: 2}, child: Running}", "F"),
    ],
)
def test_ticks(loaded, node, statuses):
    Blackboard.set("n", np.float64(2))
    Blackboard.set("cups", ["a", "b"])
    root = loaded(f"tree: {{{node}}}").root
    seen = ""
    for _ in statuses:
        root.tick_once()
        seen += root.status.name[0]
    assert seen == statuses


def test_timers_count_robot_time(loaded):
    root = loaded("tree: {Timeout: {duration: 2 s, child: {Timer: {duration: 1 s}}}}").root
    assert (type(root), type(root.decorated)) == (Timeout, Wait)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (f"Parallel: {{policy: SuccessOnSelected, {TWO}}}", "and 'selected' go together"),
        (f"Parallel: {{policy: SuccessOnSelected, selected: [c], {TWO}}}", "unknown child 'c'"),
        (f"Parallel: {{policy: SuccessOnOne, synchronise: true, {TWO}}}", "cannot synchronise"),
        (
            "Parallel: {policy: SuccessOnSelected, selected: [Dummy], children: [Dummy, Dummy]}",
            "several children are called 'Dummy'",
        ),
        ("Sequence: {memory: true, children: []}", "children must be a list of at least 1"),
        ("SuccessEveryN: 0", "n must be at least 1, not '0'"),
        ("ProbabilisticBehaviour: {weights: [0, 0, 0]}", "weights must not all be zero"),
    ],
)
def test_faults(refusal, node, message):
    assert message in refusal(f"tree: {{{node}}}")
