"""How to turn a source's records into edges. Light to import: the command line needs it at start."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """What decides which edges a log yields. Stored with states and results, so every value is plain JSON."""

    columns: tuple[str, ...] | None = None  # U, V and perhaps W: names, or positions from 1
    unweighted: bool = False  # give every edge weight 1, and read no weight column
    capacity_column: str | None = None  # name or position of each pair's capacity
