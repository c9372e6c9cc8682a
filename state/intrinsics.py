"""Two machine operations that kernels need and Numba lacks: a prefetch, and an unaligned load."""

from typing import Any, SupportsIndex

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray


def prefetch(array: NDArray[Any], row: SupportsIndex, byte: int = 0) -> None:
    """Start loading the cache line at `byte` into a row. It never faults, whatever the row."""


@overload(prefetch, inline="always")
def _compiled(array: Any, row: Any, byte: Any = 0) -> Any:
    def hint(array: Any, row: Any, byte: Any = 0) -> None:
        _hint(array, row * array.strides[0] + byte)

    return hint


@intrinsic
def _hint(typing_context: Any, array: Any, offset: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, pointer), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, keep in all levels, as data
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def word_at(data: NDArray[np.uint8], offset: int) -> np.uint64:
    """The eight bytes from an offset, the first of them lowest. All must be within the array."""
    return data[offset : offset + 8].view("<u8")[0]


@overload(word_at, inline="always")
def _compiled_word_at(data: Any, offset: Any) -> Any:
    def load(data: Any, offset: Any) -> Any:
        return _load(data, offset)

    return load


@intrinsic
def _load(typing_context: Any, data: Any, offset: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(data, types.int64), generate
