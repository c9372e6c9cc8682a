"""Consecutive committed records of one partition, not yet decoded."""

from dataclasses import dataclass, field


@dataclass
class Chunk:
    """The records up to `position`, as columns. There may be none."""

    position: int  # the next offset to read
    values: list[bytes | None] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    timestamps: list[int] = field(default_factory=list)  # in Unix milliseconds; -1 if there is none
    null_keys: dict[int, bytes | None] = field(default_factory=dict)  # of the null values, by their index
