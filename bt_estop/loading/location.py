"""Places in tree files, and errors that point at them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from bt_estop.errors import InputError
from bt_estop.files.text import printable


class Location(NamedTuple):
    """A place in a file. Lines and columns count from 1."""

    file: Path
    line: int
    column: int

    def __str__(self) -> str:
        return printable(f"{self.file}:{self.line}:{self.column}")


class LoadError(InputError):
    """A tree file is wrong at `location`, because of `cause`."""

    def __init__(self, location: Location, cause: str) -> None:
        super().__init__(location, cause)
        self.location = location
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.location}: {printable(self.cause)}"


def shorten(text: str, width: int = 60) -> str:
    """Cut `text` to `width` characters."""
    return text if len(text) <= width else text[: width - 3] + "..."


def match(word: str, names: Iterable[str]) -> str | None:
    """The name that `word` spells: exactly, or else in another letter case if only one does."""
    valid = list(names)
    if word in valid:
        return word
    found = [name for name in valid if name.casefold() == word.casefold()]
    return found[0] if len(found) == 1 else None


def unknown(what: str, word: str, names: Iterable[str], otherwise: str = "") -> str:
    """Say that `word` is not among `names`, and offer the nearest, or else all of them."""
    valid = {name.casefold(): name for name in names}
    word = shorten(word)
    # Matching is quadratic, and a file may define any number of names.
    candidates = list(valid)[:500]
    near = difflib.get_close_matches(word.casefold(), candidates, n=1)
    if near:
        advice = f"did you mean '{valid[near[0]]}'?"
    elif otherwise:
        advice = otherwise
    elif valid:
        advice = f"expected {shorten(', '.join(valid.values()), 300)}"
    else:
        advice = "there are none"
    return f"unknown {what} '{word}'; {advice}"
