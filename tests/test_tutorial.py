"""Follows the tutorial: saves each file, runs each command, and looks for what it promises."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial.md").read_text("utf-8")


def test_every_file_and_command_of_the_tutorial(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "Makefile").symlink_to(ROOT / "Makefile")
    # This environment has the package already, so make is told not to install it again.
    before = 'make() { command make --assume-old=.venv/core.stamp "$@"; }\n'
    for language, text in re.findall(r"```(\w*)\n(.*?)```", PAGE, re.DOTALL):
        if language == "yaml":
            (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
            continue
        assert language == "sh"
        done = subprocess.run(
            ["bash", "-ec", before + text], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, text + done.stdout + done.stderr
        for promised in re.findall(r"# prints: (.*)", text):
            assert promised in done.stdout, text + done.stdout + done.stderr
        if "too_low" in text:
            assert "bar" in done.stderr
        before += "".join(re.findall(r"^\. .*\n", text, re.MULTILINE))
    for output in re.findall(r"out/\w+\.\w+", PAGE):
        assert (tmp_path / output).stat().st_size > 1000
