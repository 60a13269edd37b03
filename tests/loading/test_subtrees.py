import pytest

from bt_estop.quantities import Ref

CARRY = """
subtrees:
  say:
    parameters: {who: , word: Hello}
    tree: {Log: "$word, ${who}s: $$5 or $6"}
  twice:
    parameters: [step]
    tree: {Sequence: {memory: true, children: [$step, $step]}}
  go:
    parameters: [where]
    tree: {MoveTo: {goal: $where}}
  go_key:
    parameters: [key]
    tree: {MoveTo: {goal: {$key}}}
  door:
    tree: {flag: door_open}
"""


def test_parameters_defaults_and_text(loaded):
    root = loaded(CARRY + "tree: {Subtree: {use: say, name: greet, with: {who: guest}}}").root
    assert (root.name, root.message) == ("greet", "Hello, guests: $5 or $6")


def test_a_subtree_may_be_an_argument_of_itself(loaded):
    inner = "{Subtree: {use: twice, with: {step: {Log: $step}}}}"
    root = loaded(CARRY + f"tree: {{Subtree: {{use: twice, with: {{step: {inner}}}}}}}").root
    leaves = [node for node in root.iterate() if not node.children]
    assert len(set(leaves)) == 4
    assert {leaf.message for leaf in leaves} == {"$step"}


@pytest.mark.parametrize("use", ["go, with: {where: {table}}", "go_key, with: {key: table}"])
def test_references_pass_through(loaded, use):
    tree = loaded(CARRY + f"tree: {{Subtree: {{use: {use}}}}}")
    assert list(tree.root.waypoints) == [Ref("table")]


def test_a_subtree_may_be_a_hazard(loaded):
    tree = loaded(CARRY + "tree: {EmergencyStop: {child: Success, hazards: [Subtree: door]}}")
    assert tree.origins[tree.root].settings == "hazards: [{flag: door_open}]"


@pytest.mark.parametrize(
    ("use", "message"),
    [
        ("sey", "unknown subtree 'sey'; did you mean 'say'?"),
        ("say", "16:8: subtree 'say' needs 'who' under 'with'"),
        ("{use: say, with: {woh: a}}", "unknown parameter 'woh'; did you mean 'who'?"),
        ("{use: say, with: {who: [a]}}", "being part of a text, must be one value"),
        ("door", "15:12: unknown node 'flag'"),
        ("door", "(in subtree 'door', used at tree.yaml:16:8)"),
        ("{use: go, with: {where: [1, 2]}}", "16:41: goal must be a list of 3"),
    ],
)
def test_faults_in_use(refusal, use, message):
    assert message in refusal(CARRY + f"tree: {{Subtree: {use}}}")


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ("a: {tree: {Subtree: b}}, b: {tree: {Subtree: a}}", "subtree cycle: a -> b -> a"),
        ("a: {parameters: {x: {Subtree: a}}, tree: $x}", "subtree cycle: a -> a"),
        ("a: {parameters: {time: 1}, tree: {Wait: $tme}}", "'tme'; did you mean 'time'?"),
        ("a: {parameters: [a-b], tree: Success}", "must be named with letters, digits and _"),
        ("a: {Success: }", "subtree 'a': unknown key 'Success'; expected parameters, tree"),
    ],
)
def test_faults_in_definitions(refusal, definitions, message):
    assert message in refusal(f"subtrees: {{{definitions}}}\ntree: {{Subtree: a}}")
