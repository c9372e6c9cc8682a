"""A service's history across commits, crashes and damage."""

import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from consumers.batch import REMOVE_PAIR, REMOVE_U, BadRecord, Batch
from consumers.decode.options import ReadOptions
from consumers.errors import LogChangedError
from consumers.history import History
from consumers.ids import Ids
from state.errors import DamagedError, DiskError, NewerVersionError
from state.store import StateFolder
from state.vertices import VertexTable
from tests.consumers.history.test_model import (
    PARTS,
    SPANS,
    applied,
    as_row,
    in_order,
    interleaved,
    random_parts,
    read,
)
from tests.support.naive_history import EDGE, Record, batch_of, colliding_ids, ends_of, live_records

FIXTURE = Path(__file__).parents[2] / "fixtures" / "history-v1"
RECORDS = [Record(at, 0, at, 0, EDGE, f"u{at % 7}", at % 11, 1.0 + at, 1) for at in range(60)]


def new(folder, repeats="max", window=None, buffered=4, costs=False, parts=PARTS[:2]):
    options = ReadOptions(capacity_column="c", repeats=repeats, window=window and f"{window}ms")
    return History(options, bipartite=True, folder=folder, parts=parts, buffered=buffered, costs=costs)


def save(history, folder):
    StateFolder(folder).save(*history.commit())
    history.committed()


def reopened(folder, *settings, **more):
    history, snapshot = new(folder, *settings, **more, parts=["other/0"]), StateFolder(folder).load()
    history.reopen(snapshot.meta, snapshot.arrays)
    return history


def edges(history):
    return in_order(row for rows in read(history.view(SPANS, "log")) for row in rows)


def model(records, repeats="max", window=None):
    return in_order(map(as_row, live_records(records, repeats, window, True)))


def filled(folder, repeats, *stops):
    history = new(folder, repeats)
    for start, stop in zip((0, *stops), stops, strict=False):
        history.append(PARTS[0], batch_of(RECORDS[start:stop]))
        save(history, folder)
    return history


def files(folder):
    return sorted((folder / "history").iterdir())


@pytest.mark.parametrize("window", [None, 4, 13])
@pytest.mark.parametrize("repeats", ["max", "latest", "sum"])
def test_restarts_change_nothing(repeats, window, tmp_path):
    for seed in range(3):
        rng, folder = random.Random(f"{seed} {repeats} {window}"), tmp_path / str(seed)
        folder.mkdir()
        parts, table, seen, followed = random_parts(rng, repeats), VertexTable(), [], []
        for side in (0, 1):
            table.number(colliding_ids([r[5 + side] for part in parts for r in part]).column, side)
        names, history = table.names, new(folder, repeats, window, costs=True)
        history.track()
        for records in interleaved(rng, parts):
            history.append(PARTS[records[0].rank], batch_of(records))
            seen += records
            followed = applied(followed, history.changes(), True)
            if rng.random() < 0.3:
                save(history, folder)
                history.append(PARTS[0], batch_of(RECORDS))  # lost in the crash
                history = reopened(folder, repeats, window, costs=True)
                history.track()
            assert in_order(row for row in followed if row[4] != np.inf) == model(seen, repeats, window)
            named = {
                end for r in live_records(seen, repeats, window, True) for end in ends_of(r.u, r.v, True)
            }
            expected = [(names.side[at], names.id_of(at)) in named for at in range(names.size)]
            assert history.names_live(names, np.arange(names.size)).tolist() == expected
        assert edges(history) == model(seen, repeats, window)


@pytest.mark.parametrize("repeats", ["max", "sum"])
def test_a_crash_at_each_step_of_a_commit_loses_nothing(repeats, tmp_path, monkeypatch):
    folder, crashes = tmp_path / "state", []
    folder.mkdir()
    history = filled(folder, repeats, 5, 20)
    history.append(PARTS[0], batch_of(RECORDS[20:50]))

    def copying_first(call):
        def step(*arguments, **keywords):
            crashes.append(shutil.copytree(folder, tmp_path / str(len(crashes))))
            return call(*arguments, **keywords)

        return step

    with monkeypatch.context() as patch:
        for owner, name in ((os, "pwrite"), (os, "fsync"), (Path, "replace"), (Path, "unlink")):
            patch.setattr(owner, name, copying_first(getattr(owner, name)))
        save(history, folder)
    stops = []
    for crash in crashes:
        history = reopened(crash, repeats)
        stops.append(round(history.as_of * 1000) + 1)
        history.append(PARTS[0], batch_of(RECORDS[stops[-1] :]))
        assert edges(history) == model(RECORDS, repeats)
    assert stops == sorted(stops)
    assert set(stops) == {20, 50}


@pytest.mark.parametrize("repeats", ["max", "latest"])
def test_the_snapshot_before_the_last_keeps_its_files_across_a_restart(repeats, tmp_path):
    filled(tmp_path, repeats, 3, 9, 55)
    reopened(tmp_path, repeats)
    (tmp_path / "snapshot.msgpack").write_bytes(b"damaged")
    history = reopened(tmp_path, repeats)
    assert edges(history) == model(RECORDS[:9], repeats)
    history.append(PARTS[0], batch_of(RECORDS[9:]))
    assert edges(history) == model(RECORDS, repeats)


@pytest.mark.parametrize("repeats", ["max", "latest"])
@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: os.truncate(path, path.stat().st_size - 1),
        lambda path: path.write_bytes(b"\x02" + path.read_bytes()[1:]),
        lambda path: path.write_bytes(path.read_bytes()[:-8] + bytes(8)),
    ],
)
def test_a_damaged_file_is_named_and_the_history_is_built_again(damage, repeats, tmp_path):
    filled(tmp_path, repeats, 30)
    old, history, snapshot = files(tmp_path), new(tmp_path, repeats), StateFolder(tmp_path).load()
    damage(old[-1])
    with pytest.raises(DamagedError, match=old[-1].name):
        history.reopen(snapshot.meta, snapshot.arrays)
    assert (edges(history), history.as_of) == ([], None)
    history.append(PARTS[0], batch_of(RECORDS))
    assert edges(history) == model(RECORDS, repeats)
    assert not set(old) & set(files(tmp_path))


@pytest.mark.parametrize("word", range(7))
@pytest.mark.parametrize("by_view", [False, True])
def test_a_flipped_bit_is_found_by_any_read_and_ends_the_history(by_view, word, tmp_path):
    filled(tmp_path, "latest", 3)
    (path,) = files(tmp_path)
    content = bytearray(path.read_bytes())
    content[32 + 8 * word] ^= 1
    path.write_bytes(content)
    history = reopened(tmp_path, "latest")
    history.track()
    history.append(PARTS[0], batch_of([RECORDS[0]._replace(offset=9)]))
    for step in ((lambda: edges(history)) if by_view else history.changes, lambda: history.tick(1.0)):
        with pytest.raises(LogChangedError, match=f"{path.name} is damaged"):
            step()
    with pytest.raises(DamagedError):
        reopened(tmp_path, "latest")


def test_unneeded_files_go_and_views_outlive_them(tmp_path):
    history = new(tmp_path, window=5)
    history.append(PARTS[0], batch_of(RECORDS[:10]))
    view, first = history.view(SPANS, "log"), files(tmp_path)
    for start in (10, 30, 50):
        save(history, tmp_path)
        history.append(PARTS[0], batch_of(RECORDS[start : start + 20]))
    assert first
    assert not set(first) & set(files(tmp_path))
    assert in_order(read(view)[0]) == model(RECORDS[:10], window=5)
    stray = tmp_path / "history" / "0123456789abcdef.rows"
    stray.touch()
    assert edges(reopened(tmp_path, window=5)) == model(RECORDS[:50], window=5)
    assert not stray.exists()


def test_a_commit_that_fails_can_be_repeated(tmp_path, monkeypatch):
    history = filled(tmp_path, "sum", 10)
    history.append(PARTS[0], batch_of(RECORDS[10:]))

    def full(*_):
        raise OSError(28, "No space left on device")

    for call in ("pwrite", "fsync"):
        with monkeypatch.context() as patch:
            patch.setattr(os, call, full)
            with pytest.raises(DiskError, match="No space left"):
                history.commit()
    save(history, tmp_path)
    assert edges(reopened(tmp_path, "sum")) == model(RECORDS, "sum")


def test_a_malformed_account_is_damage_and_a_newer_one_is_refused(tmp_path):
    values, arrays = filled(tmp_path, "sum", 10).commit()
    for broken in ({}, values | {"clock": {}}, values | {"directory": [0, 0, 0]}):
        with pytest.raises(DamagedError, match="malformed"):
            new(tmp_path, "sum").reopen(broken, arrays)
    with pytest.raises(NewerVersionError, match="version 2"):
        new(tmp_path, "sum").reopen(values | {"version": 2}, arrays)


STORED = [*RECORDS[:6], Record(6, 0, 6, 0, REMOVE_U, "u3", "u3"), Record(7, 0, 7, 0, REMOVE_PAIR, "u4", 4)]


def write_fixture(folder):
    """How the fixture was made, by the release that introduced its version."""
    history, none = new(folder, "sum", 6, costs=True), Ids.of([])
    history.tick(1.0)
    history.append(PARTS[0], batch_of([*STORED, Record(10**9, 0, 8, 0, EDGE, "ahead", 1, 2.0, 1)]))
    history.append(PARTS[0], Batch(none, none, np.empty(0), 10, skipped=3, bad=(BadRecord("here", "bad"),)))
    save(history, folder)


def test_version_1_is_read(tmp_path):
    history = reopened(shutil.copytree(FIXTURE, tmp_path / "state"), "sum", 6, costs=True)
    history.append(PARTS[0], batch_of([again := RECORDS[5]._replace(time=8, offset=10)]))
    assert edges(history) == model([*STORED, Record(7, 0, 8, 0, EDGE, "ahead", 1, 2.0, 1), again], "sum", 6)
    first = next(history.view(SPANS, "log").batches(SPANS[0]))
    assert (history.ahead, first.skipped, first.bad) == (1, 3, (BadRecord("here", "bad"),))
