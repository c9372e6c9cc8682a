"""Tells a file's format from its content, and opens its reader. A format's module is imported when needed."""

import re
from threading import Event

from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.reader import Reader
from consumers.files.text import TextFile
from state.scratch import File

FORMATS = ("csv", "jsonl", "parquet", "xlsx", "mtx", "snap", "konect", "dimacs")

_ALIASES = {"tsv": "csv", "json": "jsonl", "ndjson": "jsonl"}
_HEAD_BYTES = 2**18
_SIGNS = {
    "mtx": rb"(?i:%+MatrixMarket)",
    "konect": rb"%[ \t]*(?:sym|asym|bip)\b",
    "jsonl": (
        rb'(?:[^\n]*\n){0,5}?[ \t]*\[?\{\s*"[^"\n]*"\s*:'  # an object, perhaps below a few broken lines
        rb'|\{\s*\}|\[\s*(?:[{\[]\s*["}\]\d]|\]\s*\Z)|\[[^\]\n]*,[^\]\n]*\]\n'
    ),
    "dimacs": rb"(?:c(?:[ \t][^\n]*)?\n\s*)*+p[ \t]+[a-z]{2,}[ \t]+\d+[ \t]+\d+\s*\n(?:[aenc]\s|\Z)",
    "snap": rb"(?:#[^\n]*\n)*?#[ \t]*(?:Nodes:|FromNodeId)[^\n]*\n(?:#[^\n]*\n)*+\s*\d",
}


def check_options(options: ReadOptions) -> None:
    """Refuse values that no file could satisfy."""
    if _asked_format(options) not in (None, *FORMATS):
        raise InputError(
            f"--input-format takes one of {', '.join(FORMATS)}, not {shown(options.input_format)}"
        )
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {shown(options.decimal)}")


def _asked_format(options: ReadOptions) -> str | None:
    name = options.input_format
    return None if name is None else _ALIASES.get(name.lower(), name.lower())


def is_parquet(path: File, options: ReadOptions) -> bool:
    """Whether the file is to be read as Parquet, whose spans count rows."""
    if options.input_format is not None:
        return _asked_format(options) == "parquet"
    with path.open("rb") as file:
        return re.match(rb"PAR[1E][^\t -~]", file.read(5)) is not None


def is_workbook(path: File, options: ReadOptions) -> bool:
    """Whether the file is to be read as an .xlsx workbook, which any zip archive may be."""
    if options.input_format is not None:
        return _asked_format(options) == "xlsx"
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def _text_format(file: TextFile) -> str:
    head = b""
    for chunk in file.chunks():
        head += chunk.data
        if len(head) >= _HEAD_BYTES:
            break
    head = head[:_HEAD_BYTES].removeprefix(b"\xef\xbb\xbf").lstrip() + b"\n"
    return next((name for name, sign in _SIGNS.items() if re.match(sign, head)), "csv")


def open_text(path: File, size: int, options: ReadOptions, bipartite: bool) -> Reader:
    """A reader for the first `size` stored bytes of a text file, which alone decide its layout."""
    file = TextFile(path, size, options.text_encoding)
    form = (_asked_format(options) or _text_format(file)) if size else "csv"
    if form == "jsonl":
        from consumers.files.formats.json_text import JsonReader

        return JsonReader(file, options)
    if form == "mtx":
        from consumers.files.formats.matrix_market import MatrixMarketReader

        return MatrixMarketReader(file, options, bipartite)
    if form == "dimacs":
        from consumers.files.formats.dimacs import DimacsReader

        return DimacsReader(file, options)
    from consumers.files.formats.delimited import DelimitedReader

    return DelimitedReader(file, form, options)


def open_sheet(path: File, options: ReadOptions, closed: Event) -> Reader:
    """A reader for one sheet of a workbook."""
    from consumers.files.formats.sheet import SheetReader

    return SheetReader(path, options, closed)


def open_parquet(path: File, options: ReadOptions) -> Reader:
    """A reader for a Parquet file."""
    from consumers.files.formats.parquet import ParquetReader

    return ParquetReader(path, options)
