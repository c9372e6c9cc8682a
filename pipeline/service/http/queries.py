"""Answers questions about one served result. All of it is for a thread other than the event loop's."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from consumers.ids import Ids
from pipeline.problem import MIN_COST
from pipeline.results.matching_writer import CSV_HEADER, write_matching
from pipeline.service.served import Pairs, Served
from pipeline.solver.graph import matching_of
from state.edges import Edges, Matching
from state.names import Names
from state.vertices import VertexTable

CHUNK_PAIRS = 16_384


def matching_chunks(pairs: Pairs, format: str) -> Iterator[bytes]:
    """The bytes of matching.csv or matching.jsonl, in pieces. There is always a first."""
    names, matching = _canonical(pairs)
    for start in range(0, max(matching.edges.size, 1), CHUNK_PAIRS):
        rows, file = slice(start, start + CHUNK_PAIRS), io.BytesIO()
        write_matching(file, names, Matching(matching.edges.take(rows), matching.count[rows]), format)
        yield file.getvalue().removeprefix(CSV_HEADER) if start else file.getvalue()


def vertices_named(served: Served, text: str) -> list[dict[str, Any]]:
    """The live vertices whose id is spelled so: none, one, or one on each side."""
    names = served.pairs.names
    candidates = np.flatnonzero((names.key == Ids.of([text]).keys[0]) & served.alive)
    found = [vertex for vertex in candidates.tolist() if str(names.id_of(vertex)) == text]
    return [_described(served, vertex) for vertex in sorted(found, key=lambda vertex: names.side[vertex])]


def _canonical(pairs: Pairs) -> tuple[Names, Matching]:
    matched = np.zeros(pairs.names.size, np.bool_)
    matched[pairs.u] = matched[pairs.v] = True
    table = VertexTable(pairs.names)
    order = table.sort(matched)
    number = np.empty(pairs.names.size, np.int32)
    number[order] = np.arange(len(order))
    edges = Edges.of(number[pairs.u], number[pairs.v], pairs.weight)
    return table.names, matching_of(edges, pairs.count)


def _described(served: Served, vertex: int) -> dict[str, Any]:
    names, u, v, weight, count = served.pairs
    rows = np.flatnonzero((u == vertex) | (v == vertex))
    sign = 1 if served.summary["problem"].get("objective") == MIN_COST else -1  # the best come first
    rows = rows[np.argsort(sign * weight[rows], kind="stable")]
    others = np.where(u[rows] == vertex, v[rows], u[rows])
    partners = zip(others.tolist(), weight[rows].tolist(), count[rows].tolist(), strict=True)
    price = float(served.prices[vertex])
    return {
        "id": names.id_of(vertex),
        "side": ("left", "right")[names.side[vertex]] if served.summary["problem"]["bipartite"] else None,
        "price": price if math.isfinite(price) else None,
        "capacity": int(served.capacity[vertex]),
        "partners": [{"id": names.id_of(other), "weight": w, "count": n} for other, w, n in partners],
    }
