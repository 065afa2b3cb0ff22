"""Four floats as one value inside kernels, for work on whole pixels that LLVM will not vectorise itself.

Values add, subtract and multiply lane by lane. Indices count floats from the start of a C-ordered
float32 array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_VECTOR, _PAIR = ir.VectorType(ir.FloatType(), 4), ir.VectorType(ir.FloatType(), 8)
_FUSABLE = ["contract"]


class _Float4(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("float4")


_FLOAT4 = _Float4()
register_model(_Float4)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(typer))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = _VECTOR) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


def _lanes(*numbers: int) -> Any:
    return ir.VectorType(ir.IntType(32), len(numbers))(numbers)


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _lanes(*[0] * kind.count))


@_instruction
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_VECTOR)

    return _FLOAT4(array, types.int64), emit


@_instruction
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.int64, _FLOAT4), emit


@_instruction
def store_lanes(_: Any, array: Any, index: Any, stride: Any, values: Any) -> Any:
    """Of four values: their first lanes at `index`, their second lanes `stride` floats on, and so on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, at, step, four = arguments
        rows = cgutils.unpack_tuple(builder, four)
        zips = _lanes(0, 4, 1, 5), _lanes(2, 6, 3, 7)
        for _ in range(2):  # zipping twice transposes
            rows = [builder.shuffle_vector(rows[k], rows[k + 2], half) for k in (0, 1) for half in zips]
        for row in rows:
            builder.store(row, _address(context, builder, signature, (target, at)), align=4)
            at = builder.add(at, step)

    return types.void(array, types.int64, types.int64, types.UniTuple(_FLOAT4, 4)), emit


@_instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Starts to bring an element of any array into the cache. An index past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        hints = [ir.IntType(32)(hint) for hint in (0, 2, 1)]  # for reading, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints]
        )

    return types.void(array, types.int64), emit


@_instruction
def splat(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0], _VECTOR)

    return _FLOAT4(types.float32), emit


def _define(symbol: Any, name: str) -> None:
    @_instruction
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
            return getattr(builder, name)(*pair, flags=_FUSABLE)

        return _FLOAT4(_FLOAT4, _FLOAT4), emit

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _FLOAT4 else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@_instruction
def bilinear(_: Any, picture: Any, at: Any, stride: Any, across: Any, down: Any) -> Any:
    """Between the pixel at `at`, the next, and the two that lie `stride` floats on. A pair is one load."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def mix(a: Any, b: Any, share: Any) -> Any:
            change = builder.fmul(builder.fsub(b, a), _spread(builder, share, a.type), flags=_FUSABLE)
            return builder.fadd(a, change, flags=_FUSABLE)

        array, start, step, x, y = arguments
        upper, lower = (
            builder.load(_address(context, builder, signature, (array, i), _PAIR), align=4, typ=_PAIR)
            for i in (start, builder.add(start, step))
        )
        pair = mix(upper, lower, y)
        left, right = (builder.shuffle_vector(pair, pair, _lanes(*range(i, i + 4))) for i in (0, 4))
        return mix(left, right, x)

    return _FLOAT4(picture, types.int64, types.int64, types.float32, types.float32), emit
