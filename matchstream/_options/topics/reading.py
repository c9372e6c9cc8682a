"""The options that say which edges a source holds."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

from consumers.decode.options import REPEATS
from matchstream._options import checks
from matchstream._options.declarations import Location, Option


class GraphKeywords(TypedDict, total=False):
    """Which graph a source stands for."""

    bipartite: Annotated[
        bool | None, Option("The two id columns are separate sets, even where ids coincide.")
    ]
    unweighted: Annotated[
        bool | None, Option("Give every edge weight 1, to match as many pairs as possible.")
    ]
    columns: Annotated[
        str | Sequence[str | int] | None,
        Option(
            "Names, or positions from 1. Default: the first two, then 'weight' or the third.",
            "U,V[,W]",
            checks.columns,
        ),
    ]
    edge_capacity: Annotated[
        str | int | None,
        Option(
            "How often one pair may be used: a number, a column, or 'unlimited'. Default 1.",
            "N|COLUMN",
            checks.edge_capacity,
        ),
    ]
    on_bad: Annotated[
        str | None,
        Option(
            "What to do with a record that cannot be read. Default fail; for serve, skip.",
            choices=("fail", "skip"),
        ),
    ]


class ChangeKeywords(TypedDict, total=False):
    """How later records end earlier ones."""

    window: Annotated[
        str | None,
        Option(
            "Drop records this much older than the newest, such as 90s, 15m, 2h or 7d.",
            "DURATION",
            checks.duration,
        ),
    ]
    repeats: Annotated[
        str | None,
        Option("What a repeated pair weighs. Default max; for a change stream, latest.", choices=REPEATS),
    ]
    time_column: Annotated[
        str | None, Option("Where each record's time is. Default for a topic: Kafka's timestamp.", "COLUMN")
    ]
    time_format: Annotated[
        str | None,
        Option(
            "How times are written, such as '%d/%m/%Y %H:%M'. Default: detected.",
            "FORMAT",
            checks.time_format,
        ),
    ]
    op_column: Annotated[
        str | None, Option("The column that tells removals from edges. Default: op.", "COLUMN")
    ]
    remove_when: Annotated[
        str | Sequence[str | int] | None,
        Option("The values of that column that are removals; others are edges.", "VALUE,...", checks.values),
    ]


class RangeKeywords(TypedDict, total=False):
    """Which part of a log to read."""

    start: Annotated[
        str | None,
        Option(
            "Read from this ISO 8601 time, or Kafka offset, inclusive.", "WHEN", checks.bound, name="from"
        ),
    ]
    end: Annotated[
        str | None, Option("Read up to this time or offset, exclusive.", "WHEN", checks.bound, name="to")
    ]
    as_of: Annotated[
        str | float | None,
        Option("End the window at this time, and not at the newest record.", "WHEN", checks.moment),
    ]
    range: Annotated[Location, Option("Read exactly the range that an earlier summary names.", "SUMMARY")]


class FileKeywords(TypedDict, total=False):
    """How files are written. Each is detected unless it is given."""

    input_format: Annotated[
        str | None,
        Option(
            "csv, jsonl, parquet, xlsx, mtx, snap, konect, dimacs, npy or matrix. Default: detected.", "NAME"
        ),
    ]
    header: Annotated[bool | None, Option("Whether the first row names the columns. Default: detected.")]
    delimiter: Annotated[str | None, Option("One character, 'tab' or 'space'. Default: detected.", "CHAR")]
    decimal: Annotated[str | None, Option("The decimal mark, '.' or ','. Default: detected.", "CHAR")]
    text_encoding: Annotated[str | None, Option("Such as cp1252. UTF-8, -16 and -32 are detected.", "NAME")]
    sheet: Annotated[str | None, Option("A name, or a position from 1. Default: the first visible.", "NAME")]
