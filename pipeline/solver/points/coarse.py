"""A smaller problem, with one point for several near or equal ones, and a start from its answer.

Nothing here bears on the bound: any prices, and any valid matching, will do as a start.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import distinct, greedy, loads_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Task, Vertices
from pipeline.solver.points.graph import PointGraph
from pipeline.solver.points.space import ARC, Metric, Space, distance
from pipeline.solver.points.tree import CLUSTER, tree_order
from state.edges import Edges, Matching
from state.kernels import kernel

_MANY_EQUAL = 0.25  # the share of the points that repeat another
_SITES_APART = 16  # times the median step between neighbours: a longer mean step shows that points form sites
_SMALLEST_SITES = 8  # points, on average; smaller sites are left to `coarsened`
_OUTLYING = 0.01  # the share of the points, at each end of an axis, that does not count toward their width
_REACH = 4  # widths, beyond which a point is a far outlier
_SAMPLE = 2048  # points from which the width is estimated
_LARGEST_CAPACITY = 2**31  # so that sums of capacities cannot overflow


class Coarse(NamedTuple):
    """Its vertex i stands for the vertices `members[first[i] : end[i]]`."""

    graph: PointGraph
    vertices: Vertices
    first: NDArray[np.int64]
    end: NDArray[np.int64]
    members: NDArray[np.int64]

    def inherited(self, prices: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each member at the price of the vertex that stands for it."""
        order, inherited = np.argsort(self.first), np.empty(len(self.members))
        inherited[self.members] = np.repeat(prices[order], (self.end - self.first)[order])
        return inherited


def merged(graph: PointGraph, vertices: Vertices) -> Coarse | None:
    """One vertex for all equal points of a run, if many are equal. A pair of those may be used many times."""
    space = graph.space
    columns = (*space.coordinates.T, space.group, space.side)
    # Tree order puts most equal points side by side, so this spares the sort where there are few.
    if np.mean(_steps(space) == 0) < _MANY_EQUAL:
        return None
    members = np.lexsort(columns)
    first = np.flatnonzero(
        np.concatenate([[True], np.any([np.diff(each[members]) != 0 for each in columns], axis=0)])
    )
    if len(first) > (1 - _MANY_EQUAL) * graph.size:
        return None
    capacity = np.add.reduceat(np.minimum(vertices.capacity[members], _LARGEST_CAPACITY), first)
    return _in_tree_order(graph, vertices, members, first, space.coordinates[members[first]], capacity)


def nearly_merged(graph: PointGraph, vertices: Vertices) -> Coarse | None:
    """As `merged`, for points that lie in tight clusters. A cluster that the tree cuts gives several."""
    space, starts = graph.space, graph.space.runs()[:-1]
    steps = _steps(space)
    within = np.delete(steps, starts[1:] - 1)
    if not (len(within) and within.mean() > _SITES_APART * np.median(within)):
        return None
    first = np.union1d(starts, np.flatnonzero(steps > within.mean()) + 1)
    if len(first) > graph.size // _SMALLEST_SITES:
        return None
    capacity = np.add.reduceat(np.minimum(vertices.capacity, _LARGEST_CAPACITY), first)
    return _in_tree_order(graph, vertices, np.arange(graph.size), first, _centroids(space, first), capacity)


def _steps(space: Space) -> NDArray[np.float64]:
    """The Manhattan distance from each point to the next."""
    differences = np.diff(space.coordinates, axis=0)
    return np.abs(differences, out=differences).sum(axis=1)


def _drawn_in(space: Space) -> Space:
    """With far outliers moved nearer. One would drag its centroid so far that no other cost mattered."""
    points = space.coordinates
    low, high = np.quantile(points[:: 1 + len(points) // _SAMPLE], [_OUTLYING, 1 - _OUTLYING], axis=0)
    reach = _REACH * (high - low).max()
    if not reach or ((points.min(axis=0) >= low - reach) & (points.max(axis=0) <= high + reach)).all():
        return space
    return space._replace(coordinates=points.clip(low - reach, high + reach))


def _centroids(space: Space, first: NDArray[np.int64]) -> NDArray[np.float64]:
    """Of the consecutive points that start at each of `first`."""
    centroids = np.add.reduceat(space.coordinates, first) / np.diff(first, append=len(space.group))[:, None]
    if space.metric.kind != ARC:
        return centroids
    lengths = np.sqrt(np.square(centroids).sum(axis=1, keepdims=True))
    return np.where(lengths > 0.5, centroids / np.maximum(lengths, 0.5), space.coordinates[first])


def coarsened(graph: PointGraph, vertices: Vertices) -> Coarse:
    """Centroids. Each run's capacities add up to the same share of what they were, so balance is kept."""
    space, runs = graph.space, graph.space.runs()
    run_start = np.repeat(runs[:-1], np.diff(runs))
    first = np.flatnonzero((np.arange(graph.size) - run_start) % CLUSTER == 0)
    end = np.append(first[1:], graph.size)
    before = np.concatenate([[0], np.cumsum(np.minimum(vertices.capacity, _LARGEST_CAPACITY))])
    earlier, later = (-((before[run_start[first]] - before[at]) // CLUSTER) for at in (first, end))
    capacity = np.maximum(later - earlier, 1)
    centroids = _centroids(_drawn_in(space), first)
    return _in_tree_order(graph, vertices, np.arange(graph.size), first, centroids, capacity)


def _in_tree_order(
    graph: PointGraph,
    vertices: Vertices,
    members: NDArray[np.int64],
    first: NDArray[np.int64],
    places: NDArray[np.float64],
    capacity: NDArray[np.int64],
) -> Coarse:
    leader, end = members[first], np.append(first[1:], graph.size)
    space = graph.space._replace(
        coordinates=places, group=graph.space.group[leader], side=graph.space.side[leader]
    )
    order = tree_order(space)
    smaller = PointGraph(space._replace(coordinates=places[order]), graph.max_cost)
    units = Vertices(space.side, vertices.hash[leader[order]], capacity[order])
    return Coarse(smaller, units, first[order], end[order], members)


def shared_out(
    space: Space, sites: Coarse, matching: Matching, capacity: NDArray[np.int64], most: int
) -> Edges:
    """The uses of each pair of merged vertices, dealt to their members in turn."""
    u, v = _deal(matching, sites.first.copy(), sites.end, capacity[sites.members], most)
    return space.edges(sites.members[u], sites.members[v])


def distortion(sites: Coarse, edges: Edges) -> float:
    """How far some edges' costs are from those between their sites, as a share of their total."""
    site = sites.inherited(np.arange(sites.graph.size, dtype=np.float64)).astype(np.int32)
    error = np.abs(sites.graph.space.edges(site[edges.u], site[edges.v]).weight - edges.weight).sum()
    return float(error / total) if (total := -edges.weight.sum()) else np.inf


def refined_prices(
    space: Space, coarse: Coarse, prices: NDArray[np.float64], edges: Edges, floor: float
) -> NDArray[np.float64]:
    """The least price at which each vertex would cover its centroid's edges, were they its own."""
    points = np.concatenate([space.coordinates, coarse.graph.space.coordinates])
    refined = np.full(len(space.group), floor)
    _cover(points, space.metric, edges, coarse.first, coarse.end, prices, refined)
    return refined


def children(space: Space, coarse: Coarse, solution: Solution) -> Edges:
    """For each pair of centroids, a cheap matching between the vertices that they stand for."""
    pairs = solution.matching.edges
    ends = np.empty((2, CLUSTER * pairs.size), np.int32)
    size = _pair_children(space.coordinates, space.metric, pairs, coarse.first, coarse.end, ends)
    return space.edges(*ends[:, :size])


def full_matching(task: Task, graph: PointGraph, vertices: Vertices, wanted: Edges) -> Matching:
    """What fits of some edges, and then what is left of each run with what is left of its partners.

    Unless some pairs are not allowed or both sides have capacities, no matching has more pairs.
    """
    first = _fitting(task, vertices, graph.allowed(wanted))
    room = vertices.capacity - loads_of(first, vertices.size)
    u, v = _in_turn(graph.space.runs(), graph.space.facing(), room, task.edge_capacity or 1)
    return _fitting(task, vertices, Edges.join([first.edges, graph.allowed(graph.space.edges(u, v))]))


def _fitting(task: Task, vertices: Vertices, edges: Edges) -> Matching:
    edges = distinct([edges], vertices.size)
    counts = greedy(edges.u, edges.v, np.array(task.pair_capacity(edges)), vertices.capacity.copy())
    return Matching(edges.take(counts > 0), counts[counts > 0])


@kernel()
def _in_turn(
    runs: NDArray[np.int64], facing: NDArray[np.int64], room: NDArray[np.int64], most: int
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each vertex with room takes the next partners with room, going round their run."""
    us, vs = [np.int32(0) for _ in range(0)], [np.int32(0) for _ in range(0)]
    for own, far in enumerate(facing):
        if far < own:
            continue
        queue = np.flatnonzero(room[runs[far] : runs[far + 1]]) + runs[far]
        head, waiting = 0, len(queue)
        for u in range(runs[own], runs[own + 1]):
            for _ in range(waiting):
                if not room[u]:
                    break
                v = queue[head % len(queue)]
                head, waiting = head + 1, waiting - 1
                if v > u:
                    amount = min(room[u], room[v], most)
                    room[u], room[v] = room[u] - amount, room[v] - amount
                    us.append(np.int32(u))
                    vs.append(np.int32(v))
                    if room[v]:
                        queue[(head + waiting) % len(queue)] = v
                        waiting += 1
    return np.array(us), np.array(vs)


@kernel()
def _deal(
    matching: Matching, head: NDArray[np.int64], end: NDArray[np.int64], room: NDArray[np.int64], most: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pairs of places among the members. `head` is each merged vertex's first member with room."""
    pairs, counts = matching
    us, vs = [0 for _ in range(0)], [0 for _ in range(0)]
    for row, count in enumerate(counts):
        a, b = pairs.u[row], pairs.v[row]
        for u in range(head[a], end[a]):
            for v in range(head[b], end[b]):
                if not count or not room[u]:
                    break
                amount = min(count, room[u], room[v], most)
                count, room[u], room[v] = count - amount, room[u] - amount, room[v] - amount
                head[b] += v == head[b] and not room[v]
                if amount:
                    us.append(u)
                    vs.append(v)
            head[a] += u == head[a] and not room[u]
            if not count:
                break
    return np.array(us), np.array(vs)


@kernel(allocates=False)
def _cover(
    points: NDArray[np.float64],
    metric: Metric,
    edges: Edges,
    first: NDArray[np.int64],
    end: NDArray[np.int64],
    prices: NDArray[np.float64],
    refined: NDArray[np.float64],
) -> None:
    for row in range(len(edges.u)):
        for near, far in ((edges.u[row], edges.v[row]), (edges.v[row], edges.u[row])):
            for vertex in range(first[near], end[near]):
                need = -distance(points, metric, vertex, len(refined) + far) - prices[far]
                refined[vertex] = max(refined[vertex], need)


@kernel(allocates=False)
def _pair_children(
    points: NDArray[np.float64],
    metric: Metric,
    pairs: Edges,
    first: NDArray[np.int64],
    end: NDArray[np.int64],
    ends: NDArray[np.int32],
) -> int:
    """Pairs them in order, and then swaps partners while that is cheaper."""
    us, vs, size = ends[0], ends[1], 0
    for row in range(len(pairs.u)):
        a, b, start = pairs.u[row], pairs.v[row], size
        for at in range(min(end[a] - first[a], end[b] - first[b])):
            us[size], vs[size] = first[a] + at, first[b] + at
            size += 1
        for i in range(start, size):
            for j in range(i + 1, size):
                gain = 0.0
                for u, v, sign in ((i, i, 1), (j, j, 1), (i, j, -1), (j, i, -1)):
                    gain += sign * distance(points, metric, us[u], vs[v])
                if gain > 0:
                    vs[i], vs[j] = vs[j], vs[i]
    return size
