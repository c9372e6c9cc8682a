"""How long each record waited for a result that covers it."""

import numpy as np
from numpy.typing import NDArray


class Delays:
    """The driver's threads write it, one at a time; metrics and the page only read."""

    def read(self, times: NDArray[np.int64], now: float) -> None:
        """Records with these times, in Unix milliseconds or else 0, have been read."""

    def covered(self, now: float, counted: bool) -> None:
        """A result covers all that was read. The backlog of a start is not `counted`."""
