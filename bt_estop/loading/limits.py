"""How much a tree file may ask for. These keep a refusal quick and the recursion shallow."""

from __future__ import annotations

from bt_estop.loading.location import LoadError, Location

MAX_BYTES = 2_000_000  # of a file; and characters of a file and its includes together
MAX_VALUES = 50_000  # scalars, lists and mappings, with aliases and subtrees written out
MAX_DEPTH = 150  # levels of YAML; a composite takes three and a decorator two
MAX_TEXT = 10_000  # characters of a scalar
MAX_INCLUDES = 64
SUBTREE_COST = 10  # values that a use of a subtree counts for, on top of what it holds

TOO_DEEP = f"nested too deeply: the limit is {MAX_DEPTH} levels"


class Budget:
    """Counts values against `MAX_VALUES`."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, count: int, at: Location) -> None:
        """Count more values, and refuse at `at` if they are too many."""
        self._spent += count
        if self._spent > MAX_VALUES:
            raise LoadError(
                at,
                f"too large: the limit is {MAX_VALUES:,} values, "
                "with includes, aliases and subtrees written out",
            )


def require_depth(depth: int, at: Location) -> None:
    """Refuse nesting past `MAX_DEPTH`."""
    if depth > MAX_DEPTH:
        raise LoadError(at, TOO_DEEP)


def require_length(length: int, at: Location) -> None:
    """Refuse a scalar past `MAX_TEXT`."""
    if length > MAX_TEXT:
        raise LoadError(at, f"text too long: the limit is {MAX_TEXT:,} characters")
