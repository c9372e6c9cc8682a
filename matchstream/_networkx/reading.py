"""Reads a NetworkX graph as numbered edges. NotImplementedError is how a backend declines a call."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, compress
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import by_pair
from pipeline.solver.optimum.gap import LARGEST_WHOLE
from pipeline.solver.optimum.graphs import LARGEST_WEIGHT
from state.edges import Edges

Neighbours = Mapping[Hashable, Mapping[Hashable, Any]]  # of one node, each with its edge's attributes

_INTEGERS = (int, np.integer)
_FLOATS = (float, np.float32, np.float16, np.bool_)


def neighbours_in(graph: Any) -> dict[Hashable, Neighbours]:
    """Each node's neighbours or, in a directed graph, its successors."""
    # A view filters anew at each reading, and the length of a multigraph's view counts hidden neighbours.
    return {node: own if type(own) is dict else dict(own.items()) for node, own in graph.adjacency()}


def edges_of(lists: list[Neighbours], nodes: list[Hashable], weight: Hashable, least: int = 0) -> Edges:
    """The edges from the first nodes, whose `lists` these are, to later nodes numbered at least `least`."""
    number = {node: at for at, node in enumerate(nodes)}
    u = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.int64))
    v = np.fromiter(map(number.__getitem__, chain.from_iterable(lists)), np.int64)
    kept = (v > u) & (v >= least)
    attributes = compress(chain.from_iterable(own.values() for own in lists), kept.tolist())
    return by_pair(Edges.of(u[kept], v[kept], _as_floats([each.get(weight, 1) for each in attributes])))


def _as_floats(weights: list[Any]) -> NDArray[np.float64]:
    for kind in set(map(type, weights)):
        if issubclass(kind, np.timedelta64) or not issubclass(kind, _INTEGERS + _FLOATS):
            raise NotImplementedError(
                f"matchstream takes integers and floats as weights, not {kind.__name__}"
            )
    too_large = NotImplementedError(
        "matchstream takes no integer weight beyond 2**53, which a float may round"
    )
    try:
        floats = np.array(weights, np.float64)
    except OverflowError:
        raise too_large from None
    for at in np.flatnonzero(~(np.abs(floats) < LARGEST_WHOLE)):
        if isinstance(weights[at], _INTEGERS) and abs(int(weights[at])) > LARGEST_WHOLE:
            raise too_large
        if not abs(floats[at]) <= LARGEST_WEIGHT:
            raise NotImplementedError(f"matchstream takes weights up to {LARGEST_WEIGHT}, not {floats[at]}")
    return floats


def sides_of(graph: Any, top_nodes: Iterable[Hashable] | None) -> tuple[list[Hashable], list[Hashable]]:
    """The sets of `networkx.bipartite.sets`, with its errors, but in an order that no hash decides."""
    top = _coloured(graph) if top_nodes is None else set(top_nodes)
    absent = [node for node in top if node not in graph]
    return [node for node in graph if node in top] + absent, [node for node in graph if node not in top]


def _coloured(graph: Any) -> set[Hashable]:
    """The side of the first node that has a neighbour or, in a directed graph, a successor."""
    if not len(graph):
        raise nx.NetworkXPointlessConcept("Connectivity is undefined for the null graph.")
    queue = [next((node for node in graph if graph[node]), next(iter(graph)))]
    is_top, odd = {queue[0]: len(graph) > 1}, False
    for node in queue:
        side = is_top[node]
        for other in nx.all_neighbors(graph, node):
            if other not in is_top:
                is_top[other] = not side
                queue.append(other)
            elif is_top[other] == side:
                odd = True
    if len(queue) < len(graph):
        raise nx.AmbiguousSolution("Disconnected graph: Ambiguous solution for bipartite sets.")
    if odd:
        raise nx.NetworkXError("Graph is not bipartite.")
    return set(compress(is_top, is_top.values()))
