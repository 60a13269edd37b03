"""The summary and the `Args:` section of a Google-style docstring, as plain text."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable

_ARGS = re.compile(r"^( *)(?:Args|Arguments|Attributes):\n((?:\1 +.*\n?|\n)+)", re.MULTILINE)
_ARGUMENT = re.compile(r"^\*{0,2}(\w+)(?: \(.*?\))?:(.*(?:\n +.*)*)", re.MULTILINE)
_SPHINX_ROLE = re.compile(r"(?::\w+)+:`(?:~[\w.]*\.)?([^`]*)`")


def summary(factory: Callable[..., object]) -> str:
    """The first paragraph of the docstring."""
    return _plain(inspect.cleandoc(factory.__doc__ or "").split("\n\n")[0].split("Args:")[0])


def arguments(factory: Callable[..., object]) -> dict[str, str]:
    """Each argument's description, from a function, or from a class, its bases and `__init__`."""
    owners: list[object] = [factory]
    if inspect.isclass(factory):
        owners = [part for base in reversed(factory.__mro__) for part in (base, base.__init__)]  # type: ignore[misc]
    found = {}
    for owner in owners:
        for _, section in _ARGS.findall(inspect.cleandoc(owner.__doc__ or "")):
            for name, text in _ARGUMENT.findall(inspect.cleandoc("\n" + section)):
                found[name] = _plain(text)
    return found


def _plain(text: str) -> str:
    return " ".join(_SPHINX_ROLE.sub(r"\1", text).split())
