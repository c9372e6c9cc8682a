"""The warning about a pair with records of both signs."""

import random
from unittest.mock import patch

import pytest

import matchstream
from consumers.files import FileLog
from pipeline.passes import signs
from state.store import StateFolder
from tests.support.cli import run_cli

pytestmark = pytest.mark.filterwarnings("ignore:some pairs have both")


def written(path, rows):
    path.write_text("u,v,weight\n" + "".join(f"{u},{v},{weight}\n" for u, v, weight in rows))
    return path


def examples(result):
    notes = (line for line in result.summary["notes"] if "both a positive and a negative" in line)
    return [line.split("such as ")[1].split(":")[0] for line in notes]


def random_rows(chance, size, count):
    return [(chance.randrange(size), chance.randrange(size), chance.randint(-3, 9)) for _ in range(count)]


@pytest.mark.parametrize("seed", range(12))
def test_the_lowest_such_pair_is_named_if_there_is_one(seed, tmp_path):
    chance, bipartite = random.Random(seed), seed % 2 == 0
    rows = random_rows(chance, 20, chance.choice([12, 40, 300]))
    options = chance.choice(
        [{}, {"spool": True}, {"max_edges": 40, "max_passes": 3}, {"method": "mwu", "max_passes": 2}]
    )
    positive, negative = (
        {(u, v) if bipartite else (min(u, v), max(u, v)) for u, v, weight in rows if weight * sign > 0}
        for sign in (1, -1)
    )
    mixed = sorted((u, v) for u, v in positive & negative if bipartite or u != v)
    options = options if bipartite or "method" not in options else {}
    result = matchstream.solve(written(tmp_path / "log", rows), bipartite=bipartite, **options)
    assert examples(result) == [f"'{u}' and '{v}'" for u, v in mixed[:1]]


def test_past_the_limit_the_example_is_true_and_the_same_for_any_order(monkeypatch):
    monkeypatch.setattr(signs, "MAX_NEGATIVE_PAIRS", 8)
    monkeypatch.setattr("consumers.arrays.log.BATCH_EDGES", 7)
    rows = [(f"a{at}", f"b{at}", -1) for at in range(200)] + [
        (f"a{at}", f"b{at}", 1) for at in range(0, 200, 2)
    ]
    found = set()
    for seed in range(4):
        random.Random(seed).shuffle(rows)
        found.update(examples(matchstream.solve(rows)))
    assert len(found) == 1 and found < {f"'a{at}' and 'b{at}'" for at in range(2, 200, 2)}


@pytest.mark.parametrize(("last", "options", "reads"), [(0, {}, 1), (-1, {}, 2), (-1, {"spool": True}, 1)])
def test_only_a_negative_weight_costs_a_read(last, options, reads, tmp_path):
    log = written(tmp_path / "log", [(1, 2, 5), (2, 1, last)])
    with patch.object(FileLog, "read", autospec=True, side_effect=FileLog.read) as read:
        result = matchstream.solve(log, **options)
    assert (result.weight, result.passes, read.call_count) == (5, 1, reads)
    assert examples(result) == ["'1' and '2'"] * (last < 0)


@pytest.mark.parametrize("repeats", ["sum", "latest"])
def test_where_negative_records_count_nothing_is_said(repeats):
    assert examples(matchstream.solve([(1, 2, 5), (1, 2, -1)], repeats=repeats)) == []


@pytest.mark.parametrize("stored", [True, False], ids=["with the outcome", "as the first release wrote it"])
@pytest.mark.parametrize("first_passes", [1, 1000])
def test_a_resumed_run_says_the_same(stored, first_passes, tmp_path):
    log = written(tmp_path / "log", random_rows(random.Random(1), 40, 1500))
    options = {"bipartite": True, "max_edges": 200, "epsilon": 1e-4}
    whole = matchstream.solve(log, **options)
    matchstream.solve(log, **options, state=tmp_path / "state", max_passes=first_passes)
    if not stored:
        with StateFolder(tmp_path / "state") as folder:
            snapshot = folder.load()
            del snapshot.meta["mixed_signs"]
            folder.save(snapshot.meta, snapshot.arrays)
    resumed = matchstream.solve(log, **options, state=tmp_path / "state")
    assert whole.passes > 1 and resumed.summary["resumed_from_pass"] == min(first_passes, whole.passes)
    assert (examples(resumed), resumed.matching) == (examples(whole), whole.matching) and examples(whole)


def test_the_command_says_it_once(tmp_path):
    outcome = run_cli(
        "solve", written(tmp_path / "log", [(1, 2, 5), (2, 1, -9), (3, 4, 1), (3, 4, -1)]), "--json"
    )
    assert (outcome.json["weight"], outcome.stderr.count("both a positive and a negative")) == (6, 1)
