"""Reads the first and the last records of delimited text, from which its layout is judged."""

import re
from dataclasses import dataclass, field

from consumers.errors import InputError
from consumers.files.formats.fields import BLANKS, Dialect, Record, records
from consumers.files.text import TextFile
from consumers.limits import MAX_COLUMNS

_SAMPLE_LINES = 1000
_SAMPLE_BYTES = 2**20
_TAIL_BYTES = 2**16


@dataclass
class Head:
    """The start of a file."""

    file: TextFile
    lines: list[bytes] = field(default_factory=list)  # from the first that is not blank or a comment
    first_line: int = 1
    first_comment: bytes = b""
    last_comment: bytes = b""
    declared: str | None = None  # by a `sep=` line
    whole: bool = True  # whether the file ends with these lines

    def records(self, dialect: Dialect, widest: int = MAX_COLUMNS) -> list[Record]:
        """The records in the lines."""
        rows = list(records(b"\n".join([*self.lines, b""]), self.first_line, dialect, final=True))
        for row in rows:
            if len(row.fields) > widest:
                matrix = ", or pass --input-format matrix" if widest == MAX_COLUMNS else ""
                raise InputError(
                    f"{self.file.place(row.line)} has more than {widest:,} fields; "
                    f"check the file's line ends, and --delimiter{matrix}"
                )
        return rows

    def last_fields(self, dialect: Dialect) -> list[bytes] | None:
        """The fields that seem to end the file, or None if it would take long to find them."""
        if self.whole:
            text = b"\n".join([*self.lines, b""])
        else:
            text = self.file.tail(_TAIL_BYTES + 2 * max(map(len, self.lines)))
        found = [row.fields for row in records(text, 1, dialect, final=True) if any(row.fields)]
        return found[-1] if found else None


def read_head(file: TextFile, *, free_text: bool = True, keeps_tabs: bool = False) -> Head:
    """`free_text` is as in a dialect. With `keeps_tabs`, a line of tabs is a row and not a blank line."""
    head, size = Head(file), 0
    dialect = Dialect(BLANKS, free_text=free_text)
    for number, line in file.lines():
        if not head.lines:
            head.first_line = number
            if declared := re.fullmatch(rb'"?sep=([\t -~])"?[,;]*', line, re.IGNORECASE):
                head.declared = declared[1].decode()
                continue
            if dialect.is_comment(line):
                head.first_comment, head.last_comment = head.first_comment or line, line
                continue
            if not line.strip(b" " if keeps_tabs else None):
                continue
        head.lines.append(line)
        size += len(line)
        if len(head.lines) == _SAMPLE_LINES or size > _SAMPLE_BYTES:
            head.whole = False
            break
    return head
