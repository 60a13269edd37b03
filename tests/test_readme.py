"""Follows the README as a newcomer would, and runs every example."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from oracle import real_time

from benchmarks.simulator import franky_sim

ROOT = Path(__file__).parents[1]
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
FIGURES = r"Stopped in (\S+) s with (\S+)° of slosh"


def shell(script, folder, **environment):
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=os.environ | environment, text=True,
        capture_output=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_two_commands():
    script = next(text for language, text in BLOCKS if language == "sh")
    # This is `make test`, so that one is only asked what it would do.
    out = shell(script.replace("make test", "make --dry-run test"), ROOT)
    for expected in ("MPC stop: braking", "Reaction time", "Stop distance", "allowed", "pytest"):
        assert expected in out
    assert (ROOT / "out" / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_readme_leads_to_a_custom_hazard_plugin_stopping_a_custom_tree(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    for language, text in BLOCKS:
        if language != "sh":
            path = tmp_path / text.splitlines()[0].removeprefix("# ")
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, "utf-8")
    _, script = (text for language, text in BLOCKS if language == "sh")
    site = str(tmp_path / "site")  # keeps the plugin out of this environment
    out = shell(script, tmp_path, PIP_TARGET=site, PIP_NO_BUILD_ISOLATION="0", PYTHONPATH=site)
    assert float(re.search(FIGURES, out)[1]) <= 0.48
    for expected in (
        "my_tree.yaml is valid",
        "Hazard         the cup crossed the line",
        "Separation",
        "Served",
    ):
        assert expected in out
    assert "the cup crossed the line" in (tmp_path / "my_run.html").read_text("utf-8")


@real_time
@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("0*.py")), ids=lambda path: path.stem
)
def test_an_example_stops_unspilled_and_saves_its_plot(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if "franky" in example.name:
        with franky_sim() as simulator:
            out = shell(f"{sys.executable} {example} {simulator.host}", tmp_path)
    else:
        runpy.run_path(str(example))
        out = capsys.readouterr().out
    time, slosh = map(float, re.search(FIGURES, out).groups())
    assert 0.1 < time < 0.7
    assert slosh <= (6 if "mug" in example.read_text("utf-8") else 5)
    assert (tmp_path / f"{example.stem}.png").is_file()


def test_every_link_in_the_docs_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
            name, _, anchor = target.partition("#")
            linked = page.parent / name if name else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
                ]
                assert anchor in slugs, f"{page.name}: {target}"
