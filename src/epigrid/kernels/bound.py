"""A kernel bound to its arrays, which another calls by address. So the caller is compiled once, with it or without."""

from typing import Any, NamedTuple

from epigrid.kernels.compiling import inline
from epigrid.kernels.structs import Struct, call_kernel


class Call(NamedTuple):
    """Two addresses. By default it does nothing."""

    kernel: int = 0
    arrays: int = 0


class Bound:
    """`kernel(arrays, call)` must give an integer. Keep this object for as long as its `call` is used."""

    def __init__(self, kernel: Any, arrays: Any) -> None:
        self._struct = Struct(arrays)
        self.call = Call(kernel.address(self._struct._numba_type_, Struct(Call())._numba_type_), self._struct.address)


@inline
def make(call: Call) -> None:
    if call.kernel:
        call_kernel(call.kernel, call.arrays, call)
