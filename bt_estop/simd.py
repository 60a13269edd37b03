"""Four numbers at a time, for the compiled loops that every re-plan waits for.

A `Quad` is four floats that the processor adds or multiplies in one instruction: four ticks of a
motion, or four corners of the tolerance. It has a float's arithmetic, `math.sqrt`, `abs`, `min` and
`max`, so a formula reads as it would for one number. Numba only does this by itself for long loops
with no recurrence, which ours are not. All of this exists in compiled code alone.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Quad = Any
WIDTH = 4
_DOUBLES, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _QuadType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("quad")


_QUAD = _QuadType()
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _packed(context: Any, builder: Any, kinds: Any, numbers: Any) -> Any:
    vector = ir.Constant(_DOUBLES, None)
    for lane, (kind, number) in enumerate(zip(kinds, numbers, strict=True)):
        number = context.cast(builder, number, kind, types.float64)
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _define(function: Callable[..., Any], count: int, emit: Callable[..., Any]) -> None:
    """Have `emit` write `function` of so many arguments. A number stands for four of itself."""

    def result(*kinds: Any) -> Any:
        numeric = all(kind == _QUAD or isinstance(kind, types.Number) for kind in kinds)
        return _QUAD if numeric and _QUAD in kinds else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        quads = [
            each if kind == _QUAD else _packed(context, builder, [kind] * WIDTH, [each] * WIDTH)
            for kind, each in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *quads)

    typers = lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)
    type_callable(function)(lambda context: typers[count - 1])
    for kinds in product((_QuadType, types.Number), repeat=count):
        if _QuadType in kinds:
            lower_builtin(function, *kinds)(lower)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind, whole = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, whole), [a])

    return emit


def _extreme(sign: str) -> Callable[..., Any]:
    """A NaN is passed on, so that no check overlooks one."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        first = builder.or_(builder.fcmp_ordered(sign, a, b), builder.fcmp_unordered("uno", a, a))
        return builder.select(first, a, b)

    return emit


def by_sign(test: Quad, negative: Quad, otherwise: Quad) -> Quad:
    """`negative` where `test` < 0."""
    return negative if test < 0 else otherwise


def _by_sign(builder: Any, test: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", test, ir.Constant(_DOUBLES, None)), a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in _name, f"i{_name}":
        _define(getattr(operator, _operator), 2, getattr(ir.IRBuilder, _code))
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(math.sqrt, 1, _llvm("sqrt"))
_define(math.floor, 1, _llvm("floor"))
_define(abs, 1, _llvm("fabs"))
_define(min, 2, _extreme("<"))
_define(max, 2, _extreme(">"))
_define(by_sign, 3, _by_sign)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, indices = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    each = zip(cgutils.unpack_tuple(builder, arguments[1]), indices, strict=True)
    index = [context.cast(builder, value, its, types.intp) for value, its in each]
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(WIDTH - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    first = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(
        first, ir.VectorType(context.get_data_type(kind.dtype), WIDTH).as_pointer()
    )


def _addressable(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index) and isinstance(array.dtype, types.Float)


def _quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _QUAD(a, b, c, d), lambda context, builder, signature, numbers: _packed(
        context, builder, signature.args, numbers
    )


def _lanes(_: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [builder.extract_element(arguments[0], _INDEX(lane)) for lane in range(WIDTH)]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(types.float64, WIDTH)(_QUAD), lower


def _get(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=4)
        return value if array.dtype == types.float64 else builder.fpext(value, _DOUBLES)

    return (_QUAD(array, index), lower) if _addressable(array, index) else None


def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, four = _address(context, builder, signature, arguments), arguments[2]
        if array.dtype != types.float64:
            four = builder.fptrunc(four, ir.VectorType(ir.FloatType(), WIDTH))
        builder.store(four, address, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _QUAD), lower) if _addressable(array, index) else None


quad: Callable[[float, float, float, float], Quad] = intrinsic(_quad)
"""quad(a, b, c, d): the quad of four numbers."""
lanes: Callable[[Quad], tuple[float, float, float, float]] = intrinsic(_lanes)
"""lanes(quad): its four numbers."""
get: Callable[[Any, tuple[int, ...]], Quad] = intrinsic(_get)
"""get(array, (i, k)): array[i, k : k + 4], which must all be there."""
put: Callable[[Any, tuple[int, ...], Quad], None] = intrinsic(_put)
"""put(array, (i, k), quad): array[i, k : k + 4] = quad."""
