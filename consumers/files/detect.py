"""Tells a file's format from its content, and opens its reader. A format's module is imported when needed."""

import re
from threading import Event

from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.reader import Reader
from consumers.files.stored import compression_of
from consumers.files.text import TextFile
from state.scratch import File

FORMATS = ("csv", "jsonl", "parquet", "xlsx", "mtx", "snap", "konect", "dimacs", "npy", "matrix")

_ALIASES = {"tsv": "csv", "json": "jsonl", "ndjson": "jsonl"}
_HEAD_BYTES = 2**18
_SIGNS = {
    "mtx": rb"(?i:%+MatrixMarket)",
    "konect": rb"%[ \t]*(?:sym|asym|bip)\b",
    "jsonl": (
        rb'(?:[^\n]*\n){0,5}?[ \t]*\[?\{\s*"[^"\n]*"\s*:'  # an object, perhaps below a few broken lines
        rb'|\{\s*\}|\[\s*(?:[{\[]\s*["}\]\d-]|\[\s*null|\]\s*\Z)|\[[^\]\n]*,[^\]\n]*\]\n'
    ),
    "dimacs": (
        rb"(?:[cC#%][^\n]*\n\s*)*+p[ \t]+(?:ocr[ \t]+\d+|[a-zA-Z][\w-]+)[ \t]+\d+[ \t]+\d+\s*\n"
        rb"[ \t]*(?:[aen]\s|[cC#%]|\d+[ \t]+\d|\Z)"
    ),
    "snap": rb"(?:#[^\n]*\n)*?#[ \t]*(?:Nodes:|FromNodeId)[^\n]*\n(?:#[^\n]*\n)*+\s*\d",
}
# A file that the first release did not take for DIMACS must be read as text to verify a result of it.
_FIRST_SIGNS = _SIGNS | {
    "dimacs": rb"(?:c(?:[ \t][^\n]*)?\n\s*)*+p[ \t]+[a-z]{2,}[ \t]+\d+[ \t]+\d+\s*\n(?:[aenc]\s|\Z)"
}


def check_options(options: ReadOptions) -> None:
    """Refuse values that no file could satisfy."""
    if asked_format(options) not in (None, *FORMATS):
        raise InputError(
            f"--input-format takes one of {', '.join(FORMATS)}, not {shown(options.input_format)}"
        )
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {shown(options.decimal)}")


def asked_format(options: ReadOptions) -> str | None:
    """What --input-format says, by the format's own name."""
    name = options.input_format
    return None if name is None else _ALIASES.get(name.lower(), name.lower())


def is_matrix(options: ReadOptions) -> bool:
    """Whether files are to be read as rows against columns."""
    return asked_format(options) == "matrix"


def _is_stored_as(form: str, magic: bytes, path: File, options: ReadOptions) -> bool:
    """A matrix may be stored in several formats, so asking for one leaves the format to be detected."""
    if asked_format(options) not in (None, "matrix"):
        return asked_format(options) == form
    with path.open("rb") as file:
        return re.match(magic, file.read(6)) is not None


def is_parquet(path: File, options: ReadOptions) -> bool:
    """Whether the file is to be read as Parquet, whose spans count rows."""
    return _is_stored_as("parquet", rb"PAR[1E][^\t -~]", path, options)


def is_workbook(path: File, options: ReadOptions) -> bool:
    """Whether the file is to be read as an .xlsx workbook, which any zip archive may be."""
    return _is_stored_as("xlsx", rb"PK\x03\x04", path, options)


def is_npy(path: File, options: ReadOptions) -> bool:
    """Whether the file is to be read as an array of NumPy."""
    return _is_stored_as("npy", rb"\x93NUMPY", path, options)


def _text_format(file: TextFile, options: ReadOptions) -> str:
    head = b""
    for chunk in file.chunks():
        head += chunk.data
        if len(head) >= _HEAD_BYTES:
            break
    head = head[:_HEAD_BYTES].removeprefix(b"\xef\xbb\xbf").lstrip() + b"\n"
    signs = _FIRST_SIGNS if options.by_position else _SIGNS
    return next((name for name, sign in signs.items() if re.match(sign, head)), "csv")


def binary_format(path: File, options: ReadOptions) -> str | None:
    """The name of the file's format or compression, if it is not plain text."""
    if is_parquet(path, options):
        return "Parquet"
    if is_workbook(path, options):
        return "a workbook or a zip archive"
    if is_npy(path, options):
        return "a NumPy file"
    compression = compression_of(path, path.stat().st_size)
    return compression and f"compressed with {compression}"


def text_format(file: TextFile, options: ReadOptions) -> str:
    """The format that is asked for, or else detected."""
    return asked_format(options) or _text_format(file, options)


def _open_npy(path: File, size: int, options: ReadOptions) -> Reader:
    from consumers.files.formats.matrix.reader import MatrixReader
    from consumers.files.formats.npy import NpyFile, NpyReader

    file = NpyFile(path, size)
    return MatrixReader(file.grid(), options) if is_matrix(options) else NpyReader(file, options)


def _open_text_matrix(file: TextFile, options: ReadOptions) -> Reader:
    from consumers.files.formats.matrix.reader import MatrixReader
    from consumers.files.formats.matrix.text import text_grid

    if (form := _text_format(file, options)) != "csv":
        raise InputError(
            f"{file.name} is in the format {form}, and --input-format matrix reads only delimited text, "
            "workbooks, Parquet and .npy; leave it out"
        )
    return MatrixReader(text_grid(file, options), options)


def open_text(
    path: File, size: int, options: ReadOptions, bipartite: bool, partition: Partition = UNPARTITIONED
) -> Reader:
    """A reader for the first `size` stored bytes of text or .npy, which alone decide its layout."""
    if size and is_npy(path, options):
        return _open_npy(path, size, options)
    file = TextFile(path, size, options.text_encoding)
    if is_matrix(options) and _text_format(file, options) != "jsonl":
        return _open_text_matrix(file, options)
    form = text_format(file, options) if size else "csv"
    if form == "jsonl" or is_matrix(options):
        from consumers.files.formats.json_text import JsonReader

        return JsonReader(file, options, partition)
    if form == "mtx":
        from consumers.files.formats.matrix_market import MatrixMarketReader

        return MatrixMarketReader(file, options, bipartite)
    if form == "dimacs":
        from consumers.files.formats.dimacs import DimacsReader

        return DimacsReader(file, options)
    from consumers.files.formats.delimited import DelimitedReader

    return DelimitedReader(file, form, options, partition)


def open_sheet(path: File, options: ReadOptions, closed: Event) -> Reader:
    """A reader for one sheet of a workbook."""
    from consumers.files.formats.sheet import SheetReader

    return SheetReader(path, options, closed, is_matrix(options))


def open_parquet(path: File, options: ReadOptions, partition: Partition = UNPARTITIONED) -> Reader:
    """A reader for a Parquet file."""
    if is_matrix(options):
        from consumers.files.formats.matrix.parquet import parquet_grid
        from consumers.files.formats.matrix.reader import MatrixReader

        return MatrixReader(parquet_grid(path, options), options)
    from consumers.files.formats.parquet import ParquetReader

    return ParquetReader(path, options, partition)
