"""Vectors of 8 doubles for Numba, so that one kernel steps many runs or cells at once.

They take the arithmetic and comparison operators, with numbers on either side. Every operation is rounded as
IEEE 754 says and none is fused, so a lane's result depends neither on its neighbours nor on the processor.
No access is bounds-checked: arrays are padded to a multiple of `WIDTH`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import register_model

from epigrid.kernels.compiling import inline
from epigrid.kernels.lanes import (
    I32,
    I64,
    Simd,
    SimdModel,
    address,
    as_vector,
    call,
    define,
    intrinsic,
    on_stack,
    scrambled,
    spread,
    where,
)
from epigrid.kernels.random import GAMMA

WIDTH = 8
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # their sum is log 2; the first has 32 bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH_SERIES = tuple(2 / k for k in range(3, 22, 2))


class Vector(Simd):
    """Of doubles, of int64 keys, or of bits."""


register_model(Vector)(SimdModel)
DOUBLES, KEYS = Vector(types.float64, ir.DoubleType(), WIDTH), Vector(types.int64, I64, WIDTH)
MASK = Vector(types.boolean, ir.IntType(1), WIDTH)


def padded(size: int) -> int:
    """The size of an array whose first `size` items are read as vectors."""
    return -(-size // WIDTH) * WIDTH


def _pointer(context: Any, builder: Any, array: Any, args: Any) -> tuple[Any, Vector]:
    """Where array[row, lane] lies; the row of a flat array is 0."""
    kind, length = (
        DOUBLES if array.dtype == types.float64 else KEYS,
        context.make_array(array)(context, builder, args[0]),
    )
    index = builder.add(builder.mul(args[1], builder.extract_value(length.shape, array.ndim - 1)), args[2])
    return builder.bitcast(address(context, builder, array, args[0], index), kind.ir.as_pointer()), kind


@intrinsic
def get(_: Any, array: Any, row: Any, lane: Any) -> Any:
    """array[row, lane : lane + 8]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, kind = _pointer(context, builder, array, args)
        return builder.load(pointer, align=8, typ=kind.ir)

    return (DOUBLES if array.dtype == types.float64 else KEYS)(array, types.int64, types.int64), emit


@intrinsic
def put(_: Any, array: Any, row: Any, lane: Any, value: Any) -> Any:
    """array[row, lane : lane + 8] = value, which is a vector or a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, kind = _pointer(context, builder, array, args)
        builder.store(as_vector(context, builder, args[3], value, kind), pointer, align=8)

    return types.void(array, types.int64, types.int64, value), emit


@intrinsic
def gather(_: Any, array: Any, indices: Any, first: Any) -> Any:
    """array[indices[first : first + 8]]."""
    kind = DOUBLES if array.dtype == types.float64 else KEYS

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = kind.ir(None)
        for lane in range(WIDTH):
            index = builder.load(address(context, builder, indices, args[1], builder.add(args[2], I64(lane))))
            item = builder.load(address(context, builder, array, args[0], index))
            vector = builder.insert_element(vector, item, I32(lane))
        return vector

    return kind(array, indices, types.int64), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return DOUBLES(types.float64), lambda context, builder, signature, args: spread(builder, args[0], WIDTH)


@intrinsic
def before(_: Any, count: Any) -> Any:
    """The mask of the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_signed("<", KEYS.ir(list(range(WIDTH))), spread(builder, args[0], WIDTH))

    return MASK(types.int64), emit


def _derived(builder: Any, keys: Any, index: Any) -> Any:
    offset = builder.mul(builder.add(index, I64(1)), I64(int(GAMMA)))
    return scrambled(builder, builder.add(keys, spread(builder, offset, WIDTH)))


@intrinsic
def derived(_: Any, keys: Any, part: Any) -> Any:
    """`random.derive` in every lane."""
    return KEYS(KEYS, types.int64), lambda context, builder, signature, args: _derived(builder, *args)


@intrinsic
def uniforms(_: Any, keys: Any, index: Any) -> Any:
    """`random.uniform` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        top = builder.lshr(_derived(builder, *args), KEYS.ir(11))
        return builder.fmul(builder.sitofp(top, DOUBLES.ir), DOUBLES.ir(2.0**-53))

    return DOUBLES(KEYS, types.int64), emit


def _unary(emit: Callable[[Any, Any], Any], operand: Vector = DOUBLES) -> Any:
    def typer(_: Any, value: Any) -> Any:
        return DOUBLES(operand), lambda context, builder, signature, args: emit(builder, args[0])

    return intrinsic(typer)


def _exponent(builder: Any, value: Any) -> Any:
    """⌊log₂ x⌋ of a positive number, read off its bits."""
    biased = builder.or_(builder.lshr(builder.bitcast(value, KEYS.ir), KEYS.ir(52)), KEYS.ir(0x433 << 52))
    return builder.fsub(builder.bitcast(biased, DOUBLES.ir), DOUBLES.ir(2.0**52 + 1023))


def _two_to(builder: Any, power: Any) -> Any:
    """2ᵏ for a whole k in −1022..1023, built from its bits."""
    biased = builder.bitcast(builder.fadd(power, DOUBLES.ir(2.0**52 + 1023)), KEYS.ir)
    return builder.bitcast(builder.shl(biased, KEYS.ir(52)), DOUBLES.ir)


def _horner(series: tuple[float, ...]) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        """Even and odd powers are summed apart, which halves the chain of operations that wait on one another."""
        square, sums = builder.fmul(x, x), []
        for terms in (series[::2], series[1::2]):
            total = DOUBLES.ir(terms[-1])
            for term in terms[-2::-1]:
                total = builder.fadd(builder.fmul(total, square), DOUBLES.ir(term))
            sums.append(total)
        return builder.fadd(sums[0], builder.fmul(sums[1], x))

    return _unary(emit)


sqrt, floor, fabs = (
    _unary(lambda builder, x, name=name: call(builder, f"llvm.{name}.v{WIDTH}f64", DOUBLES.ir, x))  # type: ignore[misc]
    for name in ("sqrt", "floor", "fabs")
)
ones = _unary(lambda builder, mask: builder.select(mask, DOUBLES.ir(1.0), DOUBLES.ir(0.0)), MASK)  # 1 where it is set
_exponent_of, _power_of_two = _unary(_exponent), _unary(_two_to)
_exp_series, _atanh_series = _horner(_EXP_SERIES), _horner(_ATANH_SERIES)


def minimum(one: Any, other: Any) -> Any:
    """The lesser in every lane, or `other` where either is NaN. Only a kernel can call it."""


def maximum(one: Any, other: Any) -> Any:
    """The greater in every lane, or `other` where either is NaN. Only a kernel can call it."""


_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv", "and": "and_", "or": "or_"}
for _name, _method in _ARITHMETIC.items():
    for _symbol in (f"__{_name}__", f"__i{_name}__"):
        define(getattr(operator, _symbol), Vector, lambda kind: kind, getattr(ir.IRBuilder, _method))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    define(getattr(operator, _name), Vector, lambda _: MASK, lambda b, x, y, sign=_sign: b.fcmp_ordered(sign, x, y))
define(operator.ne, Vector, lambda _: MASK, lambda builder, x, y: builder.fcmp_unordered("!=", x, y))
for _pick, _sign in ((minimum, "<"), (maximum, ">")):
    define(_pick, Vector, lambda kind: kind, lambda b, x, y, sign=_sign: b.select(b.fcmp_ordered(sign, x, y), x, y))


@inline
def summed(values: Any) -> float:
    """The sum of the lanes, in order."""
    held, total = on_stack(np.float64, WIDTH), 0.0
    put(held, 0, 0, values)
    for lane in range(WIDTH):
        total += held[lane]
    return total


@inline
def exp_and_expm1(x: Any) -> tuple[Any, Any]:
    """exp(x) and exp(x) − 1, for x ≤ 0, each to a few units in the last place."""
    x = maximum(x, -708.0)
    power = floor(x * (1 / math.log(2)) + 0.5)
    rest = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    scale = _power_of_two(power)
    part = scale * (rest + rest * rest * _exp_series(rest))
    return part + scale, part + (scale - 1.0)


@inline
def log_ratio(top: Any, bottom: Any, gap: Any) -> Any:
    """log(top / bottom) of positive numbers. `gap` is top − bottom, which keeps the accuracy of a ratio near 1."""
    power = _exponent_of(top) - _exponent_of(bottom)
    scaled = bottom * _power_of_two(power)
    power += ones(top > scaled * math.sqrt(2)) - ones(top * math.sqrt(2) < scaled)
    scaled = bottom * _power_of_two(power)
    ratio = where(power == 0, gap, top - scaled) / (top + scaled)
    square = ratio * ratio
    return power * math.log(2) + ratio * (2.0 + square * _atanh_series(square))


@inline
def log1m(x: Any) -> Any:
    """log(1 − x), for x below 1."""
    return log_ratio(1.0 - x, splat(1.0), 0.0 - x)
