"""Files past a limit are refused, and those within one are read, by a process with little memory."""

import asyncio
import gzip
import io
import json
import lzma
import os
import re
import struct
import subprocess
import sys
import tracemalloc
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import matchstream
from benchmarks.readers import WRITERS
from consumers.decode.options import ReadOptions
from consumers.files import FileLog, text
from consumers.files.formats import json_text, parquet, sheet
from consumers.limits import MAX_ID_BYTES
from state import vertices
from tests.support.cli import ROOT
from tests.support.workbooks import rewritten, workbook

MEBIBYTE = 2**20
MTX = b"%%MatrixMarket matrix coordinate real general\n"
HUGE = 2**53 - 1


def repeated(head, body, times, tail=b""):
    """A small gzip file with much in it."""
    return gzip.compress(head) + gzip.compress(body) * times + gzip.compress(tail)


def endless(head, filler=b"x"):
    return repeated(head, filler * (MEBIBYTE // len(filler)), 2048)


def xz_asking_for_4_gib():
    data = bytearray(lzma.compress(b"1,2,3\n", preset=0))
    data[16] = 40  # the dictionary's size, in the first block's header
    data[20:24] = struct.pack("<I", zlib.crc32(data[12:20]))
    return data


def parquet_of(u, **settings):
    pq.write_table(
        pa.table({"u": u, "v": range(len(u))}), out := io.BytesIO(), store_schema=False, **settings
    )
    return out.getvalue()


def parquet_repeating(value, rows):
    return parquet_of(pa.DictionaryArray.from_arrays([0] * rows, [value]), compression="zstd")


def parquet_claiming_rows():
    data = parquet_of([1] * 37)
    start = len(data) - 8 - struct.unpack("<I", data[-8:-4])[0]
    footer = data[start:-8].replace(b"\x16\x4a", b"\x16" + b"\x80" * 8 + b"\x01")  # each count of 37
    return data[:start] + footer + struct.pack("<I", len(footer)) + b"PAR1"


def sheet_with(old, new):
    return rewritten(workbook(a=[(1, 2, 3), (4, 5, 6)]), old, new)


def nested(depth):
    return b'{"a":' * depth + b"1" + b"}" * depth


TOO_LONG = "the record is longer than 4,194,304 bytes"
OBJECT = b'{"u":1,"v":2,"note":"%s","weight":1}' % (b"x" * MEBIBYTE)
CASES = {
    "line": (lambda: endless(b"1,2,3\n"), "line 2: " + TOO_LONG),
    "quoted record": (lambda: endless(b'u,v\n1,2\n"', b"x" * 63 + b"\n"), "line 3: " + TOO_LONG),
    "json line": (lambda: endless(b'{"u":1,"v":2}\n{"u":"'), "line 2: " + TOO_LONG),
    "json element": (lambda: endless(b'[{"u":"'), "line 1: " + TOO_LONG),
    "long json elements": (lambda: repeated(b"[", OBJECT + b",", 399, OBJECT + b"]"), "^400 edges"),
    "longest id": (lambda: b"1,2,3\n" + b"x" * MAX_ID_BYTES + b",2,3\n", "^2 edges"),
    "id": (lambda: b"1,2,3\n" + b"x" * (MAX_ID_BYTES + 1) + b",2,3\n", "line 2.*longer than 65,536"),
    "json id": (lambda: b'{"u":"%s","v":1}' % (b"x" * (MAX_ID_BYTES + 1)), "longer than 65,536"),
    "columns": (lambda: b"1," * MEBIBYTE, "more than 20,000 fields"),
    "nesting": (lambda: b'{"u":1,"v":2}\n{"u":1,"v":2,"x":%s}' % nested(10**5), "nested too deeply"),
    "nesting in an array": (lambda: b"[%s]" % nested(10**5), "nested too deeply"),
    "mtx entries": (lambda: MTX + b"%d %d %d\n1 1 1\n" % (HUGE, HUGE, HUGE), "holds 1 entries, but"),
    "mtx sides": (lambda: MTX + b"%d %d 1\n1 1 1\n" % (HUGE, HUGE), "^1 edges"),
    "mtx size": (lambda: MTX + b"%d 1 1\n1 1 1\n" % (HUGE + 1), "line 2: expected the numbers"),
    "mtx triangle": (
        lambda: b"%%%%MatrixMarket matrix array real symmetric\n%d %d\n1\n" % (HUGE, HUGE),
        "holds 1 entries, but",
    ),
    "dimacs edges": (lambda: b"p sp %d %d\na 1 2 3\n" % (HUGE, HUGE), "holds 1 entries, but"),
    "dimacs columns": (lambda: b"p sp 2 1\na" + b" 1" * MEBIBYTE, "more than 20,000 fields"),
    "xz dictionary": (xz_asking_for_4_gib, "asks for too much memory"),
    "zstd window": (lambda: b"\x28\xb5\x2f\xfd\x00\xa8\x31\0\0" + b"1,2,3\n", "asks for too much memory"),
    "parquet footer": (lambda: parquet_of([1])[:-8] + b"\xff\xff\xff\x7fPAR1", "damaged"),
    "parquet rows": (parquet_claiming_rows, "damaged"),
    "parquet value": (lambda: parquet_repeating("x" * 5 * MEBIBYTE, 1000), "a value is longer than"),
    "parquet id": (lambda: parquet_repeating("x" * MEBIBYTE, 5000), "row 1.*longer than 65,536"),
    "workbook size": (lambda: sheet_with(b"</row>", b"</row>" + b"<a/>" * 4 * MEBIBYTE), "unpacks to"),
    "sheet rows": (lambda: sheet_with(b'<row r="2"', b'<row r="99999999999"'), "more than 1,048,576 rows"),
    "sheet size": (lambda: sheet_with(b"A1:C2", b"A1:XFD1048576"), "^2 edges"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces the cap on memory")
    folder = tmp_path_factory.mktemp("limits")
    for name, (content, _) in CASES.items():
        (folder / name).write_bytes(content())
    command = [sys.executable, "-m", "tests.support.capped_reading", folder]
    unreserved = os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system"}  # the others reserve a GiB at once
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=unreserved, timeout=300))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_under_a_cap_on_memory(outcomes, case):
    assert re.search(CASES[case][1], outcomes[case])


@pytest.mark.parametrize(("limit", "what"), [("MAX_SHEET_CELLS", "cells"), ("MAX_WORKBOOK_BYTES", "bytes")])
def test_a_sheet_that_spells_out_to_too_much(read, monkeypatch, limit, what):
    monkeypatch.setattr(sheet, limit, 11)
    with pytest.raises(matchstream.InputError, match=f"more than 11 {what}"):
        read(workbook(a=[(1, 2, 3)] * 4))


def test_too_many_vertices(tmp_path, monkeypatch):
    (path := tmp_path / "edges").write_text("1,2\n3,4\n")
    monkeypatch.setattr(vertices, "MAX_VERTICES", 3)
    with pytest.raises(matchstream.MatchstreamError, match="more than 3 vertices"):
        matchstream.solve(path)


def cost_of_a_pass(path, edges, **options):
    """The function calls that it makes, and the most memory that it holds."""
    log = FileLog([path], ReadOptions(**options))
    (span,) = asyncio.run(log.pin())
    next(log.batches(span))  # for the imports
    calls, in_arrow, before = [0], 0, pa.total_allocated_bytes()
    tracemalloc.start()
    sys.setprofile(lambda *_: calls.append(calls.pop() + 1))
    try:
        for batch in log.batches(span):
            edges, in_arrow = edges - len(batch), max(in_arrow, pa.total_allocated_bytes() - before)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        sys.setprofile(None)
        tracemalloc.stop()
    assert edges == 0
    return calls[0], peak, in_arrow


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.slow
def test_ten_times_the_edges_take_ten_times_the_work_and_no_more_memory(tmp_path, monkeypatch, form):
    monkeypatch.setattr(text, "CHUNK_BYTES", 2048)
    monkeypatch.setattr(json_text, "_PARSED_RECORDS", 200)
    monkeypatch.setattr(parquet, "BATCH_EDGES", 200)
    costs = []
    for edges in (600, 6000):
        WRITERS[form](path := tmp_path / str(edges), edges)
        costs.append(cost_of_a_pass(path, edges, input_format="matrix" if form == "matrix" else None))
    (calls, peak, in_arrow), (more_calls, later_peak, later_in_arrow) = costs
    assert more_calls < 13 * calls and later_peak < 2 * peak
    assert form == "parquet" or later_in_arrow <= 2 * in_arrow  # Parquet holds a page, of up to a MiB
