"""The reference and the troubleshooting page say what the code does."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import bt_estop
from bt_estop import quantities

ROOT = Path(__file__).parents[1]
API = (ROOT / "docs/api.md").read_text(encoding="utf-8")
TROUBLESHOOTING = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")


def test_the_reference_is_up_to_date():
    made = runpy.run_path(str(ROOT / "docs/make_api.py"))["page"]()
    assert made.splitlines() == API.splitlines(), "docs/api.md is out of date: run `make api`"


def test_the_reference_has_each_public_name_once():
    checks = [name for name in vars(quantities) if name.startswith("require_")]
    headings = re.findall(r"^### (\w+)$", API, re.MULTILINE)
    assert sorted(headings) == sorted([*bt_estop.__all__, "Quantity", *checks]), (
        "give each public name one place in GROUPS, in docs/make_api.py"
    )


def test_the_reference_has_each_annotation():
    annotations = [name for name, value in vars(quantities).items() if hasattr(value, "__args__")]
    ours = set(annotations) - {"NDArray"}
    assert {"Size", "Point"} <= ours <= set(re.findall(r"^\| `(\w+)` \|", API, re.MULTILINE))


def test_the_reference_has_nothing_private_and_no_address():
    assert re.findall(r"\b_[A-Za-z]\w*|0x[0-9a-f]{6,}", API) == []


def quoted_messages():
    """What is in backticks in the column "It says" of each table."""
    tables = re.findall(r"^\| It says .*\n((?:\|.*\n)+)", TROUBLESHOOTING, re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return [message for cell in cells for message in re.findall(r"`([^`]+)`", cell)]


def texts(node):
    """The strings in the code, but for docstrings, with … for each field of an f-string."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(it.value if isinstance(it, ast.Constant) else "…" for it in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


@pytest.fixture(scope="module")
def source_texts():
    files = (ROOT / "bt_estop").rglob("*.py")
    return [text for file in files for text in texts(ast.parse(file.read_bytes()))]


def test_each_quoted_message_is_in_the_source(source_texts):
    messages = quoted_messages()
    assert len(messages) > 30
    patterns = {it: re.compile(".*".join(map(re.escape, it.split("…")))) for it in messages}
    gone = [it for it, pattern in patterns.items() if not any(map(pattern.search, source_texts))]
    assert gone == []
