"""How long each record waited for a result that covers it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# In seconds. Each bucket ends at its bound, and one more takes all that is longer.
BOUNDS = (0.025, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 15, 30, 60, 120, 300, 900, 3600)
MAX_TIMES = 16_384  # waiting times that are kept apart; 64-bit times round to fewer than half as many
_KEPT_BITS = 8  # of a record's age, once times are rounded


class Histogram(NamedTuple):
    """Delays by bucket. It never changes, so any thread may read it."""

    counts: tuple[int, ...] = (0,) * (len(BOUNDS) + 1)
    seconds: float = 0.0  # the sum of all delays

    def since(self, earlier: "Histogram") -> "Histogram":
        """The delays that an earlier state of this histogram lacks."""
        counts = tuple(now - then for now, then in zip(self.counts, earlier.counts, strict=True))
        return Histogram(counts, self.seconds - earlier.seconds)

    @property
    def mean(self) -> float | None:
        """None if there are no delays."""
        return self.seconds / sum(self.counts) if any(self.counts) else None

    def quantile(self, share: float) -> float | None:
        """As Prometheus estimates it: linear within a bucket, and never above the last bound."""
        if not any(self.counts):
            return None
        rank = share * sum(self.counts)
        for low, high, count in zip((0, *BOUNDS), BOUNDS, self.counts, strict=False):
            if count and rank <= count:
                return low + (high - low) * rank / count
            rank -= count
        return BOUNDS[-1]


class Delays:
    """The driver's threads write it, one at a time; metrics and the page only read.

    Waiting records are counted by time. If there are too many times, each is rounded down by less than 1% of
    its age, so a delay is never understated.
    """

    def __init__(self) -> None:
        self.histogram = Histogram()
        self.waiting = 0  # records that have been read since the last result
        self._times, self._counts = np.empty((2, MAX_TIMES), np.int64)
        self._size = 0

    def read(self, times: NDArray[np.int64], now: float) -> None:
        """Records with these times, in Unix milliseconds or else 0, have been read.

        One that has no time, or is dated ahead, waits from now.
        """
        if not len(times):
            return
        self.waiting += len(times)
        arrival = int(now * 1000)
        starts = np.flatnonzero(np.concatenate(([True], times[1:] != times[:-1])))
        counts, times = np.diff(starts, append=len(times)), times[starts]
        times = np.where((times <= 0) | (times > arrival), arrival, times)
        size = self._size
        if size + len(times) > MAX_TIMES:
            times = _rounded(np.concatenate((self._times[:size], times)), arrival)
            times, places = np.unique(times, return_inverse=True)
            counts, size = np.bincount(places, np.concatenate((self._counts[:size], counts))), 0
        self._size = size + len(times)
        self._times[size : self._size], self._counts[size : self._size] = times, counts

    def covered(self, now: float, counted: bool) -> None:
        """A result covers all that was read. The backlog of a start is not `counted`."""
        size, self._size, self.waiting = self._size, 0, 0
        if counted and size:
            delays, counts = np.maximum(now * 1000 - self._times[:size], 0) / 1000, self._counts[:size]
            added = np.bincount(np.searchsorted(BOUNDS, delays), counts, len(BOUNDS) + 1).astype(np.int64)
            totals = tuple((added + self.histogram.counts).tolist())
            self.histogram = Histogram(totals, self.histogram.seconds + float((delays * counts).sum()))


def _rounded(times: NDArray[np.int64], now: int) -> NDArray[np.int64]:
    """Each down to a multiple of a power of two, so that rounding again adds no error of its own."""
    ages = np.maximum(now - times, 0)  # the clock may have been set back
    shifts = np.maximum(np.frexp(ages)[1] - _KEPT_BITS, 0)
    rounded: NDArray[np.int64] = (now - ages) >> shifts << shifts
    return rounded
