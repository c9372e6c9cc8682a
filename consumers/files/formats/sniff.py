"""Judges from the first lines of delimited text what its delimiter, header and decimal mark are."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from consumers.decode.cells import shown
from consumers.decode.columns import is_position
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.fields import BLANKS, Dialect, Record, records

DELIMITER_NAMES = {b"\t": "tabs", b";": "semicolons", b",": "commas", b"|": "pipes", BLANKS: "blanks"}

_TITLE_ROWS = 20  # how far down a header is looked for
_JUDGED_LINES = 200  # for the delimiter
_NUMBER = re.compile(
    rb"[+-]?(?:[.,]?\d[\d.,' \xc2\xa0]*(?:e[+-]?\d+)?|\d*\.\d*d[+-]?\d+|inf|infinity|nan)", re.IGNORECASE
)
_COLUMN_NAME = re.compile(
    rb"[uv]|weight|score|value|cost|capacity|(?:node|vertex|id)[ _]?[12ab]|.*[ _]id|id"
    rb"|(?:source|target|src|dst|dest|destination|origin|from|to|left|right|head|tail|row|col|column"
    rb"|user|item|node|vertex|worker|task|job|buyer|seller|customer|product)(?:[ _]?(?:node)?(?:id|name)?)",
    re.IGNORECASE,
)
_NO_VALUE = re.compile(rb"n/?a|null|none|-+|\?|#[a-z/0]+[!?]?", re.IGNORECASE)
_EITHER_MARK = re.compile(rb"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_POINT = re.compile(rb"[+-]?(?:[\d,' ]*\.\d*(?:[eEdD][+-]?\d+)?|\d{1,3}(?:,\d{3}){2,})")
_DECIMAL_COMMA = re.compile(
    rb"[+-]?(?:[\d.' \xc2\xa0\xe2\x80\xaf]*,\d+(?:[eE][+-]?\d+)?|\d{1,3}(?:\.\d{3}){2,})"
)


def parse_delimiter(spelled: str) -> bytes:
    """The value of --delimiter, or of a `sep=` line."""
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(spelled.lower(), spelled)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"--delimiter takes one ASCII character, tab or space, not {shown(spelled)}")
    return delimiter.encode()


def usual_width(rows: Sequence[Record]) -> tuple[int, int]:
    """The most common number of fields above 1, and how many rows have it. A tie goes to the earlier."""
    widths = Counter(len(row.fields) for row in rows if len(row.fields) > 1)
    return widths.most_common(1)[0] if widths else (0, 0)


def find_delimiter(lines: Sequence[bytes], options: ReadOptions, source: str) -> bytes:
    """Punctuation that most lines have, the more evenly the better; failing that, blanks."""
    text = b"\n".join([*lines[:_JUDGED_LINES], b""])
    scores = {}
    for delimiter in DELIMITER_NAMES:
        rows = list(records(text, 1, Dialect(delimiter, 2), final=True))
        width, even = usual_width(rows)
        present = sum(len(row.fields) > 1 for row in rows) / max(len(rows), 1)
        scores[delimiter] = (present > 0.5, even / max(len(rows), 1), delimiter == b"\t", width)
    blanks = scores.pop(BLANKS)
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0]:
        return BLANKS if blanks[1] > scores[best][1] else best
    content = [line for line in lines[:_JUDGED_LINES] if best in line and not Dialect(best).is_comment(line)]
    numeric = all(re.fullmatch(rb"[-+.\deE \t]*", line) for line in content)
    if best == b"\t" and blanks[1] == 1 and blanks[3] > scores[best][3] and (numeric or scores[best][1] < 1):
        return BLANKS  # tabs and spaces are mixed
    if best == b"," and scores[b";"][0] and all(re.fullmatch(rb"[-+,;\d ]*;[-+,;\d ]*", x) for x in content):
        return b";"  # the commas are decimal
    if best == b"," and all(re.fullmatch(rb"\s*[^\s,]+\s+[^\s,]+\s+-?[\d.]+,[\d.]+\s*", x) for x in content):
        if options.decimal is None:
            raise InputError(
                f"{source}: {shown(content[0])} can be split at its comma or at its blanks; "
                "pass --delimiter , or --delimiter space"
            )
        return BLANKS
    return best


def is_number(field: bytes) -> bool:
    """Whether a field spells a number, with either decimal mark."""
    return _NUMBER.fullmatch(field) is not None


def _has_names(row: Record) -> bool:
    return sum(_COLUMN_NAME.fullmatch(field) is not None for field in row.fields) >= 2


def _is_header(row: Record, below: Sequence[Record]) -> bool | None:
    """None if nothing tells."""
    numbers = any(map(is_number, row.fields)) or any(map(_NO_VALUE.fullmatch, row.fields[2:3]))
    if not numbers and ({b"weight", b"op"}.intersection(map(bytes.lower, row.fields)) or _has_names(row)):
        return True
    if {field for later in below for field in later.fields[:3]}.intersection(filter(None, row.fields[:2])):
        return False
    heads_numbers = []
    for at, field in enumerate(row.fields):
        column = [later.fields[at] for later in below if at < len(later.fields) and later.fields[at]]
        share = sum(map(is_number, column)) / max(len(column), 1)
        heads_numbers.append(bool(field) and not is_number(field) and share >= (0.9 if at < 2 else 0.5))
    if numbers:
        stands_out = all(heads_numbers[:2]) or (any(heads_numbers[:2]) and len(below) >= 10)
        return None if stands_out or _has_names(row) else False
    return True if any(heads_numbers) or (not below and len(row.fields) > 2) else None


def find_header(rows: Sequence[Record], options: ReadOptions) -> tuple[int | None, bool]:
    """The index of the row that names the columns, if any; and whether that is certain.

    The rows above it are a title. A row that could be an edge is never taken for part of a title.
    """
    if options.header is False:
        return None, True
    top = rows[:_TITLE_ROWS]
    width, _ = usual_width(rows)
    used = sum(any(at < len(row.fields) and row.fields[at] for row in rows) for at in range(width))
    filled = [sum(map(bool, row.fields)) for row in top]
    first = next((at for at, count in enumerate(filled) if count > 1), 0)
    full = next(
        (
            at
            for at, row in enumerate(top)
            if filled[at] >= max(used, 2)
            or (filled[at] > 1 and len(row.fields) >= width and any(map(is_number, row.fields)))
        ),
        first,
    )
    asked = [*(options.columns or ()), *filter(None, [options.capacity_column, options.time_column])]
    names = {name.strip().casefold() for name in asked if not is_position(name)}
    for at, row in enumerate(top if names else ()):
        if names <= {field.decode(errors="replace").strip().casefold() for field in row.fields}:
            return at, True

    def verdict(at: int) -> bool | None:
        """Files that were joined repeat their header, which is no sign that it holds values."""
        below = [row for row in rows[at + 1 :] if options.by_position or row.fields != rows[at].fields]
        return _is_header(rows[at], below or rows[at + 1 :])

    for at in range(full, first - 1, -1):
        if filled[at] > 1 and verdict(at):
            return at, True
    if options.header:
        return first, True
    return None, verdict(first) is False


def _find_decimal(numbers: Sequence[tuple[int, bytes]]) -> tuple[str | None, tuple[int, bytes] | None]:
    """The decimal mark that numbers, each with its line, prove; else the first, such as 1,234, in doubt."""
    doubtful = [(line, number) for line, number in numbers if _EITHER_MARK.fullmatch(number)]
    telling = [number for _, number in numbers if not _EITHER_MARK.fullmatch(number)]
    point = any(map(_DECIMAL_POINT.fullmatch, telling))
    comma = any(map(_DECIMAL_COMMA.fullmatch, telling))
    if point != comma:
        return "." if point else ",", None
    return None, min(doubtful, key=lambda found: b"," not in found[1]) if doubtful and not point else None


def settle_decimal(
    numbers: Sequence[tuple[int, bytes]], delimiter: bytes, place: Callable[[int], str], warnings: list[str]
) -> str | None:
    """The decimal mark of numbers that each come with their line. Doubt is an error, or joins `warnings`."""
    decimal, doubtful = _find_decimal(numbers)
    if doubtful is not None:
        line, number = doubtful
        doubt = f"{place(line)}: the mark in {shown(number)} may be decimal or group thousands"
        if b"," in number:
            raise InputError(f"{doubt}; pass --decimal , or --decimal . to name the decimal mark")
        if delimiter == b";":
            warnings.append(f"{doubt}. It is read as decimal; if it is not, pass --decimal ,")
    return decimal
