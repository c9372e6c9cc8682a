"""A copy on local disk of a source that can be read only once, so that memory does not follow its edges."""

import pickle
from bisect import bisect_right
from collections.abc import Mapping
from threading import Event

import numpy as np
import pyarrow as pa

from consumers.arrays.values import Column, rows_to_batch, to_arrow
from consumers.batch import Batch
from consumers.decode.columns import Columns
from consumers.decode.events import Reading
from consumers.errors import InputError, MatchstreamError
from consumers.log import Traits
from state.scratch import RowFile


class CopiedRows:
    """Runs of rows, each pickled into a file that has no name. The last one stays in memory."""

    traits = Traits()

    def __init__(self, closed: Event) -> None:
        self._closed = closed
        self._file: RowFile | None = None
        self._last = b""
        self._starts, self._offsets = [0], [0]  # of each run and of the next: its first row, and first byte

    def append(self, rows: Columns[Column], broken: Mapping[int, str]) -> None:
        """Add a run of at least one row. `broken` has the cause for each of these that holds no record."""
        if self._closed.is_set():
            raise MatchstreamError("the run ended while its source was being copied")
        if self._last:
            self._file = self._file or RowFile(None, np.dtype(np.uint8))
            self._file.append(np.frombuffer(self._last, np.uint8))
        try:
            self._last = pickle.dumps((rows.map(_compact), broken), pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(
                f"the source holds a value that is neither text nor a number ({error})"
            ) from None
        self._starts.append(len(self) + len(rows.u))
        self._offsets.append(self._offsets[-1] + len(self._last))

    def __len__(self) -> int:
        return self._starts[-1]

    def batch(self, start: int, end: int, reading: Reading) -> Batch:
        """No further than the end of the run that `start` is in."""
        run = bisect_right(self._starts, start) - 1
        if self._file and run < len(self._starts) - 2:
            rows, broken = pickle.loads(self._file.read(*self._offsets[run : run + 2]).data)
        else:
            rows, broken = pickle.loads(self._last)
        first, stop = start - self._starts[run], end - self._starts[run]
        causes = {row - first: cause for row, cause in broken.items() if first <= row < stop}
        return rows_to_batch(rows.map(lambda column: column[first:stop]), start, reading, causes)


def _compact(values: Column) -> Column:
    """As one Arrow array, if they have one type. It is a copy, since a slice pickles all that it shares."""
    if isinstance(values, pa.ChunkedArray):
        viewed = values.type in (pa.string_view(), pa.binary_view())
        return pa.concat_arrays((values.cast(pa.large_binary()) if viewed else values).chunks)
    typed = to_arrow(values)
    return values if typed is None else typed
