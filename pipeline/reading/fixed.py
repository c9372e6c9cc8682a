"""What records and holds have fixed before a solve: capacities, and uses of pairs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline.reading.capacities import Vertex
from pipeline.reading.pair_lists import Pair
from state.arrays import require


class FixedPair(NamedTuple):
    """A pair that is locked, held or both. Its uses are beyond the one that --require may ask for."""

    u: str
    v: str
    gain: float  # of its best record; 0 if it is no edge
    locked: int  # 0 or 1
    held: int
    spare: int  # how often the method may still use it


class Fixed(NamedTuple):
    """The method solves what these leave."""

    capacities: Mapping[Vertex, int] = {}
    pairs: tuple[FixedPair, ...] = ()
    locked: int = 0  # locks that were taken, those of required pairs too
    refused_locks: int = 0
    dropped_holds: int = 0

    @property
    def ends(self) -> list[Pair]:
        """The ids of each pair."""
        return [(pair.u, pair.v) for pair in self.pairs]

    @property
    def held(self) -> int:
        """How many pairs are held."""
        return sum(pair.held > 0 for pair in self.pairs)

    def notes(self) -> list[str]:
        """What the user should know of them."""
        counts = (
            (
                self.refused_locks,
                "locks refused, since the pair is forbidden or a self loop, or an end is full",
            ),
            (self.dropped_holds, "held pairs dropped or cut down, since the edge is not live or has no room"),
        )
        fixed = [fixed_note(self.locked, self.held)] if self.locked or self.held else []
        return fixed + [f"{what}: {count:,}" for count, what in counts if count]

    def export(self) -> dict[str, Any]:
        """Plain values for a snapshot; none if nothing is fixed."""
        capacities = [[*vertex, amount] for vertex, amount in self.capacities.items()]
        return {} if self == Fixed() else {"fixed": [capacities, list(map(list, self.pairs)), *self[2:]]}

    @classmethod
    def restore(cls, values: dict[str, Any]) -> "Fixed":
        """From a snapshot's values. Raises ValueError or TypeError if they are malformed."""
        listed, rows, *counts = values.get("fixed", [[], []])
        capacities = {(int(side), name): int(amount) for side, name, amount in listed}
        pairs = tuple(FixedPair(str(u), str(v), float(gain), *map(int, uses)) for u, v, gain, *uses in rows)
        require(min([0, *capacities.values(), *(min(pair[3:]) for pair in pairs)]) == 0, "fixed")
        return cls(capacities, pairs, *map(int, counts))


def fixed_note(locked: int, held: int) -> str:
    """Says what a result with fixed pairs is about."""
    return (
        f"{locked:,} locked and {held:,} held pairs are fixed: the bounds are for the matchings that have "
        "them, and the ratio is that of the other pairs"
    )
