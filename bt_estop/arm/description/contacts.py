"""Chooses the pairs of an arm's links, and of its cell's, that are kept from touching."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import Mount
from bt_estop.arm.model import Arm, Part
from bt_estop.quantities import Array

_TOUCHING = 1e-3  # m; no move is planned through a smaller gap
_POSTURES = 300
_FINE_TURN = 2e-3  # rad between the looks at two links that one joint moves


def with_pairs(arm: Arm, links: Mapping[Part, str], disabled: Collection[frozenset[str]]) -> Arm:
    """Return `arm` with its `may_meet` and `always_touching`, and what each fixture `meets`.

    Args:
        links: The name of each part's and each fixture's link.
        disabled: The pairs of links that an SRDF says need no check.
    """
    always: list[tuple[str, str]] = []

    def may_meet(inner: Part, outer: Part) -> bool:
        names = links[inner], links[outer]
        if inner.frame == outer.frame or frozenset(names) in disabled:
            return False
        postures = _postures(arm, inner, outer)
        body = Body.of(Chain.arm(replace(arm, parts=(inner, outer), may_meet=((0, 1),)), Mount()))
        if body.touching(postures, _TOUCHING).all():
            always.append(names)
            return False
        return outer.frame - inner.frame > 1 or body.contact(postures, PRECISION) is not None

    parts = arm.parts
    indices = itertools.combinations(range(len(parts)), 2)
    pairs = tuple(
        (inner, outer) for inner, outer in indices if may_meet(parts[inner], parts[outer])
    )
    fixtures = tuple(
        replace(it, meets=tuple(n for n, part in enumerate(parts) if may_meet(it.part, part)))
        for it in arm.fixtures
    )
    return replace(arm, may_meet=pairs, fixtures=fixtures, always_touching=tuple(always))


def _postures(arm: Arm, inner: Part, outer: Part) -> Array:
    """Postures that show how two parts can stand to each other.

    Where one joint lies between them, its whole range is covered finely. So such a pair that never
    touches here cannot touch at all, and need not be checked while the arm moves.
    """
    if outer.frame - inner.frame > 1:
        return arm.sampled(_POSTURES)
    low, high = arm.turning_range[:, inner.frame]
    angles = np.linspace(low, high, int((high - low) / _FINE_TURN) + 2)
    return np.outer(angles, np.eye(arm.size)[inner.frame])
