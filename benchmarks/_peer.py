"""The other end of `releases.Peer`: it answers each line of JSON on standard input."""

from __future__ import annotations

import importlib
import json
import logging
import sys
import traceback
from pathlib import Path


def serve(root: str) -> None:
    """Call our benchmarks' functions, which then import the package from under `root`."""
    sys.path.insert(0, root)
    package = importlib.import_module("bt_estop").__file__
    assert Path(package).parents[1] == Path(root), f"this is not the one: {package}"
    logging.disable(logging.WARNING)
    for line in sys.stdin:
        module, name, arguments = json.loads(line)
        try:
            answer = json.dumps([getattr(importlib.import_module(module), name)(*arguments), None])
        except Exception:
            answer = json.dumps([None, traceback.format_exc()])
        print(answer, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
