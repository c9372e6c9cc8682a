"""The locks and the capacities that a log's records set."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from consumers.batch import Removals, Stamps
from state.arrays import Arrays


class Overrides(NamedTuple):
    """Those in force at one moment. Ids are canonical. It never changes."""

    locks: tuple[tuple[int | str, int | str], ...] = ()  # the earliest first; each pair once
    capacities: Mapping[tuple[int, int | str], int] = {}  # by side and id


class OverrideLog:
    """Follows the records that set overrides, and the removals that end them."""

    def __init__(self, bipartite: bool) -> None:
        self._none = Overrides()

    def append(self, records: Removals, stamps: Stamps) -> None:
        """Take in records of every kind. `stamps` order them across all parts."""

    def at(self, cutoff: int) -> Overrides:
        """Without those set before `cutoff`, which never falls. The same object, until they change."""
        return self._none

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """All that `restore` needs. The names of the arrays start with `overrides.`."""
        return {}, {}

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave. Raises ValueError or KeyError if that is malformed."""
