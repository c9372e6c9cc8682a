"""Makes the command's own process quick to start, and small. The library does none of this to its host."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8
_WHILE_IMPORTING, _WHILE_WORKING = 500_000, 50_000  # new objects between two collections of garbage


def trim_imports() -> None:
    """Call before NumPy and Numba are imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no kernel uses it, and its threads spin at first
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]  # Numba imports it just to look for BLAS
    gc.set_threshold(_WHILE_IMPORTING, 10, 10)  # imports make many objects and no garbage


def end_imports() -> None:
    """Call before the job starts. The collector need never search what `trim_imports` let pile up."""
    if gc.get_threshold()[0] == _WHILE_IMPORTING:
        gc.freeze()
        gc.set_threshold(_WHILE_WORKING, 10, 10)


def share_one_heap() -> None:
    """Call before any thread starts. Arrow and each thread would otherwise hoard what they free."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
