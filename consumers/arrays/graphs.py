"""Reads graphs that are held as Python objects: those of NetworkX, and dicts of neighbours or of pairs."""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace
from itertools import islice
from numbers import Integral
from threading import Event
from typing import Any

from consumers.arrays.libraries import is_from
from consumers.arrays.records import neighbour_edges, read_records
from consumers.arrays.tables import is_familiar, read_columns, read_named
from consumers.arrays.values import Rows
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.ids import canonical_id

_VIEWS = "networkx.classes.reportviews"
_SIDE = "bipartite"  # the attribute of a node, 0 or 1


def is_networkx(source: object) -> bool:
    """Whether it is a graph of NetworkX, or a view of one's edges."""
    return is_from("networkx", source, "Graph") or is_from(_VIEWS, source, "OutEdgeView", "OutEdgeDataView")


def read_networkx(source: Any, options: ReadOptions, bipartite: bool, closed: Event) -> Rows:
    """`G.edges` stands for the graph. A view of some data, `G.edges(data=...)`, gives only that data."""
    graph = source if is_from("networkx", source, "Graph") else getattr(source, "_viewer", source)._graph
    kind = f"NetworkX {type(graph).__name__}"
    if not graph.is_directed():
        options.refuse_undirected(f"a {kind}")
    edges: Iterable[Any] = graph.edges(data=True)
    if is_from(_VIEWS, source, "OutEdgeDataView"):
        edges = (edge[:2] + edge[3:] for edge in source) if getattr(source, "keys", False) else source
    sides = _sides(graph) if bipartite else None
    _check_nodes(graph, sides)
    edges = edges if sides is None else _oriented(edges, sides)
    rows = read_records(edges, kind, options, closed, ordered=True)
    if options.signed:
        _warn_of_isolated(rows, (node for node, neighbours in graph.degree if not neighbours))
    return rows


def _warn_of_isolated(rows: Rows, nodes: Iterable[Any]) -> None:
    for node in islice(nodes, 1):
        doubt = (
            f"a node without edges, such as {node!r:.80}, has no minimum and does not count as unmatched, "
            "unless --capacities lists it"
        )
        rows.traits = replace(rows.traits, warnings=(*rows.traits.warnings, doubt))


def _sides(graph: Any) -> Mapping[Any, Any] | None:
    """The side of each node. None for a directed graph that marks none: its edges lead from left to right."""
    sides = {node: side for node, side in graph.nodes(data=_SIDE) if side is not None}
    if not sides and graph.is_directed():
        return None
    for node, neighbours in graph.degree:
        if neighbours and sides.get(node) not in (0, 1):
            raise InputError(
                f"the node {node!r:.80} has no side: give each node the attribute {_SIDE!r}, "
                "0 for the left and 1 for the right, or leave out --bipartite"
            )
    return sides


def _check_nodes(graph: Any, sides: Mapping[Any, Any] | None) -> None:
    """Each node that has an edge must be an id, and no other node's."""
    remedy = "relabel the nodes, as networkx.convert_node_labels_to_integers does"
    for node, neighbours in graph.degree:
        if not neighbours:
            continue
        if isinstance(node, bool) or not isinstance(node, str | Integral):
            raise InputError(
                f"the node {node!r:.80} is a {type(node).__name__}, not an integer or a string: {remedy}"
            )
        twin = None if isinstance(node, str) else str(canonical_id(int(node)))
        if twin in graph and graph.degree(twin) and (sides is None or sides[twin] == sides[node]):
            raise InputError(f"the nodes {twin} and {twin!r} would be one vertex: {remedy}")


def _oriented(edges: Iterable[Any], sides: Mapping[Any, Any]) -> Iterator[tuple[Any, ...]]:
    for u, v, *data in edges:
        if sides[u] == sides[v]:
            raise InputError(
                f"the edge between {u!r:.80} and {v!r:.80} lies within one side: "
                f"correct their attribute {_SIDE!r}, or leave out --bipartite"
            )
        yield (v, u, *data) if sides[u] else (u, v, *data)


def read_mapping(source: Mapping[Any, Any], options: ReadOptions, bipartite: bool, closed: Event) -> Rows:
    """A dict from pairs to weights, from vertices to their neighbours, or from names to columns."""
    if not source or isinstance(next(iter(source)), tuple):
        return read_records(source.items(), "dict of pairs", options, closed)
    values = source.values()
    if not any(isinstance(value, Mapping | Set) for value in values) and not _has_weighted_lists(values):
        return read_named(source, options)
    if all(isinstance(value, Mapping) for value in values):  # perhaps from DataFrame.to_dict
        first = next(iter(values))
        if _is_table(source, first) and all(value.keys() == first.keys() for value in values):
            columns = [[column[row] for row in first] for column in values]
            return read_columns("dict of columns", list(source), columns, options)
        if _is_table(first, source) and all(value.keys() == first.keys() for value in values):
            return read_records(values, "dict of rows", options, closed)
    rows = read_records(neighbour_edges(source.items()), "dict of neighbours", options, closed, ordered=True)
    if options.signed and bipartite:  # in one set, another's neighbours may name it
        _warn_of_isolated(rows, (node for node, neighbours in source.items() if not neighbours))
    if bipartite and len(rows) and _is_mirrored(source):
        doubt = (
            "the dict lists each edge from both ends, so with --bipartite each vertex is on both sides: "
            "keep only the keys of the left side, or leave out --bipartite"
        )
        rows.traits = replace(rows.traits, warnings=(*rows.traits.warnings, doubt))
    return rows


def _has_weighted_lists(values: Iterable[Any]) -> bool:
    """Whether they are lists of (neighbour, weight), which cannot be columns."""
    return all(
        isinstance(value, list) and (not value or isinstance(value[0], tuple)) for value in values
    ) and any(values)


def _is_table(names: Iterable[Any], rows: Iterable[Any]) -> bool:
    """Whether these are the usual names of columns, and those the numbers of rows."""
    if not all(isinstance(name, str) for name in names) or not all(isinstance(row, int) for row in rows):
        return False
    return sum(map(is_familiar, names)) >= 2


def _is_mirrored(source: Mapping[Any, Any]) -> bool:
    return all(u != v and u in source.get(v, ()) for u, v, *_ in neighbour_edges(source.items()))
