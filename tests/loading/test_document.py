import random
from pathlib import Path

import pytest
import yaml

from bt_estop.errors import InputError
from bt_estop.loading import document
from bt_estop.loading.loader import load

LOG = "tree: {Log: {message: Café}}\n"


@pytest.fixture(autouse=True, params=[document._PARSER, yaml.SafeLoader], ids=["fast", "python"])
def _parser(request, monkeypatch):
    monkeypatch.setattr(document, "_PARSER", request.param)


@pytest.mark.parametrize(
    "content",
    [
        LOG.encode("utf-8-sig"),
        LOG.encode("utf-16"),
        LOG.encode("cp1252"),
        LOG.replace("\n", "\t\r\n\t\r\n").encode(),
        f"---\n{LOG}---\n".encode(),
        "tree:\n\xa0\xa0Log:\xa0Café\n".encode(),
        "TREE: {log: {Message: Café}}".encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "t.yaml").write_bytes(content)
    assert load(tmp_path / "t.yaml").root.message == "Café"


def test_anchors_and_merge_keys(loaded):
    root = loaded("""
        anchors:
          - &first {duration: 1, completion_status: FAILURE}
          - &second {duration: 2, name: merged}
        tree:
          Sequence:
            memory: true
            children:
              - &node {TickCounter: {<<: [*first, *second], completion_status: SUCCESS}}
              - *node
    """).root
    one, two = root.children
    assert one is not two
    assert (two.name, two.duration, two.completion_status.name) == ("merged", 1, "SUCCESS")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tree: Success\ntree: Failure", "2:1: duplicate key 'tree', first given on line 1"),
        ("tree: Success\nTree: Failure", "2:1: duplicate key 'Tree', first given on line 1"),
        ("tree:\n\tSuccess:", "2:1: not valid YAML: indent with spaces, not tabs"),
        ("tree:\n  Log: a: b", "2:9: not valid YAML: mapping values are not allowed"),
        ("```yaml\ntree: Success\n```", "1:1: not valid YAML: remove the Markdown fence"),
        ("tree: [Success\n\n", "not valid YAML"),
        ("tree: Success\n---\ntree: Failure", "3:1: a file holds one document"),
        ("tree: !!python/object/apply:os.getcwd []", "1:7: YAML tags are not allowed"),
        ("# a\n%TAG ! x\n---\ntree: Success", "2:1: YAML tags are not allowed"),
        ("tree: !%ED%A0%80 a", "tree.yaml:1:"),
        ("anchors: &node Success\ntree: *nod", "2:7: unknown anchor 'nod'; did you mean 'node'?"),
        ("tree: &a {Inverter: *a}", "1:21: the alias *a is inside what it stands for"),
        ("tree: {<<: 3}", "1:12: what '<<' merges must be a mapping, not '3'"),
        ("[a]: b", "1:1: a key must be a name, not a list of 1"),
        ("tree:\n  Log: a\x1b[2J", "2:9: the control character U+001B is not allowed"),
        ('tree: "\\e[2J"', r"unknown node '\x1b[2J'"),
        ("", "1:1: the file needs 'tree'"),
        ("- Success", "1:1: the file must be a mapping, not a list of 1"),
    ],
)
def test_faults(refusal, text, message):
    assert message in refusal(text)


def test_damaged_files_are_loaded_or_refused_with_a_place(write):
    text = (Path(__file__).parents[2] / "trees/lissajous.yaml").read_text()
    pieces = [*"{}[]:,-&*!|>'\"#$\n\t ", "<<: ", "null", "1e999", "Subtree", ""]
    chance = random.Random(1)
    refused = 0
    for _ in range(60):
        at = chance.randrange(90, len(text))
        try:
            load(write(text[:at] + chance.choice(pieces) + text[at + chance.randrange(4) :]))
        except InputError as error:
            assert error.location.line >= 1
            refused += 1
    assert refused > 30
