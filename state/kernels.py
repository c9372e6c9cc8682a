"""Declares kernels, and is the only module that imports Numba or touches its private parts.

Numba keys a kernel's cache on the kernel's own file. But the compiled code also holds the constants, types
and kernels that the file imports, and a bound rests on those. So here the key is a digest of the file and
of all our modules that it imports, directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

_ROOT = Path(__file__).parents[__name__.count(".")]
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)

pread = types.ExternalFunction("pread", types.ssize_t(types.intc, types.uintp, types.size_t, types.int64))


def kernel(*, allocates: bool = True, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function at its first call. One that allocates nothing is spared reference counting."""

    def declare(function: Callable[..., Any]) -> Any:
        options = {} if allocates else {"_nrt": False}
        compiled = njit(nogil=True, inline="always" if inline else "never", **options)(function)
        compiled._cache = FunctionCache(function)
        compiled._cache._cache_file._source_stamp = _sources_digest(Path(function.__code__.co_filename))
        return compiled

    return declare


@cache
def _sources_digest(module: Path) -> str:
    sources = [module]
    for source in sources:
        sources += [path for path in _imports(source) if path not in sources]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _imports(module: Path) -> list[Path]:
    stems = (
        _ROOT.joinpath(*package.split("."), name)
        for package, names in _IMPORT.findall(module.read_text())
        for name in ("", *re.findall(r"\w+", names))
    )
    return [
        path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()
    ]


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
