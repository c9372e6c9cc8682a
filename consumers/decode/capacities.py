"""One row of capacities, and which columns hold it, whether it comes from a file or from memory."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.ids import canonical_id
from consumers.limits import MAX_CAPACITY

SIDES = {b"left": 0, b"l": 0, b"u": 0, b"right": 1, b"r": 1, b"v": 1, b"": None}
_WHOLE = re.compile(rb"\+?(\d{1,30})(?:[.,](?!000$)0*)?")  # 3, 3.0 or 3,00; 1,000 may mean either
_SCIENTIFIC = re.compile(rb"\d(?:\.\d{1,30})?[eE]\+?\d\d?")  # R writes 100000 as 1e+05
_LISTED_COLUMNS = 5


class CapacityRow(NamedTuple):
    """One vertex's capacity and minimum. None leaves that of its side."""

    place: str
    id: int | str
    side: int | None  # None: whichever side has this id
    capacity: int | None
    minimum: int | None = None


class CapacityTable(NamedTuple):
    """All the rows that a user gave, and the warnings from reading them."""

    rows: Sequence[CapacityRow]
    warnings: Sequence[str]


class Layout(NamedTuple):
    """The column of each cell of a row, from 0; -1 for none. The default is for columns without names."""

    id: int = 0
    capacity: int = 1
    side: int = 2
    minimum: int = -1

    @classmethod
    def named(cls, names: Sequence[str]) -> "Layout | None":
        """By a header, in any order. None if it does not say which column is the capacity or minimum."""
        names = [name.strip().lower() for name in names]
        names = ["minimum" if name == "min" and "minimum" not in names else name for name in names]
        if "capacity" not in names and "minimum" in names:
            names = ["capacity" if name in ("max", "maximum") else name for name in names]
        if "capacity" not in names and "minimum" not in names:
            return None
        others = [at for at, name in enumerate(names) if name not in cls._fields]
        others.sort(key=lambda at: not names[at])  # row numbers have no name
        found = {field: names.index(field) if field in names else -1 for field in cls._fields}
        return cls(**found | ({"id": others[0]} if others and "id" not in names else {}))

    def unused(self, names: Sequence[str], filled: Sequence[int], source: str) -> list[str]:
        """A warning, if any of the `filled` columns is left out. Row numbers without a name may be."""
        labels = [
            shown(names[at]) if at < len(names) and names[at] else f"column {at + 1}"
            for at in filled
            if at not in self and (at or names[0])
        ]
        listed = ", ".join(labels[:_LISTED_COLUMNS]) + ", ..." * (len(labels) > _LISTED_COLUMNS)
        return [f"{source}: only an id, a capacity, a minimum and a side are read, and not {listed}"] * bool(
            labels
        )


def to_row(place: str, name: bytes, capacity: bytes, side: bytes, minimum: bytes = b"") -> CapacityRow:
    """The row that has these cells, in the order of a Layout. Raises InputError if they are wrong."""
    if not name or not (capacity or minimum):
        raise InputError(f"{place}: a row needs an id and a capacity")
    amounts = [_whole_number(text) for text in (capacity, minimum)]
    for what, text, whole in zip(("capacity", "minimum"), (capacity, minimum), amounts, strict=True):
        if text and (whole is None or whole > MAX_CAPACITY):
            raise InputError(
                f"{place}: the {what} {shown(text)} is not a whole number from 0 to {MAX_CAPACITY}"
            )
    if side.lower() not in SIDES:
        raise InputError(f"{place}: the side {shown(side)} is neither left nor right")
    try:
        return CapacityRow(place, canonical_id(name.decode()), SIDES[side.lower()], *amounts)
    except UnicodeDecodeError:
        raise InputError(f"{place}: the id {shown(name)} is not UTF-8") from None


def _whole_number(text: bytes) -> int | None:
    if found := _WHOLE.fullmatch(text):
        return int(found[1])
    if _SCIENTIFIC.fullmatch(text) and (value := Fraction(text.decode())).denominator == 1:
        return value.numerator
    return None
