"""Earlier releases as peers, taken from the git history."""

from __future__ import annotations

import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]


def unpacked(commit: str, folder: Path) -> Path:
    """A folder in `folder` to put on `PYTHONPATH`, which holds the package as it was."""
    release = folder.resolve() / commit
    if not (release / "bt_estop").is_dir():
        release.mkdir(exist_ok=True)
        git = ["git", "-C", ROOT, "archive", commit, "bt_estop"]
        archive = subprocess.run(git, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    return release
