"""NetworkX's matching functions, with its parameters, conventions, errors and types of result."""

from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import numpy as np

from matchstream._assignment import INFEASIBLE
from matchstream._interpreted import interpreting
from matchstream._networkx.reading import edges_of, neighbours_in, sides_of
from pipeline.solver.graph import by_pair, renumbered
from pipeline.solver.optimum import graphs
from state.edges import Edges

Pairs = set[tuple[Hashable, Hashable]]
Partners = dict[Hashable, Hashable]


@interpreting()
def max_weight_matching(G: Any, maxcardinality: bool = False, weight: Hashable = "weight") -> Pairs:
    """The heaviest matching or, with `maxcardinality`, the heaviest of those with the most pairs."""
    nodes, edges = _whole(G, weight)
    if maxcardinality:
        best = graphs.heaviest_of_largest(edges, len(nodes))
    elif edges.weight.max(initial=0) > 0:
        best = graphs.heaviest(edges, len(nodes))
    else:  # only then does NetworkX match edges of weight 0
        best = graphs.heaviest_of_largest(edges.take(edges.weight == 0), len(nodes))
    return set(_pairs(best, nodes))


@interpreting()
def min_weight_matching(G: Any, weight: Hashable = "weight") -> Pairs:
    """The lightest of the matchings with the most pairs."""
    nodes, edges = _whole(G, weight)
    return set(_pairs(graphs.heaviest_of_largest(edges._replace(weight=-edges.weight), len(nodes)), nodes))


@interpreting()
def hopcroft_karp_matching(G: Any, top_nodes: Iterable[Hashable] | None = None) -> Partners:
    """A bipartite matching with the most pairs."""
    neighbours = neighbours_in(G)
    top, bottom = sides_of(G, top_nodes)
    lists, nodes, among = [neighbours[node] for node in top], top + bottom, set(top)
    for node, own in zip(top, lists, strict=True):
        if not among.isdisjoint(own):
            raise KeyError(f"top_nodes has {node!r} and one of its neighbours")
    edges = edges_of(lists, nodes, weight=object())  # which no edge has
    return _partners(graphs.largest(edges, len(top), len(nodes)), nodes)


@interpreting()
def minimum_weight_full_matching(
    G: Any, top_nodes: Iterable[Hashable] | None = None, weight: Hashable = "weight"
) -> Partners:
    """The lightest bipartite matching that leaves no node of the smaller side free."""
    neighbours = neighbours_in(G)
    if G.is_multigraph():
        raise NotImplementedError("matchstream does not choose among the parallel edges of a multigraph")
    top, bottom = sides_of(G, top_nodes)
    if not top:
        raise nx.NetworkXError("row_order is empty list")
    nodes = top + bottom
    edges = edges_of([neighbours.get(node, {}) for node in top], nodes, weight, least=len(top))
    if len(bottom) < len(top):
        numbers = np.roll(np.arange(len(nodes), dtype=np.int32), len(top))
        nodes, edges = bottom + top, by_pair(renumbered(edges, numbers))
    best = graphs.heaviest_full(edges._replace(weight=-edges.weight), min(len(top), len(bottom)), len(nodes))
    if best is None:
        raise ValueError(INFEASIBLE)
    return _partners(best, nodes)


def _whole(graph: Any, weight: Hashable) -> tuple[list[Hashable], Edges]:
    neighbours = neighbours_in(graph)
    nodes = list(neighbours)
    return nodes, edges_of(list(neighbours.values()), nodes, weight)


def _pairs(best: graphs.Optimum, nodes: list[Hashable]) -> list[tuple[Hashable, Hashable]]:
    if not best.is_proven():
        raise NotImplementedError("rounding kept matchstream from proving its matching optimal")
    return [(nodes[u], nodes[v]) for u, v in zip(best.pairs.u.tolist(), best.pairs.v.tolist(), strict=True)]


def _partners(best: graphs.Optimum, nodes: list[Hashable]) -> Partners:
    pairs = _pairs(best, nodes)
    return dict(pairs) | {v: u for u, v in pairs}
