"""Vectors of 64 integers for Numba, which LLVM maps to AVX-512, AVX2, NEON or plain code.

Numba's own vectoriser widens bytes and gives up at a table look-up; these say exactly what is meant.
Comparisons are unsigned and give a mask, which is a vector of single bits. No access is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from epigrid.kernels.random import FIRST, GAMMA, SECOND

LANES = 64
I32, I64 = ir.IntType(32), ir.IntType(64)
intrinsic: Callable[[Callable[..., Any]], Any] = _numba_intrinsic


class Simd(types.Type):  # type: ignore[misc]
    """A Numba type for an LLVM vector of `count` items."""

    def __init__(self, item: Any, element: Any, count: int) -> None:
        self.item, self.ir = item, ir.VectorType(element, count)
        super().__init__(f"{count} x {element}")


class Lanes(Simd):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(types.Integer(f"uint{max(width, 8)}"), ir.IntType(width), LANES)


@register_model(Lanes)
class SimdModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Simd) -> None:
        super().__init__(manager, kind, kind.ir)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(lanes)), lanes))


def spread(builder: Any, value: Any, count: int = LANES) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, I32(0))
    return pick(builder, one, one, [0] * count)


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Where item `index` of a contiguous array lies, its dimensions flattened."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Simd) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(kind, Simd):
        return value
    return spread(builder, context.cast(builder, value, kind, vector.item), vector.ir.count)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    lanes = Lanes(array.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(address(context, builder, array, *args), lanes.ir.as_pointer())
        return builder.load(pointer, align=1, typ=lanes.ir)

    return lanes(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = address(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(pointer, lanes.ir.as_pointer()), align=1)

    return (types.void(array, types.int64, lanes), emit) if lanes.width == array.dtype.bitwidth else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing an item into the cache. It is only a hint, so it may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(address(context, builder, array, *args), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, I32(0), I32(3), I32(1))

    return types.void(array, types.int64), emit


@intrinsic
def zeros(_: Any, dtype: Any) -> Any:
    """Zeros as wide as a NumPy type, or as the items of an array."""
    lanes = Lanes(dtype.dtype.bitwidth)
    return lanes(dtype), lambda *_: ir.Constant(lanes.ir, None)


@intrinsic
def on_stack(_: Any, dtype: Any, size: Any) -> Any:
    """Scratch of a constant size, not cleared, that lasts until the calling function returns."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind = types.Array(dtype.dtype, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.get_data_type(kind.dtype)
        with builder.goto_entry_block():
            data = builder.alloca(item, size=size.literal_value)
        data.align, width = 64, I64(context.get_abi_sizeof(item))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=[I64(size.literal_value)], strides=[width], itemsize=width, meminfo=None
        )
        return array._getvalue()

    return kind(dtype, size), emit


@intrinsic
def resized(_: Any, lanes: Any, dtype: Any) -> Any:
    result = Lanes(dtype.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return (builder.zext if result.width > lanes.width else builder.trunc)(args[0], result.ir)

    return result(lanes, dtype), emit


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. One of the two choices may be a number."""
    result = no if isinstance(no, Simd) else yes

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = zip(args[1:], (yes, no), strict=True)
        return builder.select(args[0], *(as_vector(context, builder, *choice, result) for choice in choices))

    return result(mask, yes, no), emit


@intrinsic
def as_word(_: Any, mask: Any) -> Any:
    """A mask as an int64 whose bit i is lane i."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.ir.count)), I64)

    return types.int64(mask), emit


@intrinsic
def ones_in(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_one(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


def scrambled(builder: Any, word: Any) -> Any:
    """Emit the output function of SplitMix64 for a vector of words."""
    for shift, factor in ((30, FIRST), (27, SECOND), (31, 1)):
        word = builder.xor(word, builder.lshr(word, word.type(shift)))
        word = builder.mul(word, word.type(int(factor)))
    return word


@intrinsic
def random_bytes(_: Any, key: Any, block: Any) -> Any:
    """The 64 bytes of `bits(key, 8·block)` to `bits(key, 8·block + 7)`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        base = builder.add(args[0], builder.mul(args[1], I64(8 * int(GAMMA) % 2**64)))
        steps = ir.VectorType(I64, 8)([(lane + 1) * int(GAMMA) % 2**64 for lane in range(8)])
        return builder.bitcast(scrambled(builder, builder.add(spread(builder, base, 8), steps)), Lanes(8).ir)

    return Lanes(8)(types.int64, types.int64), emit


def define(symbol: Any, family: type, result: Callable[[Any], Any], emit: Callable[..., Any]) -> None:
    """Define an operator on a family of vector types: emit(builder, *operands), with numbers spread to vectors."""

    def among(*kinds: Any) -> Any:
        return next((kind for kind in kinds if isinstance(kind, family)), None)

    def typer(left: Any, right: Any) -> Any:
        return among(left, right) and result(among(left, right))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, operands = among(*signature.args), zip(args, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, *operand, kind) for operand in operands))

    type_callable(symbol)(lambda _: typer)
    for operands in ((family, family), (family, types.Number), (types.Number, family)):
        lower_builtin(symbol, *operands)(lower)


def at_most(lanes: Any, most: Any) -> Any:
    """The unsigned minimum in every lane. Only a kernel can call it."""


define(at_most, Lanes, lambda kind: kind, lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))
for _symbol, _name in (
    (operator.add, "add"),
    (operator.or_, "or_"),
    (operator.and_, "and_"),
    (operator.rshift, "lshr"),
):
    define(_symbol, Lanes, lambda kind: kind, getattr(ir.IRBuilder, _name))
for _symbol, _name in ((operator.lt, "<"), (operator.eq, "=="), (operator.ne, "!=")):
    define(_symbol, Lanes, lambda _: Lanes(1), lambda builder, a, b, sign=_name: builder.icmp_unsigned(sign, a, b))
