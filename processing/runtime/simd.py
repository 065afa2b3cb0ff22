"""Four floats as one value inside kernels, for work on whole pixels that LLVM will not vectorise itself.

Values add, subtract and multiply lane by lane. Indices count floats from the start of a C-ordered
float32 array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_VECTOR, _PAIR = ir.VectorType(ir.FloatType(), 4), ir.VectorType(ir.FloatType(), 8)
_TWO, _FOUR = ir.VectorType(ir.FloatType(), 2), ir.VectorType(ir.FloatType(), 16)
_MOST = 2.0**100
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
def widest(_: Any) -> Any:
    """Lets the calling function's loops use the widest vectors that there are. LLVM stops at 256 bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite has no name for it

    return types.void(), emit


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
            return _mix(builder, a, b, _spread(builder, share, a.type))

        array, start, step, x, y = arguments
        upper, lower = (
            builder.load(_address(context, builder, signature, (array, i), _PAIR), align=4, typ=_PAIR)
            for i in (start, builder.add(start, step))
        )
        pair = mix(upper, lower, y)
        left, right = (builder.shuffle_vector(pair, pair, _lanes(*range(i, i + 4))) for i in (0, 4))
        return mix(left, right, x)

    return _FLOAT4(picture, types.int64, types.int64, types.float32, types.float32), emit


@_instruction
def square(_: Any, plane: Any, at: Any, stride: Any) -> Any:
    """The float at `at`, the next, and the two that lie `stride` on. Two loads beat four of a gather."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, step = arguments
        upper, lower = (
            builder.load(_address(context, builder, signature, (array, i), _TWO), align=4, typ=_TWO)
            for i in (start, builder.add(start, step))
        )
        return builder.shuffle_vector(upper, lower, _lanes(*range(4)))

    return _FLOAT4(plane, types.int64, types.int64), emit


@_instruction
def scale_four(_: Any, out: Any, at: Any, values: Any, ramp: Any, start: Any, share: Any) -> Any:
    """Stores four values in a row, each times its own factor, and capped so that interpolation stays finite.

    `ramp` is (2, n): the factors from `start` on are its first row, plus `share` of its second.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, index, four, array, first, down = arguments
        a, b, c, d = cgutils.unpack_tuple(builder, four)
        pairs = (builder.shuffle_vector(*pair, _lanes(*range(8))) for pair in ((a, b), (c, d)))
        whole = builder.shuffle_vector(*pairs, _lanes(*range(16)))
        rows = context.make_array(signature.args[3])(context, builder, array)
        base, slope = (
            builder.load(builder.bitcast(builder.gep(rows.data, [i]), _FOUR.as_pointer()), align=4, typ=_FOUR)
            for i in (first, builder.add(first, builder.extract_value(rows.shape, 1)))
        )
        change = builder.fmul(slope, _spread(builder, down, _FOUR), flags=_FUSABLE)
        scaled, most = builder.fmul(whole, builder.fadd(base, change, flags=_FUSABLE)), _FOUR([_MOST] * 16)
        capped = builder.select(builder.fcmp_ordered("<", scaled, most), scaled, most)
        builder.store(capped, _address(context, builder, signature, (target, index), _FOUR), align=4)

    return types.void(out, types.int64, types.UniTuple(_FLOAT4, 4), ramp, types.int64, types.float32), emit


@_instruction
def bilinear_four(
    _: Any, picture: Any, offsets: Any, stride: Any, shares: Any, out: Any, i: Any, length: Any
) -> Any:
    """`bilinear` at `offsets[i : i + 4]`. `shares` and `out` hold planes of that `length`, which it reads and
    writes from `i` on: the shares across and down, and the pixels' four lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(array: int, index: Any, kind: Any) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())

        def load(array: int, index: Any, kind: Any) -> Any:
            return builder.load(address(array, index, kind), align=4, typ=kind)

        def pick(a: Any, b: Any, lanes: Iterable[int]) -> Any:
            return builder.shuffle_vector(a, b, _lanes(*lanes))

        step, at, plane = arguments[2], arguments[5], arguments[6]
        starts = [
            builder.zext(load(1, builder.add(at, at.type(k)), ir.IntType(32)), at.type) for k in range(4)
        ]
        upper, lower = (
            [load(0, builder.add(start, down), _PAIR) for start in starts] for down in (at.type(0), step)
        )
        x, y = load(3, at, _VECTOR), load(3, builder.add(at, plane), _VECTOR)
        pairs = [_mix(builder, upper[k], lower[k], pick(y, y, [k] * 8)) for k in range(4)]
        # Transposed within each half of a vector, since moves between its halves are slow.
        low, high = (
            [pick(pairs[k], pairs[k + 1], (n + half for n in (0, 8, 1, 9, 4, 12, 5, 13))) for k in (0, 2)]
            for half in (0, 2)
        )
        across = pick(builder.fsub(_VECTOR([1.0] * 4), x), x, range(8))
        for lane in range(4):
            order = (n + 2 * (lane % 2) for n in (0, 1, 8, 9, 4, 5, 12, 13))
            first, second = (low, high)[lane // 2]
            both = builder.fmul(pick(first, second, order), across)
            mixed = builder.fadd(pick(both, both, range(4)), pick(both, both, range(4, 8)))
            builder.store(mixed, address(4, at, _VECTOR), align=4)
            at = builder.add(at, plane)

    return types.void(picture, offsets, types.int64, shares, out, types.int64, types.int64), emit


def _mix(builder: Any, a: Any, b: Any, shares: Any) -> Any:
    return builder.fadd(a, builder.fmul(builder.fsub(b, a), shares, flags=_FUSABLE), flags=_FUSABLE)
