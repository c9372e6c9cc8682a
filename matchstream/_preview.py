"""The first pairs of a matching, as a table for a terminal or a notebook. Ids stay text in both."""

import html
import unicodedata
from typing import TYPE_CHECKING

from matchstream._wording import cost, count, printable, weight

if TYPE_CHECKING:
    import pyarrow as pa

ROWS = 10
_ID_COLUMNS = 2
_LONGEST_ID = 40


def as_text(matching: "pa.Table", pairs: int, costs: bool) -> str:
    """`matching` holds at least the first `ROWS` of so many pairs."""
    rows = _cells(matching, costs)
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        blanks = " " * (widths[column] - _width(cell))
        return cell + blanks if column < _ID_COLUMNS else blanks + cell

    lines = ["  ".join(padded(*each) for each in enumerate(row)) for row in rows]
    return "\n".join(f"  {line}" for line in [*lines, *_rest(pairs)])


def as_html(heading: str, matching: "pa.Table", costs: bool) -> str:
    """The classes keep a notebook from reading the text between two dollar signs as a formula."""

    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    names, *rows = _cells(matching, costs)
    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{tagged('th', names)}</tr></thead><tbody>{body}</tbody></table>" * bool(rows)
    content = tagged("p", [heading]) + table + tagged("p", _rest(matching.num_rows))
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _cells(matching: "pa.Table", costs: bool) -> list[list[str]]:
    """The headings, then the rows. Counts are left out where all are 1."""
    what, figure = ("cost", cost) if costs else ("weight", weight)
    pairs = matching.slice(0, ROWS).to_pylist()
    rows = [[_id(pair["u"]), _id(pair["v"]), figure(pair["weight"]), f"{pair['count']:,}"] for pair in pairs]
    columns = 3 + any(pair["count"] > 1 for pair in pairs)
    return [row[:columns] for row in [["u", "v", what, "count"], *rows]]


def _id(value: int | str) -> str:
    text = str(value)
    return printable(text if len(text) <= _LONGEST_ID else text[: _LONGEST_ID - 3] + "...")


def _rest(pairs: int) -> list[str]:
    return [f"and {count(pairs - ROWS, 'more pair')}"] if pairs > ROWS else []


def _width(text: str) -> int:
    """In a terminal's cells."""
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
