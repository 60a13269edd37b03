"""Earlier releases as peers, taken from the git history."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "ff1f9bc"


def unpacked(commit: str, folder: Path) -> Path:
    """A folder in `folder` to put on `PYTHONPATH`, which holds the package as it was."""
    release = folder.resolve() / commit
    if not (release / "bt_estop").is_dir():
        release.mkdir(exist_ok=True)
        git = ["git", "-C", ROOT, "archive", commit, "bt_estop"]
        archive = subprocess.run(git, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    return release


class Peer:
    """A process that calls our benchmarks' functions with the package that is under `root`.

    Their arguments and results travel as JSON. The process ends with `close`, or with ours.
    """

    def __init__(self, root: Path) -> None:
        command = [sys.executable, "-m", "benchmarks._peer", str(root)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(command, cwd=ROOT, text=True, **pipes)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what `function` returns there, or raise `RuntimeError` if it raises."""
        question = [function.__module__, function.__name__, arguments]
        print(json.dumps(question), file=self._process.stdin, flush=True)
        result, error = json.loads(self._process.stdout.readline())
        if error:
            raise RuntimeError(error)
        return result

    def close(self) -> None:
        """End the process."""
        self._process.communicate()
