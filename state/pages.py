"""Large arrays on pages of their own, which take memory only from their first use until they are released."""

import ctypes
import math
import mmap
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PIECE_BYTES = 2**22  # a whole number of pages, also of huge ones


def with_room(array: NDArray[Any], used: int, rows: int) -> NDArray[Any]:
    """The array itself if it has that many rows. Otherwise it is spent, and its used rows move to a new one.

    That one starts on a cache line, and has zeros to spare.
    """
    if len(array) >= rows:
        return array
    shape = (2 * rows, *array.shape[1:])
    pages = mmap.mmap(-1, max(math.prod(shape) * array.itemsize, 1), mmap.MAP_PRIVATE)
    if len(pages) >= 2 * _PIECE_BYTES:
        with suppress(AttributeError, OSError):  # only Linux has huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)  # type: ignore[attr-defined, unused-ignore]
    larger: NDArray[Any] = np.ndarray(shape, array.dtype, pages)
    for start, end in spending(array, used):
        larger[start:end].view(np.uint8)[:] = array[start:end].view(np.uint8)
    return larger


def return_freed() -> None:
    """Give the system the pages that the heap no longer uses. Large arrays could not reuse them."""
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def spending(array: NDArray[Any], rows: int) -> Iterator[tuple[int, int]]:
    """The first rows, as ranges. Once the caller is done with a range, its contents may be gone."""
    row_bytes = math.prod(array.shape[1:]) * array.itemsize
    step, released = max(_PIECE_BYTES // max(row_bytes, 1), 1), 0
    for start in range(0, rows, step):
        end = min(start + step, rows)
        yield start, end
        done = end * row_bytes // _PIECE_BYTES * _PIECE_BYTES
        if done > released and isinstance(array.base, mmap.mmap):
            array.base.madvise(mmap.MADV_DONTNEED, released, done - released)
            released = done
