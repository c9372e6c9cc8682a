"""Reads a file in the ways that must agree, without an event loop, which would cost most of the time."""

from typing import NamedTuple
from unittest import mock

import numpy as np

from consumers.batch import MAX_WEIGHT
from consumers.decode.json_rows import JsonDecoder
from consumers.errors import InputError
from consumers.files import FileLog, detect, text
from consumers.files.formats import rows
from consumers.log import Span, Tally
from tests.support.reading import unpack


class Read(NamedTuple):
    edges: list
    tally: Tally
    bipartite: bool


def read_file(path, options):
    """What the file holds, or None if it is refused as bad input."""
    try:
        if detect.is_parquet(path, options) or detect.is_workbook(path, options):
            return None
        size = path.stat().st_size
        bipartite = detect.open_text(path, size, options, False).traits.bipartite
        contents = unpack(FileLog([path], options).batches(Span(str(path), 0, size)))
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 2000
        return None
    assert (np.abs([edge[2] for edge in contents.edges]) <= MAX_WEIGHT).all()
    return Read(contents.edges, contents.tally, bipartite)


def read_both_ways(path, options):
    """Whole and in bulk, and then in pieces and record by record."""
    whole = read_file(path, options)
    with (
        mock.patch.object(text, "CHUNK_BYTES", path.stat().st_size // 3 + 1),
        mock.patch.object(rows, "_split_in_bulk", lambda *arguments: None),
        mock.patch.object(JsonDecoder, "in_bulk", lambda *arguments: None),
    ):
        exact = read_file(path, options)
    assert (whole and whole.edges) == (exact and exact.edges)
    assert whole is None or whole.tally.skipped == exact.tally.skipped
    return whole
