"""Declares kernels, and is the only module that imports Numba or touches its private parts.

Numba keys a kernel's cache on the kernel's own file. But the compiled code also holds the constants, types
and kernels that the file imports, and a bound rests on those. So the cache is ours: each file is named by a
digest of all that decides its code. It has no index, so processes and releases can share a folder.
"""

import atexit
import hashlib
import pickle
import re
import shutil
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, SupportsIndex

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import caching, compiler, runtime, serialize
from numba.extending import intrinsic, overload
from numba.misc.appdirs import user_cache_dir
from numpy.typing import NDArray

from state import IMPORTED_AT

_ROOT = Path(__file__).parents[1]
_PARENT = "".join(rf"{name}\." for name in __name__.split(".")[:-2])  # the build puts us inside a package
_IMPORT = re.compile(rf"^ *from {_PARENT}(\w[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK)
_waiting: list[Callable[[], None]] = []

pread = types.ExternalFunction("pread", types.ssize_t(types.intc, types.uintp, types.size_t, types.int64))


def kernel(*, allocates: bool = True, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function at its first call. One that allocates nothing is spared reference counting."""

    def declare(function: Callable[..., Any]) -> Any:
        options = {} if allocates else {"_nrt": False}
        compiled = numba.njit(nogil=True, inline="always" if inline else "never", **options)(function)
        compiled._cache = _Cache(function)
        return compiled

    return declare


@contextmanager
def on_first_compile(tell: Callable[[], None]) -> Iterator[None]:
    """Within this, call `tell` once, before the first kernel that the cache lacks is compiled."""
    _waiting.append(tell)
    try:
        yield
    finally:
        with suppress(ValueError):
            _waiting.remove(tell)


class _Cache(caching.NullCache):  # type: ignore[misc]
    """One kernel's files, each a checksum and a pickle. No fault of a file or a folder costs the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}-{function.__code__.co_firstlineno}"
        self._digest = None  # stays so if the files may not say what is in memory; then nothing is cached
        with suppress(OSError):
            paths, digest = _sources(Path(function.__code__.co_filename))
            if not function.__closure__ and all(path.stat().st_ctime < IMPORTED_AT for path in paths):
                self._digest = digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)  # all that cached code needs; Numba would load its whole compiler
        with suppress(OSError):
            stored = self._path(signature, context).read_bytes() if self._digest else b""
            if stored[4:] and stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored[4:]))
        while _waiting:
            _waiting.pop()()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._digest and not compiled.library.has_dynamic_globals:  # those are this process's addresses
            pickled = serialize.dumps(compiled._reduce())
            with suppress(OSError):
                path = self._path(signature, compiled.target_context)
                partial = path.with_name(f"{uuid.uuid4().hex}.partial")
                try:
                    partial.write_bytes(zlib.crc32(pickled).to_bytes(4) + pickled)
                    partial.replace(path)
                finally:
                    partial.unlink(missing_ok=True)

    def _path(self, signature: Any, context: Any) -> Path:
        key = (self._digest, _TOOLS, context.codegen().magic_tuple(), [_spelled(kind) for kind in signature])
        return _folder() / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.kernel"


def _spelled(kind: Any) -> object:
    """A type's name leaves out a named tuple's module and fields, which the kernel need not import."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    return repr(getattr(kind, "instance_class", "")), getattr(kind, "fields", ()), [*map(_spelled, kind)]


@cache
def _folder() -> Path:
    """The first writable one of the places that Numba would choose, or else a private temporary one."""
    for place in (numba.config.CACHE_DIR, Path(__file__).with_name("__pycache__"), user_cache_dir("numba")):
        with suppress(OSError):
            if place:
                folder = Path(place, "matchstream").absolute()
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    folder = Path(tempfile.mkdtemp(prefix="matchstream-kernels-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _sources(module: Path) -> tuple[list[Path], bytes]:
    """A module and all of ours that it imports, directly or not, and their digest."""
    paths = [module]
    for path in paths:
        paths += [imported for imported in _read(path)[1] if imported not in paths]
    return paths, hashlib.sha256(b"".join(_read(path)[0] for path in paths)).digest()


@cache
def _read(module: Path) -> tuple[bytes, list[Path]]:
    """A module's digest, and those of ours that it imports. The build allows only `from a.b import c`."""
    source = module.read_bytes()
    found = []
    for name, members in _IMPORT.findall(re.sub("#.*", "", source.decode())):
        stem = _ROOT.joinpath(*name.split("."))
        for each in (stem, *(stem / member for member in re.findall(r"\w+", members) if stem.is_dir())):
            found += [path for path in (each.with_suffix(".py"), each / "__init__.py") if path.is_file()]
    return hashlib.sha256(source).digest(), found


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
