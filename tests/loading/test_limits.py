import pytest
from py_trees.common import Status

from bt_estop.loading.limits import MAX_BYTES, MAX_DEPTH

DEEP = "nested too deeply: the limit is 150 levels"
LARGE = "too large: the limit is 50,000 values"


def doubling(first, step, count=40):
    return "\n".join([first, *(step.format(n=n, m=n - 1) for n in range(1, count))])


def subtrees(body, count=40, first="Success", parameters="[]"):
    step = "  s{n}: {{parameters: " + parameters + ", tree: " + body + "}}"
    start = f"subtrees:\n  s0: {{parameters: {parameters}, tree: {first}}}"
    return doubling(start, step, count)


CASES = {
    "brackets": ("tree: " + "[" * 500_000, DEEP),
    "dashes": ("tree:\n" + "- " * 500_000, DEEP),
    "size": ("#" * (MAX_BYTES + 1), "larger than the limit of 2,000,000 bytes"),
    "values": ("tree: [" + "1," * 50_001 + "]", LARGE),
    "text": ("tree: " + "a" * 10_001, "text too long: the limit is 10,000 characters"),
    "aliases": (doubling("a0: &a0 [x]", "a{n}: &a{n} [*a{m}, *a{m}]"), LARGE),
    "aliased text": (f"a: &a {'x' * 9_000}\nb: [{'*a,' * 2_000}]", LARGE),
    "alias chain": (doubling("a0: &a0 [x]", "a{n}: &a{n} [*a{m}]", 200), DEEP),
    "merges": (doubling("a0: &a0 {k: 1}", "a{n}: &a{n} {{<<: *a{m}, k{n}: *a{m}}}"), LARGE),
    "subtrees": (
        subtrees("[{{Subtree: s{m}}}, {{Subtree: s{m}}}]") + "\ntree: {Subtree: s39}",
        LARGE,
    ),
    "subtree chain": (subtrees("{{Subtree: s{m}}}", 400) + "\ntree: {Subtree: s399}", DEEP),
    "arguments": (
        subtrees("{{Subtree: {{use: s{m}, with: {{a: [$a, $a]}}}}}}", parameters="[a]")
        + "\ntree: {Subtree: {use: s39, with: {a: x}}}",
        LARGE,
    ),
    "argument text": (
        subtrees("{{Subtree: {{use: s{m}, with: {{a: $a$a}}}}}}", parameters="[a]")
        + "\ntree: {Subtree: {use: s39, with: {a: x}}}",
        "text too long",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_refused(refusal, case):
    text, message = CASES[case]
    assert message in refusal(text)


def test_the_deepest_tree_loads_and_ticks(loaded, refusal):
    def nest(count):
        return "tree: " + "{PassThrough: " * count + "Success" + "}" * count

    root = loaded(nest(MAX_DEPTH - 2)).root
    root.tick_once()
    assert root.status == Status.SUCCESS
    assert DEEP in refusal(nest(MAX_DEPTH - 1))


def test_the_deepest_hazard_loads(loaded):
    count = MAX_DEPTH - 5
    hazard = "{not: " * count + "manual" + "}" * count
    tree = loaded(f"tree: {{EmergencyStop: {{child: Success, hazards: [{hazard}]}}}}")
    assert tree.origins[tree.root].settings.count("not") == count
