"""A history at sizes past its buffers: its answers, its disk and memory, and its failures."""

import os
import resource
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from consumers.batch import REMOVE_PAIR, REMOVE_U, Batch, Removals, Stamps
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, MatchstreamError
from consumers.history import History
from consumers.ids import Ids
from consumers.log import Span
from tests.support.naive_history import Record, batch_of

SPAN = Span("t/0", 0, 10**9)


def history_of(folder=None, buffered=500, tracked=True, **options):
    return History(
        ReadOptions(**options),
        bipartite=True,
        folder=folder,
        parts=["t/0"],
        tracked=tracked,
        buffered=buffered,
    )


def batch(u, v, weight, time, first, removals=None):
    u, v = (ids if isinstance(ids, Ids) else Ids.from_integers(ids) for ids in (u, v))
    stamps = Stamps(time, first + np.arange(len(u)))
    return Batch(u, v, weight, first + len(u), stamps=stamps, removals=removals)


def edges_of(batches):
    return [
        edge
        for batch in batches
        for edge in zip(batch.u.to_list(), batch.v.to_list(), batch.weight.tolist(), strict=True)
    ]


@pytest.mark.parametrize("repeats", ["latest", "sum"])
@pytest.mark.slow
def test_many_records_with_one_hot_pair_while_a_view_is_read(repeats):
    rng, size = np.random.default_rng(1), 200_000
    u, v = rng.integers(0, 600, (2, size)) * (rng.random(size) > 0.05)
    weight, time = rng.normal(size=size), rng.integers(0, 1000, size)

    def expected(stop):
        values = {}
        for row in np.argsort(time[:stop], kind="stable").tolist():
            pair = int(u[row]), int(v[row])
            values[pair] = weight[row] + (values.get(pair, 0) if repeats == "sum" else 0)
        return {(*pair, value) for pair, value in values.items()}

    def append(start, stop):
        history.append("t/0", batch(*(column[start:stop] for column in (u, v, weight, time)), start))

    history = history_of(repeats=repeats, buffered=7000)
    append(0, 100_000)
    view = history.view([SPAN], "t")
    with ThreadPoolExecutor(2) as threads:
        reads = [threads.submit(edges_of, view.batches(SPAN)) for _ in range(2)]
        append(100_000, size - 3000)
    assert reads[0].result() == reads[1].result()
    assert sorted(reads[0].result()) == sorted(expected(100_000))
    history.track()
    append(size - 3000, size)
    touched, final = set(zip(u[-3000:].tolist(), v[-3000:].tolist(), strict=True)), expected(size)
    assert {edge for edge in final if edge[:2] in touched} <= set(edges_of(history.changes().edges)) <= final
    assert sorted(edges_of(history.view([SPAN], "t").batches(SPAN))) == sorted(final)


def test_ids_come_out_as_each_record_typed_them():
    text = pa.array(["7", "7", "-12", "seven", "-9223372036854775808", "0"])
    ids, history = Ids.from_text(text, np.array([True, False, True, True, False, True])), history_of()
    history.append("t/0", batch(ids, ids, np.ones(6), np.zeros(6, np.int64), 0))
    (found,) = history.view([SPAN], "t").batches(SPAN)
    assert (found.u.to_list(), found.v.text) == (["7", 7, "-12", "seven", -(2**63), "0"], text)


def test_a_view_keeps_its_ids_while_their_numbers_go_to_others():
    history, views = history_of(window="15s"), []
    for step in range(6):
        times = 20_000 * step + np.arange(20_000)
        ids = Ids.of([f"rider {time}" if time % 3 else str(time) for time in times])
        history.append("t/0", batch(ids, -times, np.ones(20_000), times, 20_000 * step))
        views.append((history.view([SPAN], "t"), times[-15_001:].tolist()))
    for view, live in views:
        expected = [(f"rider {time}" if time % 3 else time, -time, 1) for time in live]
        assert edges_of(view.batches(SPAN)) == expected


def disk_bytes(folder):
    sizes = []
    for link in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):  # the listing's own
            if link.readlink().is_relative_to(folder):
                sizes.append(link.stat().st_size)
    return sum(sizes)


needs_proc = pytest.mark.skipif(not os.access("/proc/self/fd", os.R_OK), reason="lists open files by /proc")


@needs_proc
@pytest.mark.parametrize("repeats", ["max", "latest", "sum"])
@pytest.mark.slow
def test_a_window_keeps_disk_and_memory_flat_under_new_ids(repeats, tmp_path):
    history, disk, memory = history_of(tmp_path, repeats=repeats, window="2s"), [], []
    history.track()
    for step in range(200):
        if step == 20:  # everything is compiled by now
            tracemalloc.start()
        numbers = 200 * step + np.arange(200)
        names = Ids.of([f"driver {number}" for number in numbers])
        gone, stamps = names.take(np.arange(50)), Stamps(numbers[-50:], 2 * numbers[-50:] + 1)
        removals = Removals(np.full(50, REMOVE_U, np.uint8), gone, gone, stamps, "a removal")
        history.append("t/0", batch(names, numbers, np.ones(200), numbers, 400 * step, removals))
        history.changes()
        disk.append(disk_bytes(tmp_path))
        memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert 0 < max(disk[140:]) <= 1.2 * max(disk[20:80])
    assert max(memory[140:]) <= 1.2 * max(memory[20:80])


@needs_proc
@pytest.mark.parametrize("repeats", ["max", "sum"])
async def test_files_have_no_names_and_go_with_the_last_view(repeats, tmp_path):
    history, numbers = history_of(tmp_path, tracked=False, repeats=repeats), np.arange(2000)
    history.append("t/0", batch(numbers, numbers, np.ones(2000), numbers, 0))
    view = history.view([SPAN], "t")
    history.close()
    assert disk_bytes(tmp_path) > 0
    assert not os.listdir(tmp_path)  # noqa: PTH208
    assert sum([len(batch) async for batch in view.read(SPAN)]) == 2000
    await view.close()
    assert disk_bytes(tmp_path) == 0


def test_a_disk_that_takes_no_more_is_named(tmp_path):
    history, numbers = history_of(tmp_path), np.arange(400)
    history.append("t/0", batch(numbers, numbers, np.ones(400), numbers, 0))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(MatchstreamError, match=f"records in {tmp_path}: .*free some space"):
            history.view([SPAN], "t")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (Record(0, 0, 0, 0, REMOVE_PAIR, 1, 2), "needs --repeats"),
        (Record(0, 0, 2**43, 0, None, 1, 2), "cannot be put in order"),
    ],
)
def test_a_record_that_cannot_be_kept_is_refused(record, message):
    with pytest.raises(InputError, match=message):
        history_of().append("t/0", batch_of([record]))
