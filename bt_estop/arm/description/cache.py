"""Keeps each arm that has been read on disk, since splitting its meshes takes many seconds."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from bt_estop.arm.model import Arm

_MOST_BYTES = "1G"


def remembered(inputs: Iterable[bytes], build: Callable[[], Arm]) -> Arm:
    """Return the arm that `build` made from the same `inputs` before, or else build and keep it.

    The code that builds an arm counts as an input, so no other release's arm is ever used.
    """
    import joblib
    import platformdirs

    package = Path(__file__).parents[2]
    sources = sorted([*package.glob("arm/**/*.py"), package / "margins.py"])
    digest = hashlib.sha256()
    for data in (*inputs, *map(Path.read_bytes, sources)):
        digest.update(hashlib.sha256(data).digest())
    memory = joblib.Memory(None)
    with contextlib.suppress(OSError):  # with no folder to keep it in, the arm is built each time
        memory = joblib.Memory(platformdirs.user_cache_path("bt-estop"), verbose=0)
        memory.reduce_size(_MOST_BYTES)
    arm = memory.cache(_built, ignore=["build"])(digest.hexdigest(), build)
    return replace(arm, limits=replace(arm.limits))  # which makes their arrays read-only again


def _built(digest: str, build: Callable[[], Arm]) -> Arm:
    return build()
