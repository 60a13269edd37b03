"""Compilation of the numerical inner loops.

Numba keeps the machine code on disk: only the first use on a machine pays for compiling.
"""

from __future__ import annotations

import contextlib
import pickle
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])
Vector = tuple[Any, Any, Any]  # of floats, or of `simd` quads

# Sums may be reordered, so that they vectorise. NaN and inf keep their meaning, and division by
# zero gives them, for the checks to refuse.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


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


@cache
def _source(file: Path) -> tuple[int, list[Path]]:
    """A checksum of `file`, and the files of ours that it imports."""
    text, root = file.read_text("utf-8"), Path(__file__).parents[1]
    modules = [
        root.joinpath(*package.split("."), name).with_suffix(".py")
        for package, names in re.findall(r"from (bt_estop\S*) import (.*)", text)
        for name in ("", *re.findall(r"\w+", names))
    ]
    return zlib.crc32(text.encode()), [each for each in modules if each.is_file()]


def _stamp(file: Path) -> list[int]:
    """Numba sees only a change to `file`, though it compiles in what that imports too."""
    files = [file]
    for each in files:
        files += [found for found in dict.fromkeys(_source(each)[1]) if found not in files]
    return [_source(each)[0] for each in files]


def _jitted(function: Function, **options: bool) -> Function:
    try:
        kernel = numba.njit(function, **_OPTIONS, **options)
        if options["cache"]:
            kernel._cache._cache_file.__class__ = _CheckedFiles
            kernel._cache._cache_file._source_stamp = _stamp(Path(function.__code__.co_filename))
    except (RuntimeError, AttributeError, OSError):  # no place for a cache, or none as we know it
        kernel = numba.njit(function, **_OPTIONS, **options | {"cache": False})
    # Numba would compile it afresh for each constant that another function passes to it.
    template = kernel.get_call_template
    kernel.get_call_template = lambda given, named: template(tuple(map(unliteral, given)), named)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile `function` to run without the interpreter lock, so that it holds no thread up."""
    return _jitted(function, cache=True, nogil=True)


def brief(function: Function) -> Function:
    """The same with the lock, for one that is over sooner than a busy thread would give it back."""
    return _jitted(function, cache=True, nogil=False)


def called(function: Function) -> Function:
    """A part of other compiled functions. Python must not call it."""
    return _jitted(function, cache=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """The same for one that makes no arrays, and is written out where it is called."""
    return _jitted(function, cache=False, forceinline=True, no_cpython_wrapper=True, _nrt=False)


def plain(array: Any) -> Any:
    """A writable copy in row order. Any other array would be compiled for afresh, in mid-motion."""
    return np.array(array, float, order="C")


# Vectors inside the loops are tuples, which live in registers where arrays would be allocated.


@inlined
def dot(a: Vector, b: Vector) -> Any:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def scaled(a: Vector, factor: Any) -> Vector:
    """factor · a."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def shifted(a: Vector, b: Vector, factor: Any) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def load(array: Any, i: int, j: int) -> Vector:
    """array[i, j] as a tuple."""
    return array[i, j, 0], array[i, j, 1], array[i, j, 2]


@inlined
def store(array: Any, i: int, j: int, vector: Vector) -> None:
    """array[i, j] = vector."""
    array[i, j, 0], array[i, j, 1], array[i, j, 2] = vector
