"""Carries a record that runs past the end of one block of delimited text into the next."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

from consumers.files.formats.fields import Dialect, Record, records
from consumers.files.text import Block, TextFile
from consumers.limits import MAX_RECORD_BYTES


@dataclass
class RecordBlocks:
    """One read of a file, in blocks that each begin with a record."""

    file: TextFile
    dialect: Dialect
    unfinished: Block | None = None  # the record whose quotes were open at the end of the last block

    def blocks(self, first_line: int) -> Generator[Block, None, None]:
        """Each begins with what `finished_records` left of the one before."""
        with closing(self.file.blocks(first_line)) as blocks:
            for block in blocks:
                start, self.unfinished = self.unfinished, None
                yield block if start is None else Block(start.data + block.data, start.line, block.position)

    def finished_records(self, block: Block, *, final: bool) -> Iterator[Record]:
        """The records that end within a block. In a `final` one, all do."""
        for record in records(block.data, block.line, self.dialect, final=final):
            if not record.rest:
                yield record
            elif len(record.rest) > MAX_RECORD_BYTES:
                raise self.file.too_long(record.line)
            else:
                self.unfinished = Block(record.rest, record.line, block.position)
