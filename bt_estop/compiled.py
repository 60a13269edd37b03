"""Compilation of the numerical inner loops.

They run without the interpreter lock, so a solve does not hold up the tree or the executor.
Numba keeps the machine code on disk: only the first use on a machine pays for compiling.
"""

from __future__ import annotations

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])
Vector = tuple[float, float, float]


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Numba trusts its cache. This one is rebuilt if it is damaged, and may fail to be saved."""

    def load(self, key: object) -> object:
        try:
            packed = super().load(key)
            return packed and pickle.loads(zlib.decompress(packed))  # zlib has a checksum
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save(self, key: object, data: object) -> None:
        with contextlib.suppress(Exception):
            super().save(key, zlib.compress(self._dump(data), 1))


def compiled(function: Function) -> Function:
    """Compile `function`. Division by zero gives inf or NaN, which the checks then refuse."""
    # Sums may be reordered, so that they vectorise. NaN and inf keep their meaning.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        kernel = numba.njit(function, cache=True, **options)
        kernel._cache._cache_file.__class__ = _CheckedFiles
    except (RuntimeError, AttributeError):  # nowhere to write the cache, or no cache as we know it
        kernel = numba.njit(function, **options)
    return cast(Function, kernel)


# Vectors inside the loops are tuples, which live in registers where arrays would be allocated.


@compiled
def dot(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def scaled(a: Vector, factor: float) -> Vector:
    """factor · a."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@compiled
def shifted(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@compiled
def load(array: Any, i: int, j: int) -> Vector:
    """array[i, j] as a tuple."""
    return array[i, j, 0], array[i, j, 1], array[i, j, 2]


@compiled
def store(array: Any, i: int, j: int, vector: Vector) -> None:
    """array[i, j] = vector."""
    array[i, j, 0], array[i, j, 1], array[i, j, 2] = vector


@compiled
def slope_after(array: Any, times: Any, i: int, j: int) -> Vector:
    """Rate of change of array[:, j] from row i to the next."""
    change = shifted(load(array, i + 1, j), load(array, i, j), -1.0)
    return scaled(change, 1.0 / (times[i + 1] - times[i]))


@compiled
def curvature_at(array: Any, times: Any, i: int, j: int) -> Vector:
    """Second derivative of array[:, j] at row i, from its two neighbours."""
    change = shifted(slope_after(array, times, i, j), slope_after(array, times, i - 1, j), -1.0)
    return scaled(change, 2.0 / (times[i + 1] - times[i - 1]))
