"""Answers questions about one served result. All of it is for a thread other than the event loop's."""

import io
import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from consumers.ids import Ids
from pipeline.explain import Explainer, PairRows
from pipeline.problem import MAX_WEIGHT, MIN_COST
from pipeline.results.certificate import Certificate, Uses
from pipeline.results.matching_writer import CSV_HEADER, write_matching
from pipeline.service.archive import two_proofs
from pipeline.service.served import Evidence, Pairs, Served
from pipeline.solver.graph import matching_of
from state.edges import Edges, Matching
from state.names import Names
from state.proof import FurtherProofs, Proof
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
    found.sort(key=lambda vertex: names.side[vertex])
    return [asdict(_explainer(served).explanation(vertex), dict_factory=_strict) for vertex in found]


def _canonical(pairs: Pairs) -> tuple[Names, Matching]:
    matched = np.zeros(pairs.names.size, np.bool_)
    matched[pairs.u] = matched[pairs.v] = True
    table = VertexTable(pairs.names)
    order = table.sort(matched)
    number = np.empty(pairs.names.size, np.int32)
    number[order] = np.arange(len(order))
    edges = Edges.of(number[pairs.u], number[pairs.v], pairs.weight)
    return table.names, matching_of(edges, pairs.count)


def _explainer(served: Served) -> Explainer:
    problem, nothing = served.summary["problem"], Matching.empty()
    evidence = served.evidence or Evidence((Proof.of(served.prices),), Edges.empty(), nothing, nothing)
    proof, more = two_proofs(evidence.proofs)
    held, locked = (Uses(edges.u, edges.v, count) for edges, count in (evidence.held, evidence.locked))
    further = FurtherProofs(more=more)
    certificate = Certificate(
        served.pairs.names, proof, served.capacity, evidence.retained, further, held, locked
    )
    objective = problem.get("objective", MAX_WEIGHT)
    return Explainer(
        certificate, partial(_pairs_of, served.pairs, objective), problem["bipartite"], objective
    )


def _pairs_of(pairs: Pairs, objective: str, vertex: int) -> PairRows:
    """The best first."""
    _, u, v, weight, count = pairs
    rows = np.flatnonzero((u == vertex) | (v == vertex))
    rows = rows[np.argsort(weight[rows] if objective == MIN_COST else -weight[rows], kind="stable")]
    others = np.where(u[rows] == vertex, v[rows], u[rows])
    return list(zip(others.tolist(), weight[rows].tolist(), count[rows].tolist(), strict=True))


def _strict(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in items
    }
