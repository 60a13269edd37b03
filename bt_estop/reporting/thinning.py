"""Picks the rows of a long series that are worth drawing."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bt_estop.quantities import Array

Rows = NDArray[np.intp]


def extremes(values: Array, buckets: int) -> Rows:
    """Rows of both ends, and of the lowest and highest value in each of `buckets` stretches.

    A line through them keeps every peak that would show in a plot `buckets` pixels wide.
    """
    count = len(values)
    if count <= 2 * buckets:
        return np.arange(count)
    width = math.ceil(count / buckets)
    blocks = np.pad(values, (0, -count % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(blocks)) * width
    picks = [starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), [0, count - 1]]
    return np.unique(np.concatenate(picks))


def evenly(rows: Rows, limit: int) -> Rows:
    """At most `limit` of `rows`, equally many apart."""
    return rows[:: max(1, math.ceil(len(rows) / limit))]
