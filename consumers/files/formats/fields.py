"""Splits delimited text into records and fields, one record at a time. This defines what the text means."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from consumers.decode.cells import shown

BLANKS = b" "  # as a delimiter: any run of spaces and tabs
PADDING = b" \t"


@dataclass(frozen=True)
class Dialect:
    """How the records of a file are written."""

    delimiter: bytes
    width: int = 0  # fields in a record
    comments: tuple[bytes, ...] = (b"#", b"%")  # what a comment line begins with
    free_text: bool = True  # fields may be quoted, and an id may begin like a comment
    ragged: bool = False  # a record may have more or fewer fields than `width`
    keeps_empty: bool = False  # a row of empty fields is a record, though a blank line is none

    def is_comment(self, line: bytes) -> bool:
        """In free text, `#tag,ann,3` is a record if it has enough fields; `# tag,ann,3` never is."""
        line = line.lstrip(PADDING) if self.delimiter == BLANKS else line
        if not line.startswith(self.comments):
            return False
        bare = line[1:2] in (b"", b" ") or (self.delimiter == BLANKS and line[1:2] == b"\t")
        return not self.free_text or bare or len(self.split(line)) < self.width

    def split(self, line: bytes) -> list[bytes]:
        """The fields of a line, taking no notice of quotes."""
        if self.delimiter == BLANKS:
            return list(filter(None, line.replace(b"\t", b" ").split(b" ")))
        fields = line.split(self.delimiter)
        return [field.strip(PADDING) for field in fields] if b" " in line or b"\t" in line else fields


class Record(NamedTuple):
    """One record of a text."""

    line: int
    fields: list[bytes]
    problem: str | None = None  # why it could not be split
    rest: bytes = b""  # the text from this record on, if it runs past the end


@cache
def _patterns(delimiter: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """For a field with the delimiter or line end after it; and for a quoted field that never closes."""
    quoted = rb'"((?:[^"]++|"")*+)'
    if delimiter == BLANKS:
        padding, plain, end = rb"[ \t]*+", rb"[^ \t\n]*+", rb"(?:[ \t]*+(\n)|[ \t]++)"
    else:
        padding = b"[%s]*+" % PADDING.replace(delimiter, b"")
        plain, end = rb"[^%s\n]*+" % re.escape(delimiter), rb"%s(?:(\n)|%s)" % (padding, re.escape(delimiter))
    return re.compile(rb'%s(?:%s"|(?!")(%s))%s' % (padding, quoted, plain, end)), re.compile(
        padding + quoted + rb"\Z"
    )


def _split_quoted(text: bytes, at: int, delimiter: bytes) -> tuple[list[bytes] | None, int]:
    """A record's fields and its end; or None and the start of the field that cannot be read."""
    pattern, _ = _patterns(delimiter)
    fields = []
    while match := pattern.match(text, at):
        quoted, plain, line_end = match.groups()
        fields.append(plain.rstrip(PADDING) if quoted is None else quoted.replace(b'""', b'"'))
        at = match.end()
        if line_end:
            return fields, at
    return None, at


def records(text: bytes, line: int, dialect: Dialect, *, final: bool) -> Iterator[Record]:
    """The records in whole lines, the first of which has the given number.

    Comments are left out, and as a rule rows of empty fields. Unless the text is `final`, the last record
    may be an unfinished one, with its `rest`.
    """
    start = 0
    while start < len(text):
        end = text.index(b"\n", start) + 1
        content, lines = text[start : end - 1], 1
        if not dialect.is_comment(content):
            fields: list[bytes] | None
            if dialect.free_text and b'"' in content:
                fields, stop = _split_quoted(text, start, dialect.delimiter)
                if fields is not None:
                    end, lines = stop, text.count(b"\n", start, stop)
                elif not final and _patterns(dialect.delimiter)[1].match(text, stop):
                    yield Record(line, [], rest=text[start:])
                    return
            else:
                fields = dialect.split(content)
            if fields is None:
                yield Record(line, [], f'{shown(content)} has a stray quote; within quotes, write one as ""')
            elif any(fields) or (dialect.keeps_empty and (len(fields) > 1 or b'"' in content)):
                yield Record(line, fields)
        start, line = end, line + lines
