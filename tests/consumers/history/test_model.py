"""A history's views and changes against a naive model, on seeded logs that are made to be awkward."""

import random

import pytest

from consumers.batch import REMOVE_PAIR, REMOVE_U, REMOVE_V
from consumers.decode.options import ReadOptions
from consumers.history import History
from consumers.history.rows import OFFSET_BITS
from consumers.log import Span
from tests.support.naive_history import EDGE, Record, batch_of, ends_of, live_records, pair_of

PARTS = ["a/0", "b/0", "a/1", "b/1"]  # by rank; the last two are added after the start
SPANS = [Span(part, 0, 1000) for part in sorted(PARTS)]
IDS = [0, 1, -(2**63), 2**63 - 1, "x", "y", "é", "007", "a longer id", -5]


def random_parts(rng, repeats):
    """Times drift upward, out of order and often equal. Some records pack several edges."""
    kinds = [EDGE] * rng.choice([6, 30]) + [REMOVE_U, REMOVE_V] + [REMOVE_PAIR] * 2 * (repeats != "max")
    ids, spread, fresh = rng.sample(IDS, rng.randint(2, 10)), rng.choice([1, 4, 30]), rng.random() < 0.4
    parts = [[] for _ in PARTS]
    for step in range(rng.randint(1, 150)):
        if fresh:
            ids[rng.randrange(len(ids))] = rng.choice([step + 2, f"new {step}", rng.choice(IDS)])
        rank, kind, time = rng.randrange(4), rng.choice(kinds), step // 4 - rng.randrange(spread)
        for row in range(rng.choice([1, 1, 3]) if kind is EDGE else 1):
            u, v = rng.choice(ids), rng.choice(ids)
            v = u if kind in (REMOVE_U, REMOVE_V) else v
            weight = rng.choice([rng.uniform(-3, 9), 0.0, 1e16, -1e16, 1.0])
            parts[rank].append(Record(time, rank, step, row, kind, u, v, weight, rng.randrange(9)))
    return parts


def interleaved(rng, parts):
    left = [list(part) for part in parts]
    while any(left):
        part, size = rng.choice([part for part in left if part]), rng.randint(1, 9)
        yield part[:size]
        del part[:size]


def rows_of(batches):
    return [
        row
        for batch in batches
        for row in zip(
            *(column.tolist() for column in batch.stamps),
            batch.u.to_list(),
            batch.v.to_list(),
            batch.weight.tolist(),
            batch.capacity.tolist(),
            strict=True,
        )
    ]


def read(view):
    return [rows_of(view.batches(span, stamped=True)) for span in SPANS]


def as_row(record):
    return record.time, (record.rank << OFFSET_BITS) + record.offset, *record[5:]


def applied(rows, changes, bipartite):
    """What a follower makes of the changes, by their contract."""
    new = rows_of(changes.edges)
    rows, before = list(rows), len(new)
    for side, ids, stamps in changes.removed:
        for vertex, *stamp in zip(ids.to_list(), *stamps, strict=True):
            rows, new = (
                [r for r in some if (side, vertex) not in ends_of(*r[2:4], bipartite) or [*r[:2]] > stamp]
                for some in (rows, new)
            )
    if changes.cutoff is not None:
        rows, new = ([row for row in some if row[0] >= changes.cutoff] for some in (rows, new))
    assert len(new) == before
    if changes.replace:
        pairs = {pair_of(*row[2:4], bipartite) for row in new}
        assert len(pairs) == len(new)
        rows = [row for row in rows if pair_of(*row[2:4], bipartite) not in pairs]
    return rows + new


def in_order(rows):
    return sorted(rows, key=repr)


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("window", [None, 1, 4, 13])
@pytest.mark.parametrize("repeats", ["max", "latest", "sum"])
def test_views_and_changes_are_the_models(repeats, window, bipartite):
    options = ReadOptions(capacity_column="c", repeats=repeats, window=window and f"{window}ms")
    for seed in range(6):
        rng = random.Random(f"{seed} {repeats} {window} {bipartite}")
        parts, finals = random_parts(rng, repeats), []
        for buffered in (rng.choice([1, 2, 5]), rng.choice([16, 1000])):
            history = History(options, bipartite=bipartite, folder=None, parts=PARTS[:2], buffered=buffered)
            seen, views, followed = [], [], None
            for records in interleaved(rng, parts):
                history.append(PARTS[records[0].rank], batch_of(records))
                seen += records
                if rng.random() < 0.5:
                    continue
                expected = [as_row(record) for record in live_records(seen, repeats, window, bipartite)]
                if rng.random() < 0.2:
                    views.append((history.view(SPANS, "log"), expected))
                if followed is not None:
                    followed = applied(followed, history.changes(), bipartite)
                    assert in_order(r for r in followed if r[4]) == in_order(r for r in expected if r[4])
                elif rng.random() < 0.4:
                    history.track()
                    followed = expected
            live = live_records(seen, repeats, window, bipartite)
            views.append((history.view(SPANS, "log"), map(as_row, live)))
            history.close()
            for view, expected in views:  # each is read long after it was made
                assert in_order(row for rows in read(view) for row in rows) == in_order(expected)
            finals.append(read(views[-1][0]))
        assert finals[0] == finals[1]
        if repeats == "max":
            assert finals[0] == [
                [as_row(record) for record in parts[PARTS.index(span.part)] if record in live]
                for span in SPANS
            ]
