"""Runs a kernel's Python function in place of compiling it, while the work is small.

Each call is an attempt. If it runs out of steps, overflows a type or raises, its arrays are put back as they
were and the compiled kernel is called. So the compiled kernel alone says what such a call does.
After one such attempt, the process makes no other.
"""

import __future__

import ast
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import repeat
from operator import length_hint
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from state import IMPORTED_AT
from state.kernels import _folder

STEPS = 1_500_000  # for a process. A step is a turn of a loop, which takes a microsecond or two
_MOST_BYTES = 1 << 20  # in the arrays of one call
MOST_ROWS = 30_000  # in any one of them, text aside. Threads share arrays only for more than this
_STEPS_PER_CALL = 50
_BYTES_PER_STEP = 8192  # of the arrays that are copied before a call
_STEPS_PER_MARK = 10_000
_MOST_MARKS = 600  # as many steps, over all processes, take about as long as compiling does
_STEP = "_take_step"
_FLAG = "halt"  # the name of an argument or field that kernels only read, and that another thread may set


class _NotWorthItError(Exception):
    """Compiling is the quicker way."""


class Interpreter:
    """A substitute for `state.kernels`. Kernels are named as `name_of` names them.

    Only the `entries` are interpreted, with all that they call. No other thread may write to their arrays,
    apart from one named `halt`.
    """

    def __init__(self, entries: Collection[str], steps: int = STEPS) -> None:
        self._entries = entries
        self._steps, self._unmarked = repeat(None, steps), steps
        self._functions: dict[Any, Callable[..., Any]] = {}
        self._lock, self._ended = threading.Lock(), False

    def __call__(self, function: Any, arguments: list[Any], compiled: Callable[[], Any]) -> Any:
        if name_of(function) in self._entries:
            with self._lock:
                if not self._ended:
                    with suppress(Exception):
                        return self._attempt(function, arguments)
                    self._ended = True  # so that the cache gets all that such work needs
        return compiled()

    def _attempt(self, function: Any, arguments: list[Any]) -> Any:
        """If this raises, the arguments are as they were."""
        arrays = list(arrays_in(arguments))
        size = sum(array.nbytes for array in arrays)
        if size > _MOST_BYTES or any(len(array) > MOST_ROWS and array.itemsize > 1 for array in arrays):
            raise _NotWorthItError
        if not self._functions and _compiling_is_due():
            raise _NotWorthItError
        for _ in range(_STEPS_PER_CALL + size // _BYTES_PER_STEP):
            next(self._steps)
        saved = [(array, array.copy()) for array in _changeable(function.__code__.co_varnames, arguments)]
        try:
            return self.run(function, arguments)
        except Exception:
            for array, before in saved:
                if array.tobytes() != before.tobytes():
                    array[...] = before
            raise

    def run(self, function: Any, arguments: list[Any]) -> Any:
        """Interpret one call. Raises StopIteration once the steps are spent."""
        with np.errstate(all="raise", under="ignore"):
            return _returned(self._interpreted(function)(*map(_passed, arguments)))

    def record_steps(self) -> None:
        """Add this process's steps to those of others, so that many small runs fill the cache in the end."""
        if marks := (self._unmarked - length_hint(self._steps)) // _STEPS_PER_MARK:
            self._unmarked -= marks * _STEPS_PER_MARK
            with suppress(OSError), _ledger().open("ab") as ledger:
                ledger.write(b"." * marks)

    def _interpreted(self, function: Any) -> Callable[..., Any]:
        if function not in self._functions:
            names = _names_in(function.__code__)
            scope = function.__globals__ | self._callees(function.__globals__, names)
            scope[_STEP] = self._steps.__next__
            exec(_counting_steps(function.__code__), scope)
            made = scope[function.__name__]
            wraps = "uint64" in names  # as in a hash, which overflows on purpose
            self._functions[function] = np.errstate(over="ignore")(made) if wraps else made
        return self._functions[function]

    def _callees(self, scope: dict[str, Any], names: set[str]) -> dict[str, Any]:
        """What stands for each kernel among these names, and for each module that one is reached through."""
        found: dict[str, Any] = {}
        for name in names & scope.keys():
            if isinstance(value := scope[name], ModuleType):
                if any(hasattr(vars(value).get(member), "py_func") for member in names):
                    found[name] = SimpleNamespace(**vars(value) | self._callees(vars(value), names - {name}))
            elif hasattr(value, "py_func"):
                found[name] = self._interpreted(value.py_func)
        return found


def name_of(function: Any) -> str:
    """A kernel's name without its top package, which the build renames: `solver.graph.greedy`."""
    return ".".join([*function.__module__.split(".")[__name__.count(".") :], function.__name__])


def arrays_in(values: Any) -> Iterator[NDArray[Any]]:
    """Every array among some arguments, however deep in tuples."""
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from arrays_in(value)


def _changeable(names: Iterable[str], values: Iterable[Any]) -> Iterator[NDArray[Any]]:
    """The arrays among some named values that a call may write to."""
    for name, value in zip(names, values, strict=False):
        if isinstance(value, tuple):
            yield from _changeable(getattr(value, "_fields", repeat("")), value)
        elif isinstance(value, np.ndarray) and value.flags.writeable and name != _FLAG:
            yield value


def _passed(value: Any) -> Any:
    """Python's numbers take on the type of what they meet in NumPy, whereas Numba gives them 64 bits."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_passed, value))
    if type(value) in (int, float):
        return np.int64(value) if type(value) is int else np.float64(value)
    if value is None or isinstance(value, bool | np.ndarray | np.generic):
        return value
    raise TypeError(f"a change to a {type(value).__name__} could not be undone")


def _returned(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_returned, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(each) for each in code.co_consts if type(each) is CodeType))


def _counting_steps(code: CodeType) -> CodeType:
    """The definition of a function, with no decorator, in which each turn of a loop takes a step."""
    definition = _definitions(code.co_filename)[code.co_name]
    module = ast.Module([definition], [])
    return compile(module, code.co_filename, "exec", __future__.annotations.compiler_flag)


@cache
def _definitions(filename: str) -> dict[str, ast.FunctionDef]:
    source = Path(filename).read_bytes()
    if Path(filename).stat().st_ctime >= IMPORTED_AT:
        raise OSError(f"{filename} may have changed since it was imported")
    found = [node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    for definition in found:
        definition.decorator_list = []
        for loop in _loops(definition.body):
            step = ast.copy_location(ast.Expr(ast.Call(ast.Name(_STEP, ast.Load()), [], [])), loop)
            loop.body.insert(0, ast.fix_missing_locations(step))
    return {definition.name: definition for definition in found}


def _loops(statements: list[ast.stmt]) -> Iterator[ast.For | ast.While]:
    for statement in statements:
        yield from _loops([each for each in ast.iter_child_nodes(statement) if isinstance(each, ast.stmt)])
        if isinstance(statement, ast.For | ast.While):
            yield statement


def _ledger() -> Path:
    return _folder() / "interpreted"


def _compiling_is_due() -> bool:
    """True for the first process to find the ledger full, which empties it."""
    with suppress(OSError):
        if _ledger().stat().st_size >= _MOST_MARKS:
            _ledger().unlink()
            return True
    return False
