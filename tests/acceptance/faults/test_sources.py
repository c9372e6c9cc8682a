"""Files that change under a run, and archives that end early."""

import bz2
import gzip
import itertools
import lzma

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers.files import text
from consumers.files.formats import parquet
from pipeline.passes.advance import Passes
from pipeline.solver.reprice.collector import PassCollector

ROWS = [(u, v, 1000 + (u % 37) * (v % 41)) for u in range(100, 140) for v in range(100, 140)]
OTHER_ROWS = [(u, v, 5000 - weight) for u, v, weight in ROWS]  # of the same length
CODECS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def as_csv(rows):
    return b"".join(b"%d,%d,%d\n" % row for row in rows)


def as_parquet(rows):
    sink, table = pa.BufferOutputStream(), pa.table(list(zip(*rows, strict=True)), ["u", "v", "weight"])
    pq.write_table(table, sink, row_group_size=160, compression="none", use_dictionary=False)
    return sink.getvalue().to_pybytes()


def overwrite(path, form):
    with path.open("r+b") as file:
        file.write(form(OTHER_ROWS))


def replace(path, form):
    path.with_name("new").write_bytes(form(OTHER_ROWS))
    path.with_name("new").replace(path)


def truncate(path, form):
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size // 2)


def remove(path, form):
    path.unlink()


def append(path, form):
    with path.open("ab") as file:
        file.write(form([(1, 2, 10**6)]))


@pytest.fixture
def disturbed(run, monkeypatch):
    """Solves ROWS, and changes the file at a moment: with most of a pass yet to be read, or between two."""
    monkeypatch.setattr(text, "CHUNK_BYTES", 2048)
    monkeypatch.setattr(parquet, "BATCH_EDGES", 160)

    def solve(form, change, moment):
        owner, name = (Passes, "advance") if moment == "between passes" else (PassCollector, "take")
        real, calls, passes = (
            getattr(owner, name),
            itertools.count(),
            int(moment not in ("only pass", "pass 1")),
        )

        def hooked(self, *arguments):
            finished = self._seed if owner is PassCollector else self.method.passes
            if finished == passes and next(calls) == 0:
                change(run.edges, form)
            return real(self, *arguments)

        run.edges.write_bytes(form(ROWS))
        monkeypatch.setattr(owner, name, hooked)
        outcome = run.solve("--out", run.out, max_edges=10**6 if moment == "only pass" else 400)
        assert next(calls), "the moment never came"
        return outcome

    return solve


MOMENTS = ["only pass", "pass 1", "between passes", "pass 2"]


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("change", [overwrite, replace, truncate, remove])
@pytest.mark.parametrize("form", [as_csv, as_parquet])
def test_a_file_that_changes_ends_the_run_without_a_result(run, disturbed, form, change, moment):
    run.require_error(disturbed(form, change, moment), 1, run.edges)
    assert not run.out.exists()


@pytest.mark.parametrize("moment", MOMENTS)
def test_appended_records_are_left_for_the_next_run(run, disturbed, moment):
    summary = disturbed(as_csv, append, moment).json
    assert summary["edges"] == len(ROWS) and summary["weight"] < 10**6 and run.verifies()


@pytest.mark.parametrize("codec", CODECS)
def test_a_truncated_archive_is_bad_input_even_if_bad_records_are_skipped(run, codec):
    packed = CODECS[codec](run.edges.read_bytes())
    for size in (12, len(packed) // 2, len(packed) - 1):
        run.edges.write_bytes(packed[:size])
        run.require_error(run.stored("--on-bad", "skip"), 2, run.edges, f"truncated or damaged {codec}")
        assert not run.out.exists()
    run.edges.write_bytes(packed)
    run.require_answer(run.stored("--on-bad", "skip"))


def test_a_truncated_parquet_file_is_bad_input(run):
    run.edges.write_bytes(as_parquet(ROWS)[:-10])
    run.require_error(run.stored(), 2, run.edges, "Parquet")
