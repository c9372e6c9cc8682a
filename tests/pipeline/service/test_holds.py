"""Which pairs are held, across restarts, handovers and damage to the file."""

import math
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from consumers.ids import Ids
from pipeline.service import hold_file
from pipeline.service.holds import Holds
from pipeline.service.served import Pairs
from state.errors import DamagedError, DiskError, NewerVersionError
from state.vertices import VertexTable

FIXTURE = Path(__file__).parents[2] / "fixtures" / "holds-v1"


def pairs(*rows):
    """Each is a left id, a right id and perhaps a count."""
    table = VertexTable()
    v, u = (table.number(Ids.of([str(row[side]) for row in rows]).column, side) for side in (1, 0))
    return Pairs(table.names, u, v, np.ones(len(rows)), np.array([(*row, 1)[2] for row in rows], np.int64))


def held(holds, now):
    names, *ends, _, counts = holds.in_force(now)
    return [(names.id_of(u), names.id_of(v), count) for u, v, count in zip(*ends, counts, strict=True)]


def test_a_hold_runs_from_the_first_result_and_is_not_renewed(tmp_path):
    holds = Holds(10, tmp_path)
    holds.note(pairs(("b", 1)), 100)
    holds.note(pairs(("a", 2), ("b", 1, 2)), 105)
    assert held(holds, 109) == [("b", 1, 2), ("a", 2, 1)] and holds.next_release == 110
    holds.release(110)
    holds.note(pairs(("a", 2), ("b", 1)), 110)
    assert held(holds, 110) == [("a", 2, 1)] and holds.next_release == 115
    holds.release(115)
    assert holds.next_release == math.inf
    assert [len(held(Holds(seconds, tmp_path), 112)) for seconds in (5, 10, math.inf, 0, 10)] == [
        0,
        1,
        2,
        0,
        0,
    ]


def test_without_a_hold_nothing_is_written(tmp_path):
    holds = Holds(0, tmp_path)
    holds.adopt(pairs((1, 2)), 1)
    holds.note(pairs((1, 2)), 1)
    assert (held(holds, 0), holds.next_release, list(tmp_path.iterdir())) == ([], math.inf, [])


def test_every_restart_knows_the_last_result_and_the_file_stays_small(tmp_path, monkeypatch):
    monkeypatch.setattr(hold_file, "_SLACK_BYTES", 0)
    rng, holds, since = random.Random(1), Holds(5, tmp_path), {}
    for now in range(150):
        rows = [pair for pair in since if rng.random() < 0.8]
        rows += [(f"rider {now + rng.randrange(9)}", now + rng.randrange(9), 1) for _ in range(4)]
        since = {pair: since.get(pair, now) for pair in rows}
        holds.note(pairs(*rng.sample(list(since), len(since))), now)
        restarted = Holds(5, tmp_path)
        for each in (holds, restarted):
            assert sorted(held(each, now)) == sorted(pair for pair in since if since[pair] + 5 > now)
        holds = restarted if now % 50 == 20 else holds
        assert (tmp_path / "holds").stat().st_size < 8000


def test_what_is_written_follows_what_changed(tmp_path):
    holds, many, sizes = Holds(5, tmp_path), [(at, at) for at in range(5000)], []
    for rows in (many, many[::-1], [*many[1:], (7, "new")]):
        holds.note(pairs(*rows), 1)
        sizes.append((tmp_path / "holds").stat().st_size)
    assert sizes[0] == sizes[1] < sizes[2] < sizes[0] + 300


def test_the_second_adopted_matching_counts(tmp_path):
    Holds(10, tmp_path).note(pairs((1, 1), (2, 2)), 100)
    holds = Holds(10, tmp_path)
    holds.adopt(pairs((3, 3)), 104)
    holds.adopt(pairs((1, 1), (4, 4)), 105)
    assert held(holds, 105) == [(1, 1, 1), (4, 4, 1)]
    holds.note(pairs((1, 1), (4, 4), (5, 5)), 106)
    holds = Holds(10, tmp_path)
    holds.adopt(pairs((4, 4), (1, 1)), 107)  # the kill came before anything more was published
    assert held(holds, 110) == [(4, 4, 1), (5, 5, 1)]


@pytest.mark.parametrize("published", [[], [(2, 2), (1, 1)]])
def test_pairs_that_were_served_but_not_published_stay_held(tmp_path, published):
    holds = Holds(math.inf, tmp_path)
    holds.note(pairs((1, 1), (2, 2)), 100)
    holds.note(pairs((1, 1), (2, 3)), 101)
    holds = Holds(math.inf, tmp_path)
    holds.adopt(pairs(*published), 102)
    assert held(holds, 102) == [(1, 1, 1), (2, 3, 1)]


def write_sample(folder):
    """What the fixture holds. Returns the size of the file after each result."""
    holds, sizes = Holds(10, folder), []
    for now, rows in enumerate(
        [[("é", 1), (2, 2)], [("é", 1), (3, "x", 2)], [("é", 1), (3, "x", 2), (4, 4)]]
    ):
        holds.note(pairs(*rows), 100 + now)
        sizes.append((folder / "holds").stat().st_size)
    return sizes


def test_the_first_format_is_read(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "holds")
    assert held(Holds(10, tmp_path), 109) == [("é", 1, 1), (3, "x", 2), (4, 4, 1)]
    assert held(Holds(10, tmp_path), 111) == [(4, 4, 1)]


def test_a_torn_tail_loses_only_the_result_that_was_never_served(tmp_path):
    _, second, third = write_sample(tmp_path)
    data = (tmp_path / "holds").read_bytes()
    for size in range(second, third, 7):
        for padding in (b"", bytes(third - size + 5)):
            (tmp_path / "holds").write_bytes(data[:size] + padding)
            holds = Holds(10, tmp_path)
            assert held(holds, 103) == [("é", 1, 1), (3, "x", 2)]
    holds.note(pairs((5, 5)), 104)
    assert held(Holds(10, tmp_path), 104) == [(5, 5, 1)]


def test_damage_before_the_tail_is_refused(tmp_path):
    _, second, _ = write_sample(tmp_path)
    data = (tmp_path / "holds").read_bytes()
    for at in range(second):
        (tmp_path / "holds").write_bytes(data[:at] + bytes([data[at] ^ 2]) + data[at + 1 :])
        with pytest.raises(DamagedError, match="remove that file"):
            Holds(10, tmp_path)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(hold_file, "VERSION", 2)
        write_sample(tmp_path)
    assert (tmp_path / "holds").read_bytes()[0] == 2
    with pytest.raises(NewerVersionError, match="upgrade"):
        Holds(10, tmp_path)


def test_a_result_that_cannot_be_noted_is_an_error(tmp_path):
    with pytest.raises(DiskError, match="cannot write the holds"):
        Holds(10, tmp_path / "missing").note(pairs((1, 1)), 1)
