"""Notices when a few records, dated long after the rest of a log, move the window past all of that."""

import numpy as np
from numpy.typing import NDArray

_FEW, _SHARE, _MOST = 10, 100, 1000  # few is 10 records, or one in 100 up to 1,000
_UNUSUAL = 20  # times the mean gap between the other records


class LateDates:
    """Holds only the newest times."""

    def __init__(self, window: int) -> None:
        self._window, self._count, self._oldest = window, 0, 2**63 - 1
        self._newest = np.empty(0, np.int64)

    def note(self, times: NDArray[np.int64]) -> None:
        """Take in the times of some records."""
        self._count, self._oldest = self._count + len(times), int(times.min(initial=self._oldest))
        both = np.concatenate((self._newest, times))
        self._newest = np.partition(both, -_MOST - 1)[-_MOST - 1 :] if len(both) > _MOST else both

    def warning(self) -> str | None:
        """What to tell the user, if anything."""
        times = sorted(self._newest.tolist(), reverse=True)
        few = min(max(_FEW, self._count // _SHARE), _MOST, (self._count - 1) // 2)
        for late in range(few, 0, -1):
            gap, others = times[late - 1] - times[late], self._count - late
            if gap > self._window and gap * (others - 1) > _UNUSUAL * (times[late] - self._oldest):
                last = np.datetime_as_string(np.datetime64(times[late], "ms"), timezone="UTC")
                return (
                    f"--window ends {others:,} of {self._count:,} records because of {late:,} dated long "
                    f"after them; if that is a mistake, add --as-of {last}"
                )
        return None
