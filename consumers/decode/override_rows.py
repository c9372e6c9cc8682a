"""Finds the lock, unlock and capacity records among some rows, and what is wrong with them."""

from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import CAPACITY_U, CAPACITY_V, LOCK, NO_AMOUNT, REMOVE_U, UNLOCK, Removals
from consumers.decode import cells
from consumers.decode.cells import Fault, Mask
from consumers.decode.events import CAPACITY, Named, rows_saying

NO_CAPACITY = "the capacity record has no field or column named capacity; give it a number, or null"


class OverrideRows(NamedTuple):
    """Each array has an entry for every row."""

    locks: Mask
    unlocks: Mask
    capacities: Mask
    amount: NDArray[np.int64]
    faults: list[Fault]

    @classmethod
    def read(
        cls, op: pa.Array, amounts: pa.Array | None, named: Named, decimal: str | None, general: bool
    ) -> Self:
        """`amounts` is looked at only in capacity records. InputError if its type cannot hold theirs."""
        locks, unlocks, sets = (rows_saying(op, word) for word in ("lock", "unlock", CAPACITY))
        amount = np.full(len(op), NO_AMOUNT, np.int64)
        faults = [
            Fault((locks | unlocks) & ~(named.u & named.v), lambda _: "a lock or an unlock needs both ids"),
            Fault(
                sets & (named.u == named.v), lambda _: "a capacity record needs exactly one of the two ids"
            ),
        ]
        if amounts is None:
            faults.append(Fault(sets, lambda _: NO_CAPACITY))
        elif sets.any():
            column = cells.plain(amounts, CAPACITY)
            given = sets & ~cells.absent(column)
            numbers, unreadable = cells.to_capacities(column, decimal)
            amount[given] = numbers[given]
            faults += [Fault(fault.rows & given, fault.cause) for fault in unreadable]

            def too_large(row: int) -> str:
                return (
                    f"the capacity {amount[row]} is above 1, which only a bipartite graph allows: "
                    "pass --bipartite if the two id columns are separate sets"
                )

            faults.append(Fault((amount > 1) & general, too_large))
        return cls(locks, unlocks, sets, amount, faults)

    @property
    def rows(self) -> Mask:
        """Those of all three kinds."""
        return self.locks | self.unlocks | self.capacities

    def marked(self, records: Removals, rows: Mask) -> Removals:
        """The records of these rows, which were all taken for removals, with their own kinds."""
        kind, sets = records.kind.copy(), self.capacities[rows]
        kind[self.locks[rows]], kind[self.unlocks[rows]] = LOCK, UNLOCK
        kind[sets] = np.where(kind[sets] == REMOVE_U, CAPACITY_U, CAPACITY_V)
        return records._replace(kind=kind, amount=self.amount[rows] if sets.any() else None)
