import asyncio
import bz2
import gzip
import lzma
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError, LogChangedError
from consumers.files import FileLog, text
from consumers.log import Span
from tests.support.reading import read_path, unpack

COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", True)]
TABLE = pa.table({"u": range(10), "v": range(10, 20), "weight": [1.5] * 9 + [None]})
LINES = b"".join(b"%d,%d,1\n" % (u, u * u) for u in range(5000))


async def pinned(path):
    log = FileLog([path], ReadOptions())
    await log.open()
    return log, (await log.pin())[0]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_recognised_by_content(read, compress):
    assert read(compress(b"a,b,1\nc,") + compress(b"d,2\n")).edges == [("a", "b", 1), ("c", "d", 2)]
    assert read(compress(b"")).edges == []


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_damaged_archive_is_refused(read, compress):
    packed = compress(LINES)
    for content in (
        packed[:-3],
        packed[:40],
        packed + b"?" + packed[1:],
        packed + b"?" + compress(b"1,2,3")[1:],
    ):
        with pytest.raises(InputError, match="damaged"):
            read(content)


def test_a_directory_is_read_in_order_without_its_markers(tmp_path):
    files = {
        "b.csv": "3,4,1",
        "a/c.jsonl": '{"u":1,"v":2,"weight":1}',
        "e": "",
        "_SUCCESS": "x",
        ".b.crc": "x",
    }
    (tmp_path / "a").mkdir()
    (tmp_path / "a/loop").symlink_to(tmp_path)
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert read_path(tmp_path).edges == [(1, 2, 1), (3, 4, 1)]
    (tmp_path / "d.csv").write_text("5,6")
    with pytest.raises(InputError, match=r"c\.jsonl has weights and .*d\.csv does not"):
        read_path(tmp_path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere: no such file"):
        read_path(tmp_path / "nowhere")


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
async def test_an_earlier_span_ignores_what_was_appended(tmp_path, compress):
    path = tmp_path / "edges"
    path.write_bytes(compress(b"a;b;1.250\n"))
    _, span = await pinned(path)
    path.write_bytes(path.read_bytes() + compress(b"c;d;2,5\n"))
    log, longer = await pinned(path)
    assert unpack([batch async for batch in log.read(span)]).edges == [("a", "b", 1.25)]
    assert longer.end > span.end


@pytest.mark.parametrize("midway", [False, True])
@pytest.mark.parametrize(
    ("change", "word"), [(lambda p: p.unlink(), "removed"), (lambda p: p.write_text(""), "")]
)
@pytest.mark.parametrize("write", [lambda p: p.write_bytes(LINES), lambda p: pq.write_table(TABLE, p, 2)])
async def test_a_lost_file_is_noticed(tmp_path, monkeypatch, write, change, word, midway):
    monkeypatch.setattr(text, "CHUNK_BYTES", 1000)
    write(path := tmp_path / "edges")
    log, span = await pinned(path)
    batches = log.batches(span)
    if midway:
        next(batches)
    change(path)
    with pytest.raises(LogChangedError, match=word or "shrank|rewritten"):
        list(batches)


async def test_only_a_rewrite_spoils_a_read_under_way(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 10_000)
    (path := tmp_path / "edges").write_bytes(LINES)
    log, span = await pinned(path)
    batches = log.batches(span)
    first = next(batches)
    with path.open("ab") as file:
        file.write(LINES)
    assert unpack([first, *batches]).tally.edges == 5000
    batches = log.batches(span)
    next(batches)
    path.write_bytes(LINES.replace(b",1\n", b",2\n") * 3)
    with pytest.raises(LogChangedError, match="rewritten"):
        list(batches)


async def test_a_cancelled_read_can_be_followed_by_another(tmp_path):
    (path := tmp_path / "edges").write_bytes(LINES)
    log, span = await pinned(path)
    task = asyncio.ensure_future(anext(log.read(span)))
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert sum([len(batch) async for batch in log.read(span)]) == 5000


async def test_parquet_reads_any_range_of_rows(tmp_path):
    pq.write_table(TABLE, path := tmp_path / "edges", row_group_size=4)
    log, span = await pinned(path)
    assert span == Span(str(path), 0, 10)
    for start in range(10):
        for end in range(start, 10):
            found = unpack(log.batches(Span(span.part, start, end)))
            assert found.edges == [(u, u + 10, 1.5) for u in range(start, end)]
    assert unpack(log.batches(Span(span.part, 9, 10))).bad == [f"{path} row 10: the weight is missing"]


def test_parquet_columns(tmp_path):
    path = tmp_path / "edges"
    pq.write_table(pa.table({"tags": [[1]], "pair": [{"x": 0, "a": "7", "b": 2}], "w.kg": [3]}), path)
    assert read_path(path, columns=("pair.a", "Pair.B", "w.kg")).edges == [("7", 2, 3)]
    with pytest.raises(InputError, match="cannot hold the id"):
        read_path(path, by_position=True)
    assert "leaves 'tags', 'w.kg' unused" in read_path(path).traits.warnings[0]
    pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, index=[9, 3, 5]).to_parquet(path)
    assert read_path(path).edges == [(1, 4, 1), (2, 5, 1), (3, 6, 1)]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="truncated"):
        read_path(path)


def test_reading_imports_neither_pandas_nor_scipy_sparse(tmp_path):
    pq.write_table(TABLE.set_column(0, "u", pa.array(["a"] * 10).dictionary_encode()), tmp_path / "a")
    (tmp_path / "b").write_text('a;"b";1,5\nc; d;x\n')
    (tmp_path / "c").write_text('{"u":1,"v":"a","weight":1}\n{"u":1,"v":"a"}\n')
    (tmp_path / "d").write_text("p sp 2 1\na 1 2 3\n")
    script = """
import pathlib, sys, numpy
from tests.support.reading import ReadOptions, read_log, read_path
from consumers.arrays.log import ArrayLog
assert len(read_path(pathlib.Path(sys.argv[1])).edges) == 12
assert len(read_log(ArrayLog((["a", None], numpy.array(["b", "c"]), [1, 2]), ReadOptions())).edges) == 1
assert not {"pandas", "scipy.sparse"} & set(sys.modules)
"""
    root = __file__.rpartition("tests")[0]
    assert subprocess.run([sys.executable, "-c", script, tmp_path], cwd=root).returncode == 0
