"""The sink of a pass over points. It is given no edges, and searches for them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import EdgeSink, PassSummary, Vertices
from pipeline.solver.points.graph import PointGraph
from pipeline.solver.points.shortlists import Query
from state.edges import Edges


class PartnerSearch(EdgeSink):
    """A sink that finds its own edges, for the prices and then for a claim, if there is one."""

    def __init__(self, graph: PointGraph, threads: int) -> None:
        self._graph, self._threads = graph, threads
        self._asked: list[tuple[Query, NDArray[np.int64], NDArray[np.float64], int]] = []
        self._found: list[PassSummary] = []

    def ask(self, query: Query, lengths: NDArray[np.int64], bars: NDArray[np.float64], room: int) -> None:
        """Look for so many partners of each vertex, with values below its bar, and keep `room` edges."""
        self._asked.append((query, lengths, bars, room))

    @property
    def edges_held(self) -> int:
        return sum(edges.size for found in self._found for edges in found.edges)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for found in self._found for edges in found.edges for column in edges)

    def steps(self) -> Iterator[float]:
        """Search. Yields the share of the pass that each step has made."""
        for query, lengths, bars, room in self._asked:
            edges, violation = [Edges.empty()], np.empty(self._graph.size)
            self._found.append(PassSummary(self._graph.pairs, edges, violation))
            for share, lists in self._graph.best_edges(query, lengths, bars, self._threads):
                if lists is not None:
                    violation[lists.first : lists.first + len(lists.bar)] = lists.violation(query)
                    edges.append(lists.edges())
                yield share / len(self._asked)
            if lengths.sum() > room:  # too little for one edge at each vertex: keep the most violated
                every = Edges.join(edges)
                edges[:] = [every.take(np.argsort(-violation[every.u], kind="stable")[: max(room, 0)])]

    def take(self, vertices: Vertices, edges: Edges) -> None:
        raise TypeError("a search takes no edges")

    def summary(self, vertices: Vertices) -> PassSummary:
        (first, *claims), self._found = self._found, []
        return first._replace(second=claims[0] if claims else None)
