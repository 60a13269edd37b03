import io
import os
import subprocess
import sys

import pytest

from bt_estop.cli import check
from bt_estop.cli.main import main

TREE = "tree: {Log: {name: 端茶, message: 5°}}"


@pytest.fixture
def tree(tmp_path):
    (tmp_path / "tree.yaml").write_text(TREE, "utf-8")
    return str(tmp_path / "tree.yaml")


@pytest.mark.parametrize(("encoding", "shown"), [
    ("ascii", rb"\u7aef\u8336: 5\xb0"), ("latin-1", rb"\u7aef\u8336: 5" + b"\xb0"),
    ("gbk", "端茶: 5°".encode("gbk")),
])  # fmt: skip
def test_what_a_terminal_cannot_show_is_escaped(tree, monkeypatch, encoding, shown):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["run", tree]) == 0
    assert shown in sys.stdout.buffer.getvalue()


def test_a_reader_that_leaves_does_not_end_the_run(tree, tmp_path, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["run", tree, "--trace", str(tmp_path / "t.csv")]) == 0
    assert '"status":"SUCCESS"' in (tmp_path / "t.csv.events.jsonl").read_text()


def test_output_that_is_lost_is_reported_once(tree):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "bt_estop", "check", tree]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 3
    assert done.stderr == "bt-estop: cannot write to standard output: No space left on device\n"


def test_an_unexpected_error_is_one_line_that_says_where(tree, command, monkeypatch):
    monkeypatch.setattr(check, "execute", lambda arguments: {}["a\nb"])
    status, _, error = command("check", tree)
    assert (status, error.count("\n")) == (3, 1)
    assert error.startswith("bt-estop: unexpected KeyError: 'a\\nb' (")
    assert "test_main.py, line" in error


def test_why_a_transport_failed_is_in_the_figures_and_the_report(command, tmp_path):
    (tmp_path / "t.yaml").write_text("tree: {MoveTo: {name: Go, goal: '{nowhere}'}}")
    why = "Go: the blackboard has no 'nowhere'"
    status, figures, _ = command("run --json", tmp_path / "t.yaml")
    assert (status, figures["failed_transports"]) == (1, [why])
    _, out, _ = command("run", tmp_path / "t.yaml", "--report", tmp_path / "t.html")
    assert f"Failed         {why}" in out
    assert "Failed: Go: the blackboard has no" in (tmp_path / "t.html").read_text("utf-8")


def test_a_doubt_is_printed_once_and_keeps_the_report_from_saying_no_spill(command, tmp_path):
    container = "container: {shape: mug, fill_volume: 150 ml, max_slosh: 25°}"
    (tmp_path / "t.yaml").write_text(f"{container}\n{TREE}", "utf-8")
    status, _, error = command("run", tmp_path / "t.yaml", "--report", tmp_path / "t.html")
    assert (status, error.count("up to which the model holds")) == (0, 1)
    page = (tmp_path / "t.html").read_text("utf-8")
    assert "Within a limit that is past the model" in page
    assert "Warning: the allowed slosh of 25" in page
