import asyncio
import gzip
import io
import os
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import matchstream
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, MatchstreamError
from consumers.files import FileLog, text
from tests.support.cli import run_cli
from tests.support.reading import read_path
from tests.support.topics import eventually
from tests.support.workbooks import workbook

CSV = b"u,v,weight\r\n1,4,3\r\n2,4,4\r\n2,5,3\r\n"
EDGES = [(1, 4, 3), (2, 4, 4), (2, 5, 3)]
JSON = [b'{"u":%d,"v":%d,"weight":%d}' % edge for edge in EDGES]
pq.write_table(pa.table(list(zip(*EDGES, strict=True)), ["u", "v", "weight"]), PARQUET := io.BytesIO())
FORMS = {
    "csv": CSV,
    "gzip of utf-16": gzip.compress(CSV.decode().encode("utf-16")),
    "jsonl": b"\n".join(JSON),
    "json array": b"[%s]" % b",\n".join(JSON),
    "snap": b"# FromNodeId ToNodeId\n1\t4\t3\n2\t4\t4\n2\t5\t3\n",
    "konect": b"% bip\n1 4 3\n2 4 4\n2 5 3\n",
    "mtx": b"%%MatrixMarket matrix coordinate real general\n2 5 3\n1 4 3\n% note\n2 4 4\n2 5 3\n",
    "dimacs": b"c note\np sp 5 3\na 1 4 3\nc note\na 2 4 4\na 2 5 3",
    "parquet": PARQUET.getvalue(),
    "xlsx": workbook(a=EDGES),
}


@contextmanager
def piped(content, piece=2**16):
    """The reading end of a pipe, named as a shell's <(...) names it."""
    reading, writing = os.pipe()

    def write():
        with os.fdopen(writing, "wb", buffering=0) as file:
            for at in range(0, len(content), piece):
                file.write(content[at : at + piece])

    (writer := threading.Thread(target=write)).start()
    try:
        yield Path(f"/dev/fd/{reading}")
    finally:
        os.close(reading)
        writer.join()


def run_with_input(content, *arguments):
    saved = os.dup(0)
    with piped(content) as pipe:
        os.dup2(int(pipe.name), 0)
        try:
            return run_cli(*arguments)
        finally:
            os.dup2(saved, 0)
            os.close(saved)


@pytest.mark.parametrize("form", FORMS)
@settings(derandomize=True, deadline=None, max_examples=6, suppress_health_check=list(HealthCheck))
@given(piece=st.integers(1, 200), chunk=st.integers(1, 40))
def test_every_reader_gives_one_answer_whole_and_in_pieces(read, monkeypatch, form, piece, chunk):
    whole = read(FORMS[form])
    with monkeypatch.context() as patch, piped(FORMS[form], piece) as pipe:
        patch.setattr(text, "CHUNK_BYTES", chunk)
        assert unnamed(read_path(pipe)) == unnamed(whole)
    assert whole.edges == EDGES


def unnamed(contents):
    """Each warning begins with the name of its file."""
    warnings = tuple(line.partition(" ")[2] for line in contents.traits.warnings)
    return contents._replace(traits=replace(contents.traits, warnings=warnings))


def test_a_result_from_standard_input_verifies_against_a_pipe_or_a_file(tmp_path):
    out, file = tmp_path / "out", tmp_path / "edges.csv"
    file.write_bytes(CSV)
    assert run_with_input(CSV, "solve", "-", "--out", out, "--json").json["weight"] == 6
    assert run_with_input(CSV, "verify", out, "-").status == run_cli("verify", out, file).status == 0
    assert run_with_input(CSV.replace(b"2,4,4", b"2,4,1"), "verify", out, "-").status == 1
    matchstream.solve(file, out=out)
    assert run_with_input(CSV, "verify", out, "-").status == 0


def test_a_state_is_reused_only_for_the_same_data(tmp_path):
    def solve(content):
        summary = run_with_input(content, "solve", "-", "--state", tmp_path, "--json").json
        return summary["weight"], bool(summary["resumed_from_pass"])

    assert [solve(CSV), solve(CSV), solve(CSV.replace(b"2,4,4", b"2,4,9"))] == [
        (6, False),
        (6, True),
        (9, False),
    ]


def test_an_unfinished_run_resumes_only_with_the_same_data(tmp_path):
    def solve(content, passes):
        options = ("--method", "mwu", "--bipartite", "--epsilon", 0.001, "--max-passes", passes)
        return run_with_input(content, "solve", "-", "--state", tmp_path, "--json", *options)

    assert solve(CSV, 1).status == 3
    shorter, other = solve(CSV[:-7], 2), solve(CSV.replace(b"2,4,4", b"2,4,9"), 2)
    assert (shorter.status, other.status) == (1, 1) and "pipe the same data" in shorter.stderr
    assert solve(CSV, 2).json["resumed_from_pass"] == 1


def test_messages_name_standard_input():
    assert "standard input line 5: " in run_with_input(CSV + b"1,2,x\n", "solve", "-").stderr
    assert "standard input was empty" in run_with_input(b"", "solve", "-").stderr


async def test_a_named_pipe_is_awaited_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    os.mkfifo(pipe := tmp_path / "pipe")
    pyarrow.csv.read_csv(pa.BufferReader(CSV))  # Arrow's first read opens a pipe for signals, and keeps it
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    log = FileLog([pipe, pipe], ReadOptions())
    await asyncio.gather(log.open(), asyncio.to_thread(pipe.write_bytes, CSV))
    (span,) = await log.pin()
    assert [sum(map(len, log.batches(span))) for _ in range(2)] == [3, 3]
    assert list(tmp_path.iterdir()) == [pipe]
    await log.close()

    async def all_closed():  # once the loop and its worker have let go of the last result
        return len(os.listdir("/dev/fd")) <= before  # noqa: PTH208

    await eventually(all_closed, seconds=10)


async def test_closing_ends_the_wait_for_a_writer(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    log = FileLog([pipe], ReadOptions())
    opening = asyncio.ensure_future(log.open())
    await asyncio.sleep(0)
    await log.close()
    with pytest.raises(MatchstreamError, match="closed"):
        await opening


def test_a_copy_that_cannot_be_kept_names_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with piped(b"") as pipe, pytest.raises(MatchstreamError, match=r"cannot keep a copy .* TMPDIR"):
        read_path(pipe)


def test_pipes_that_are_refused(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(InputError, match="a pipe within a folder"):
        read_path(tmp_path)
    with pytest.raises(InputError, match="capacities= needs a file"):
        matchstream.solve(([1], [2]), bipartite=True, capacities=pipe)
