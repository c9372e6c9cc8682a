"""One graph, saved in many ways: each run gives its weight, or names an option that the user should check."""

import random
import re

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import matchstream

ROWS = 14
CASES = 24
OPTION = re.compile(r"\b(columns|header|input_format|unweighted|decimal|delimiter|on_bad)=")
IDS = [
    *(("u", "v"), ("source", "target"), ("From", "To"), ("src_id", "dst_id"), ("node1", "node2")),
    *(("driver", "rider"), ("userId", "itemId"), ("pilot_id", "plane_id"), ("hund", "katze")),
]
WEIGHTS = ["weight", "score", "price", "total_cost", "Rating", "guete"]
EXTRAS = {
    ("id", "edge_id", "eventId", "index", "Unnamed: 0"): lambda rng, row: row,
    ("offer_id", "uuid"): lambda rng, row: f"o{rng.getrandbits(40):x}",
    ("zone_id", "batch"): lambda rng, row: rng.randrange(3),
    ("timestamp", "ts", "seen"): lambda rng, row: 1_772_000_000 + rng.randrange(10**6),
    ("created_at", "date", "wann"): lambda rng, row: pd.Timestamp(2026, 3, 1 + rng.randrange(28)),
    ("label", "type", "city"): lambda rng, row: rng.choice(["red", "green", "blue"]),
    ("distance", "amount"): lambda rng, row: rng.randrange(1000) / 8,
}


def edges_of(rng, text, whole):
    left, right = ("p{}".format, "q{}".format) if text else (int, lambda number: number + 10)
    pairs = rng.sample([(left(u), right(v)) for u in range(6) for v in range(6)], ROWS)
    return [(u, v, rng.randrange(2, 99) + (0 if whole else rng.choice([0.25, 0.5]))) for u, v in pairs]


def optimum(edges):
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    return sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))


def table_of(rng):
    """A table, the weight of its best matching, and the names of its ids and weight.

    No reader can tell whole weights from ids once names and order are gone, so they keep their place. Nor
    can it prefer a weight of an unknown name to `distance`, so those two do not meet.
    """
    shuffled = rng.random() < 0.6
    edges = edges_of(rng, text=rng.random() < 0.5, whole=not shuffled and rng.random() < 0.5)
    names = [*rng.choice(IDS), rng.choice(WEIGHTS)]
    frame = pd.DataFrame(edges, columns=names)
    for spellings in rng.sample(list(EXTRAS)[: -1 if "guete" in names else None], rng.randrange(4)):
        values = [EXTRAS[spellings](rng, row) for row in range(ROWS)]
        frame.insert(rng.choice([0, frame.shape[1]]), rng.choice(spellings), values)
    if shuffled:
        frame = frame[rng.sample(list(frame), frame.shape[1])]
    return frame, optimum(edges), names


def graph_of(frame, names):
    return nx.from_pandas_edgelist(frame, names[0], names[1], edge_attr=True)


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def read_back(frame, path):
    frame.to_csv(path)
    pd.read_csv(path).to_csv(path, index=False)


# Each writes to the path and returns None, or returns the source itself.
WAYS = {
    "csv": lambda frame, names, path: frame.to_csv(path, index=False),
    "csv with an index": lambda frame, names, path: frame.to_csv(path),
    "csv read back": lambda frame, names, path: read_back(frame, path),
    "csv without names": lambda frame, names, path: frame.to_csv(path, index=False, header=False),
    "tsv with only an index": lambda frame, names, path: frame.to_csv(path, sep="\t", header=False),
    "decimal commas": lambda frame, names, path: frame.to_csv(path, sep=";", decimal=",", index=False),
    "xlsx": lambda frame, names, path: frame.to_excel(path, engine="openpyxl"),
    "json lines": lambda frame, names, path: frame.to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
    **{
        f"json {orient}": lambda frame, names, path, orient=orient: frame.rename_axis("row_number").to_json(
            path, orient=orient, date_format="iso"
        )
        for orient in ("records", "columns", "index", "split", "table", "values")
    },
    "parquet with an index": lambda frame, names, path: frame.to_parquet(path, index=True),
    "parquet indexed by ids": lambda frame, names, path: frame.set_index(names[:2]).to_parquet(path),
    "arrow csv": lambda frame, names, path: pyarrow.csv.write_csv(arrow(frame), path),
    "arrow parquet": lambda frame, names, path: pyarrow.parquet.write_table(arrow(frame), path),
    "arrow table": lambda frame, names, path: arrow(frame),
    "data frame": lambda frame, names, path: frame,
    "frame indexed by ids": lambda frame, names, path: frame.set_index(names[:2]),
    "dict of lists": lambda frame, names, path: frame.to_dict("list"),
    "list of tuples": lambda frame, names, path: list(frame.itertuples(index=False, name=None)),
    "numpy records": lambda frame, names, path: frame.to_records(index=False),
    "numpy array": lambda frame, names, path: frame.to_numpy(),
    "numpy text": lambda frame, names, path: np.savetxt(path, frame.to_numpy(), fmt="%s", delimiter=","),
    "networkx graph": lambda frame, names, path: graph_of(frame, names),
    "networkx frame": lambda frame, names, path: nx.to_pandas_edgelist(graph_of(frame, names)),
    "networkx text": lambda frame, names, path: nx.write_edgelist(
        graph_of(frame, names), path, data=names[2:]
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_no_way_of_saving_is_silently_misread(way, tmp_path, recwarn):
    right = 0
    for case in range(CASES):
        frame, best, names = table_of(random.Random(f"{way} {case}"))
        path = tmp_path / f"{case}{'.xlsx' * (way == 'xlsx')}"
        source = WAYS[way](frame, names, path)
        recwarn.clear()
        try:
            result = matchstream.solve(path if source is None else source, epsilon=1e-4)
        except matchstream.InputError as error:
            told = [str(error)]
        else:
            if result.weight == best:
                right += 1
                continue
            told = [str(warning.message) for warning in recwarn if warning.category is UserWarning]
        assert any(map(OPTION.search, told)), f"case {case}: {told}\n{frame.head(3).to_string()}"
    assert right >= CASES // 8, "it is no virtue to refuse everything"
