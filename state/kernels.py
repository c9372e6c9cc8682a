"""Declares kernels, and is the only module that imports Numba or touches its private parts.

Numba keys a kernel's cache on the kernel's own file. But the compiled code also holds the constants, types
and kernels that the file imports, and a bound rests on those. So the cache is ours: each file is named by a
digest of all that decides its code. It has no index, so processes and releases can share a folder.
"""

import atexit
import hashlib
import io
import pickle
import re
import shutil
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, SupportsIndex

import llvmlite
import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import caching, compiler, dispatcher, environment, serialize
from numba.core.runtime import _nrt_python
from numba.extending import intrinsic, overload
from numba.misc.appdirs import user_cache_dir
from numpy.typing import NDArray

from state import IMPORTED_AT

_ROOT = Path(__file__).parents[1]
_PARENT = "".join(rf"{name}\." for name in __name__.split(".")[:-2])  # the build puts us inside a package
_IMPORT = re.compile(rf"\n *from {_PARENT}(\w[\w.]*) import (\([^)]*\)|.*)")
_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK)
_waiting: list[Callable[[], None]] = []

# The last of these takes each call from Python to a kernel that the cache lacks. It is given the kernel's
# function, the arguments, and what compiles the kernel and calls it with them.
substitutes: list[Callable[[Any, list[Any], Callable[[], Any]], Any]] = []

pread = types.ExternalFunction("pread", types.ssize_t(types.intc, types.uintp, types.size_t, types.int64))


def kernel(*, allocates: bool = True, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function at its first call. One that allocates nothing is spared reference counting."""

    def declare(function: Callable[..., Any]) -> Any:
        options = {} if allocates else {"_nrt": False}
        compiled = numba.njit(nogil=True, inline="always" if inline else "never", **options)(function)
        compiled._cache = _Cache(function)
        compiled._compile_for_args = partial(_entry_point, compiled)
        return compiled

    return declare


def _entry_point(compiled: Any, *arguments: Any) -> Any:
    """What Numba is to call, when the process has no code yet for the types of these arguments."""
    load_or_compile = partial(type(compiled)._compile_for_args, compiled, *arguments)
    for substitute in substitutes[-1:]:
        omitted = dispatcher.OmittedArg
        kinds = [
            types.Omitted(x.value) if type(x) is omitted else compiled.typeof_pyval(x) for x in arguments
        ]
        if not compiled._cache._path(kinds, compiled.targetctx).exists():
            values = [x.value if type(x) is omitted else x for x in arguments]
            call = partial(substitute, compiled.py_func, values, lambda: load_or_compile()(*arguments))
            return lambda *_: call()
    return load_or_compile()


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
            module = Path(function.__code__.co_filename)
            if not (function.__closure__ or _changed_since_import(module)):
                self._digest = _sources(module)[1]

    def load_overload(self, signature: Any, context: Any) -> Any:
        _name_runtime_functions()
        with suppress(OSError):
            stored = self._path(signature, context).read_bytes() if self._digest else b""
            if stored[4:] and stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
                return compiler.CompileResult._rebuild(context, *_Unpickler(io.BytesIO(stored[4:])).load())
        while _waiting:
            _waiting.pop()()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._digest and not compiled.library.has_dynamic_globals:  # those are this process's addresses
            pickled = serialize.dumps(compiled._reduce())
            with suppress(OSError):
                path = self._path(signature, compiled.target_context)
                unfinished = path.with_name(f"{uuid.uuid4().hex}.partial")
                try:
                    unfinished.write_bytes(zlib.crc32(pickled).to_bytes(4) + pickled)
                    unfinished.replace(path)
                finally:
                    unfinished.unlink(missing_ok=True)

    def _path(self, signature: Any, context: Any) -> Path:
        key = (self._digest, _TOOLS, context.codegen().magic_tuple(), [_spelled(kind) for kind in signature])
        return _folder() / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.kernel"


@cache
def _name_runtime_functions() -> None:
    """All that cached code needs. Numba would also compile the part of its runtime that each kernel holds."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _Unpickler(pickle.Unpickler):
    """Loads a kernel without importing the parts of Numba's compiler that its callees came from."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return _environment if found is environment._rebuild_env else found


def _environment(module: str, constants: list[Any], name: str) -> Any:
    """A callee's constants. Only object mode, which no kernel uses, would read its module's globals."""
    if (known := environment.lookup_environment(name)) is None:
        known = environment.Environment._memo[name] = environment.Environment({"__name__": module})
        known.env_name, known.consts[:] = name, constants
    return known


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
    paths, seen = [module], {module}
    for path in paths:
        paths += (new := [imported for imported in _read(path)[1] if imported not in seen])
        seen.update(new)
    return paths, hashlib.sha256(b"".join(_read(path)[0] for path in paths)).digest()


@cache
def _changed_since_import(module: Path) -> bool:
    """Asked once for each module with kernels, when all that it imports is in memory."""
    return any(path.stat().st_ctime >= IMPORTED_AT for path in _sources(module)[0])


@cache
def _read(module: Path) -> tuple[bytes, list[Path]]:
    """A module's digest, and those of ours that it imports. The build allows only `from a.b import c`."""
    source = module.read_bytes()
    found = []
    for name, members in _IMPORT.findall("\n" + re.sub("#.*", "", source.decode())):
        if name.partition(".")[0] not in sys.stdlib_module_names:
            files, is_folder = _files_of(name)
            found += files
            for member in re.findall(r"\w+", members) if is_folder else ():
                found += _files_of(f"{name}.{member}")[0]
    return hashlib.sha256(source).digest(), found


@cache
def _files_of(name: str) -> tuple[list[Path], bool]:
    """The file of the module or package with this name, if it is ours, and whether it has a folder."""
    stem = _ROOT.joinpath(*name.split("."))
    return [path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()], stem.is_dir()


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
