"""How to turn a source's records into edges. Light to import: the command line needs it at start."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """What decides which edges a log yields. Stored with states and results, so every value is plain JSON."""

    columns: tuple[str, ...] | None = None  # U, V and perhaps W: names, or positions from 1
    unweighted: bool = False  # give every edge weight 1, and read no weight column
    capacity_column: str | None = None  # name or position of each pair's capacity

    # For files only. None means: find out from the file, and report what was found.
    # The format of the files: csv (any delimited text), jsonl, parquet, mtx, snap, konect or dimacs.
    input_format: str | None = None
    # Whether the first row of delimited text names the columns.
    header: bool | None = None
    # What separates the fields of delimited text: one character, "tab", or "space" for any run of blanks.
    delimiter: str | None = None
    # The decimal mark of numbers in delimited text, "." or ",". The other one may then group thousands.
    decimal: str | None = None
    # The encoding of text files, such as cp1252 or shift_jis. UTF-8 and UTF-16 are recognised without it.
    text_encoding: str | None = None
