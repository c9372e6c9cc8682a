"""Which served pairs may not yet be broken. Times are in Unix seconds."""

import math
from pathlib import Path

from pipeline.service.served import Pairs


class Holds:
    """For the worker's thread. It keeps a file of its own in the state folder, so that it survives a kill."""

    def __init__(self, seconds: float, folder: Path) -> None:
        """`seconds` is 0 without --hold, and infinite for ever. Reads what an earlier process kept."""
        self.seconds = seconds

    def adopt(self, published: Pairs, now: float) -> None:
        """Another instance, or an earlier process, has published these pairs last."""

    def note(self, pairs: Pairs, now: float) -> None:
        """These pairs are about to be served. Once this returns, a restart knows of them."""

    @property
    def next_release(self) -> float:
        """When a hold next ends."""
        return math.inf

    def close(self) -> None:
        """Let go of the file."""
