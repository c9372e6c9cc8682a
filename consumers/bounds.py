"""The values of --from and --to: a time, or offsets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from consumers.errors import InputError

_OFFSET = re.compile(r"(?:((?:[A-Za-z0-9._-]+/)?[0-9]{1,10}):)?([0-9]{1,19})")


@dataclass(frozen=True)
class Bound:
    """One end of a range. With neither a time nor offsets, that end is open."""

    flag: str
    time: int | None = None  # Unix milliseconds
    offsets: dict[str, int] = field(default_factory=dict)  # by "TOPIC/PARTITION", "PARTITION", or "" for all

    @classmethod
    def parse(cls, flag: str, typed: str | None) -> "Bound":
        """The bound that a user typed."""
        if typed is None:
            return cls(flag)
        entries = [_OFFSET.fullmatch(entry.strip()) for entry in typed.split(",")]
        if all(entries):
            offsets = {entry[1] or "": int(entry[2]) for entry in filter(None, entries)}
            if len(offsets) < len(entries):
                raise InputError(f"{flag} gives two offsets for one partition: {typed!r:.80}")
            return cls(flag, offsets=offsets)
        from consumers.decode.times import iso_time

        time = iso_time(typed)
        if time is None:
            raise InputError(
                f"{flag} takes a time such as 2026-03-01T09:30:00Z, or offsets such as 500, 0:500,1:480 "
                f"or TOPIC/0:500; not {typed!r:.80}"
            )
        return cls(flag, time)

    def offset_in(self, part: str) -> int | None:
        """The offset for a partition, by the entry that names it most closely."""
        return next((self.offsets[name] for name in _names_of(part) if name in self.offsets), None)

    def require_known(self, parts: Sequence[str]) -> None:
        """Refuse an offset for a partition that the log does not have."""
        if unknown := self.offsets.keys() - {name for part in parts for name in _names_of(part)}:
            raise InputError(
                f"{self.flag} names partition {min(unknown)}, which the source does not have; "
                "partitions count from 0, and a time needs its date"
            )


def _names_of(part: str) -> tuple[str, str, str]:
    return part, part.rpartition("/")[2], ""
