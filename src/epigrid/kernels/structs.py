"""Named tuples of arrays, passed to kernels as one pointer.

Numba passes a tuple as all its numbers, seven or more for each array. With a hundred arrays, that makes every call
slow to compile and slow to make. A `Struct` is laid out once, and a kernel reads its fields by the same names.
"""

import functools
import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from epigrid.arrays import Ints
from epigrid.kernels.lanes import I64, intrinsic

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}
_WORDS = 6  # per field: a number or an address, then the shape of an array


class Struct:
    """Its fields are C-contiguous arrays, numbers and further named tuples. It keeps them alive."""

    address: int
    _words: Ints

    def __init__(self, fields: Any, before: "Struct | None" = None) -> None:
        """What is unchanged since `before` is not laid out again."""
        self.fields, self._nested = fields, dict[int, Struct]()
        self._words = before._words.copy() if before else np.zeros((len(fields), _WORDS), np.int64)
        self._kinds: list[Any] = list(before._kinds) if before else [None] * len(fields)
        for index, value in enumerate(fields):
            if isinstance(value, tuple):
                old = before._nested.get(index) if before else None
                inner = self._nested[index] = old if old and old.fields is value else Struct(value, old)
                self._words[index, 0], self._kinds[index] = inner.address, inner._numba_type_
            elif before and value is before.fields[index]:
                continue
            elif isinstance(value, np.ndarray):
                assert value.flags.c_contiguous, fields._fields[index]
                self._words[index, : 1 + value.ndim] = value.ctypes.data, *value.shape
                self._kinds[index] = _array_type(value.dtype, value.ndim)
            else:
                value = value.item() if isinstance(value, np.generic) else value
                self._words[index].view(np.float64 if isinstance(value, float) else np.int64)[0] = value
                self._kinds[index] = _SCALARS[type(value)]
        self.address = self._words.ctypes.data
        same = before and all(new is old for new, old in zip(self._kinds, before._kinds, strict=True))
        self._numba_type_: Any = before._numba_type_ if before and same else _struct_type(fields._fields, *self._kinds)


@intrinsic
def call_kernel(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the kernel at an address with two structs, the first given by its own address. It must give an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds, struct = (second, second), builder.inttoptr(args[1], args[2].type)
        function = builder.inttoptr(args[0], context.call_conv.get_function_type(types.int64, kinds).as_pointer())
        return context.call_conv.call_function(builder, function, types.int64, kinds, (struct, args[2]))[1]

    return types.int64(types.int64, types.int64, second), emit


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, names: tuple[str, ...], *kinds: Any) -> None:
        self.fields = dict(zip(names, kinds, strict=True))
        super().__init__(f"struct{hashlib.sha256(repr(self.fields).encode()).hexdigest()[:16]}")


_struct_type = functools.cache(_StructType)
_array_type = functools.cache(lambda dtype, dimensions: types.Array(from_dtype(dtype), dimensions, "C"))


@register_model(_StructType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, I64.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields.get(name)


@unbox(_StructType)  # type: ignore[untyped-decorator]
def _unbox(kind: _StructType, struct: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(struct, "address")
    pointer = unboxing.builder.bitcast(unboxing.pyapi.long_as_voidptr(address), I64.as_pointer())
    unboxing.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(_StructType)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    field, first = kind.fields[name], list(kind.fields).index(name) * _WORDS

    def word(index: int, of: Any = I64) -> Any:
        value = builder.load(builder.bitcast(builder.gep(struct, [I64(first + index)]), of.as_pointer()), typ=of)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # no kernel writes to a struct
        return value

    if field is types.boolean:
        return builder.trunc(word(0), ir.IntType(1))
    if not isinstance(field, types.Array):
        return word(0, context.get_value_type(field))
    item = context.get_data_type(field.dtype)
    shape, strides = [word(1 + axis) for axis in range(field.ndim)], [I64(context.get_abi_sizeof(item))]
    size = shape[0]
    for length in shape[:0:-1]:
        size, strides = builder.mul(size, length), [builder.mul(strides[0], length), *strides]
    array = ir.Constant(context.get_value_type(field), None)
    parts = (
        size,
        strides[-1],
        word(0, item.as_pointer()),
        *(cgutils.pack_array(builder, each) for each in (shape, strides)),
    )
    for index, part in enumerate(parts, 2):  # after the owner and the parent, which are null
        array = builder.insert_value(array, part, index)
    return array
