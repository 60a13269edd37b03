"""Headless Chromium that talks to nothing but the pages it is given."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator

from playwright.sync_api import Browser, sync_playwright

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    """The one on the path."""
    if (path := shutil.which("chromium")) is None:
        raise RuntimeError("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)
