"""A hint, for kernels, that an array's row will soon be needed. It never faults, whatever the row."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray


def prefetch(array: NDArray[Any], row: int, byte: int = 0) -> None:
    """Start loading the cache line at `byte` into a row. Outside a kernel this does nothing."""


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
