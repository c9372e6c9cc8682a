"""How a service's result says which records it found dated ahead of its clock. Light to import."""

from dataclasses import dataclass

from consumers.errors import InputError


@dataclass(frozen=True)
class Redated:
    """A stretch of a part, in which each record dated after `limit` counts as of another time.

    That is the latest time that an earlier record of the part counts as of, or `floor` if it is later.
    """

    part: str
    first: int  # the sequences of the stretch's first and last records
    last: int
    limit: int  # Unix milliseconds
    floor: int

    def __post_init__(self) -> None:
        """A stored summary supplies these values too."""
        if not all(abs(value) < 2**63 for value in (self.first, self.last, self.limit, self.floor)):
            raise InputError(f"a redated stretch of {self.part!r:.80} has a number that is out of range")
