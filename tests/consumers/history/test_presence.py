"""Which vertices a live record names, against the naive model."""

import random

import numpy as np
import pytest

from consumers.decode.options import ReadOptions
from consumers.history import History
from state.vertices import VertexTable
from tests.consumers.history.test_model import PARTS, interleaved, random_parts
from tests.support.naive_history import EDGE, Record, batch_of, colliding_ids, ends_of, live_records


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("window", [None, 2, 13])
@pytest.mark.parametrize("repeats", ["max", "latest", "sum"])
def test_the_named_vertices_are_the_models(repeats, window, bipartite):
    options = ReadOptions(repeats=repeats, window=window and f"{window}ms")
    for seed in range(12):
        rng = random.Random(f"{seed} {repeats} {window} {bipartite}")
        parts, table, seen = random_parts(rng, repeats), VertexTable(), []
        ids = colliding_ids([end for part in parts for record in part for end in (record.u, record.v)])
        for side in range(1 + bipartite):
            table.number(ids.column, side)
        names = table.names
        history = History(
            options, bipartite=bipartite, folder=None, parts=PARTS, costs=True, buffered=rng.choice([3, 1000])
        )
        for records in interleaved(rng, parts):
            history.append(PARTS[records[0].rank], batch_of(records))
            seen += records
            live = live_records(seen, repeats, window, bipartite)
            named = {end for record in live for end in ends_of(record.u, record.v, bipartite)}
            asked = np.flatnonzero([rng.random() < 0.6 for _ in range(names.size)])
            expected = [(names.side[vertex], names.id_of(vertex)) in named for vertex in asked]
            assert history.names_live(names, asked).tolist() == expected


@pytest.mark.parametrize(("repeats", "costs"), [("max", [2, np.inf, 3]), ("latest", [3]), ("sum", [np.inf])])
def test_an_infinite_cost_is_kept_and_names_its_ends(repeats, costs):
    history = History(ReadOptions(repeats=repeats), bipartite=False, folder=None, parts=PARTS, costs=True)
    history.track()
    records = [Record(0, 0, at, 0, EDGE, 7, 8, cost) for at, cost in enumerate([2, np.inf, 3])]
    history.append(PARTS[0], batch_of([*records, Record(0, 0, 3, 0, EDGE, 5, 6, np.inf)]))
    (batch,), table = history.changes().edges, VertexTable()
    assert batch.weight[batch.u.keys == 7].tolist() == costs
    assert batch.weight[batch.u.keys == 5].tolist() == [np.inf]
    table.number(colliding_ids([4, 5, 6]).column, 0)
    assert history.names_live(table.names, np.arange(3)).tolist() == [False, True, True]
