"""Gathering the chosen cells of a block, and dealing them out again: by one instruction where there is one."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from epigrid.kernels.lanes import I32, I64, LANES, Lanes, address, call, intrinsic

_BYTES = Lanes(8).ir


def _transfer(packing: bool) -> Any:
    @intrinsic
    def apply(_: Any, cells: Any, first: Any, word: Any, pool: Any, held: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            block, packed = address(context, builder, cells, *args[:2]), address(context, builder, pool, *args[3:])
            source, target = (block, packed) if packing else (packed, block)
            if cells.dtype.bitwidth == 8 and "+avx512vbmi2" in context.codegen().magic_tuple()[2].split(","):
                source, target = (builder.bitcast(pointer, _BYTES.as_pointer()) for pointer in (source, target))
                kept = ir.Constant(_BYTES, None) if packing else builder.load(target, align=1, typ=_BYTES)
                name = f"llvm.x86.avx512.mask.{'compress' if packing else 'expand'}.v{LANES}i8"
                given = builder.load(source, align=1, typ=_BYTES), kept, builder.bitcast(args[2], Lanes(1).ir)
                builder.store(call(builder, name, _BYTES, *given), target, align=1)
                return

            def copy(lane: Any, rank: Any) -> None:
                value = builder.load(builder.gep(source, [lane if packing else rank]))
                builder.store(value, builder.gep(target, [rank if packing else lane]))

            _each_bit(builder, args[2], copy)

        return types.void(cells, types.int64, types.int64, pool, types.int64), emit

    return apply


def _each_bit(builder: Any, word: Any, body: Callable[[Any, Any], None]) -> None:
    """Emit body(lane, rank) for each set bit, from the lowest."""
    before, loop, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_unsigned("==", word, I64(0)), done, loop)
    builder.position_at_end(loop)
    left, rank = builder.phi(I64), builder.phi(I64)
    body(builder.cttz(left, ir.IntType(1)(1)), rank)
    rest = builder.and_(left, builder.sub(left, I64(1)))
    for phi, at_first, later in ((left, word, rest), (rank, I64(0), builder.add(rank, I64(1)))):
        phi.add_incoming(at_first, before)
        phi.add_incoming(later, loop)
    builder.cbranch(builder.icmp_unsigned("==", rest, I64(0)), done, loop)
    builder.position_at_end(done)


pack = _transfer(True)
"""pack(cells, first, word, pool, held): copy cells[first + bit] for each set bit to pool[held:], and spoil up to 64."""

unpack = _transfer(False)
"""The reverse of `pack`. The other cells keep their values."""


@intrinsic
def prefetch_to_write(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an item into the cache, to be written soon."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(address(context, builder, array, *args), ir.IntType(8).as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, I32(1), I32(3), I32(1))

    return types.void(array, types.int64), emit
