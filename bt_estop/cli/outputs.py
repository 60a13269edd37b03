"""Checks the files that a command will write, before it does anything else."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.execution.recording.trace_files import EVENTS_SUFFIX
from bt_estop.files.identity import identity
from bt_estop.files.sources import sources


def require_outputs(arguments: argparse.Namespace, *options: str) -> None:
    """Raise `InputError` unless each of `options` names a file of its own that can be written.

    Call it once the inputs have been read: a tree, and the files that it or the options name.
    """
    taken = dict.fromkeys(map(identity, sources()), "an input")
    for option in options:
        if (name := getattr(arguments, option)) is None:
            continue
        path, flag = Path(name).resolve(), f"--{option.replace('_', '-')}"
        written = {flag: name}
        if option.startswith("trace"):
            written[f"the events of {flag}"] = f"{name}{EVENTS_SUFFIX}"
        for what, file in written.items():
            if (other := taken.setdefault(identity(file), what)) != what:
                raise InputError(f"{what} would overwrite {other}: {file}")
        if path.is_dir():
            raise InputError(f"cannot write {name}: it is a folder")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {name}: its folder is missing or not writable")
