"""Tells the files of an earlier result, which may be replaced, from a user's files of the same names."""

import os
import re
from pathlib import Path

import pyarrow as pa

from consumers.errors import InputError
from pipeline.results.layout import CERTIFICATE, COLUMNS, LISTINGS, MATCHINGS, SUMMARY, matchings_in
from pipeline.results.listings import HEADERS
from pipeline.results.matching_writer import CSV_HEADER
from pipeline.results.summary import VERSION_KEY
from state.container import MAGIC

_OPENING_BYTES = 256
_OPENINGS = {
    SUMMARY: rb'\s*\{\s*"%b"\s*:' % VERSION_KEY.encode(),
    CERTIFICATE: b"." + re.escape(MAGIC),
    MATCHINGS["csv"]: CSV_HEADER,
    MATCHINGS["jsonl"]: rb'\{"u":[-"0-9]|\Z',
    MATCHINGS["parquet"]: b"PAR1",
    **HEADERS,
}


def refuse_foreign_files(folder: Path) -> None:
    """Raise InputError if anything with the name of a result's file is not part of an earlier result.

    A summary and a certificate say what they are. A matching cannot, so it must have the form that
    we write, be the only one, and lie beside one of those two.
    """
    marked = [folder / name for name in (SUMMARY, CERTIFICATE) if os.path.lexists(folder / name)]
    matchings = matchings_in(folder)
    foreign = [path for path in marked + matchings if not _looks_ours(path)]
    if not marked:
        foreign += matchings
    if foreign:
        raise InputError(
            f"{foreign[0]} is not part of a result that matchstream wrote, so it will not be replaced; "
            "move it, or choose another --out"
        )
    if len(matchings) > 1:
        raise InputError(
            f"{folder} holds {' and '.join(path.name for path in matchings)}, and a result has only one; "
            "move the other, or choose another --out"
        )


def foreign_listings(folder: Path) -> list[str]:
    """The names of a result's lists that the user's own files have taken. Those files are left alone."""
    return [name for name in LISTINGS if os.path.lexists(folder / name) and not _looks_ours(folder / name)]


def _looks_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        if not re.match(_OPENINGS[path.name], file.read(_OPENING_BYTES), re.DOTALL):
            return False
        if path.name != MATCHINGS["parquet"]:
            return True
        import pyarrow.parquet as pq

        try:
            return tuple(pq.read_schema(file).names) == COLUMNS
        except (pa.ArrowException, OSError):
            return False
