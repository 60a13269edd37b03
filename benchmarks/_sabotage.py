"""Puts a bug between a planned move and the gate that its slices are handed over through."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from unittest import mock

import numpy as np

from bt_estop.execution.deciding import carrying
from bt_estop.execution.moves.planned import Slice, StoredStop


def spoiling(spoil: Callable[[Slice], Slice]) -> AbstractContextManager:
    """While this lasts, a move under way offers the gate `spoil` of each slice in its place."""
    honest = carrying.hand_over

    def hand_over(snapshot, optimiser, committed, *more):
        move = committed.move
        slices, index = [*move.slices], move.index_at(committed.horizon - committed.origin)
        slices[index : index + 1] = map(spoil, slices[index : index + 1])
        committed = replace(committed, move=replace(move, slices=tuple(slices)))
        return honest(snapshot, optimiser, committed, *more)

    return mock.patch.object(carrying, "hand_over", hand_over)


def stop_rows(honest: Slice) -> np.ndarray:
    """Return the joints of a slice's stop, from the tick before it begins."""
    return np.vstack([honest.rows[-3:-1], honest.stop.joints_after(honest.rows[-3:])])


def with_stop(honest: Slice, spoil: Callable[[np.ndarray], np.ndarray]) -> Slice:
    """Return a slice whose stop, if it has one, plays `spoil` of its `stop_rows`."""

    class WrongStop(StoredStop):
        def joints_after(self, start: np.ndarray) -> np.ndarray:
            return spoil(stop_rows(honest))[2:]

    return honest._replace(stop=honest.stop and WrongStop(*honest.stop))
