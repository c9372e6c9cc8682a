"""Makes the command's own process quick to start, and small. The library does none of this to its host."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8


def trim_imports() -> None:
    """Call before NumPy and Numba are imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no kernel uses it, and its threads spin at first
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]  # Numba imports it just to look for BLAS
    gc.set_threshold(50_000, 10, 10)  # imports make many objects and no garbage


def share_one_heap() -> None:
    """Call before any thread starts. Arrow and each thread would otherwise hoard what they free."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
