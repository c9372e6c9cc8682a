"""Hopcroft and Karp's search for bipartite edges of one weight, where an auction's bids would travel far.

The prices are the mean of König's two extreme covers. So they are 0, a half or the whole of the weight.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import Adjacency
from pipeline.solver.in_memory.auction import Side
from pipeline.solver.method import Halt
from state.kernels import kernel

_UNREACHED = -1


def enlarge(graph: Adjacency, left: Side, right: Side, weight: float, halt: Halt) -> bool:
    """Make the matching a largest one. Returns False if it was halted first, after at least one phase."""
    size = len(left.mate)
    depth, queue, cursor = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int64)
    left.weight[left.members] = right.weight[right.members] = weight
    while _layer(graph, left, right, depth, queue):
        _augment(graph, left, right, depth, queue, cursor)
        if halt[0]:
            return False
        left, right = right, left  # searches from the two sides by turns need fewer phases
    return True


def cover(graph: Adjacency, left: Side, right: Side, weight: float, largest: bool) -> None:
    """Prices that cover every edge. If the matching is a `largest` one, they add up to its weight."""
    depth, queue = np.empty((2, len(left.mate)), np.int32)
    left.price[left.members] = right.price[right.members] = weight / 2
    for own, far in ((left, right), (right, left)) if largest else ():
        _layer(graph, own, far, depth, queue)
        reached = own.members[depth[own.members] != _UNREACHED]
        mates = own.mate[reached]
        own.price[reached], far.price[mates[mates >= 0]] = 0, weight


@kernel(allocates=False)
def _layer(
    graph: Adjacency, own: Side, far: Side, depth: NDArray[np.int32], queue: NDArray[np.int32]
) -> bool:
    """Give each vertex its distance from a free one along alternating paths. True if one can augment."""
    tail, reaches = 0, False
    for vertex in own.members:
        depth[vertex], queue[tail] = 0 if own.mate[vertex] < 0 else _UNREACHED, vertex
        tail += own.mate[vertex] < 0
    head = 0
    while head < tail:
        vertex = queue[head]
        head += 1
        for at in range(graph.start[vertex], graph.start[vertex + 1]):
            onward = far.mate[np.uint32(graph.other[np.uint64(at)])]
            if onward < 0:
                reaches = True
            elif depth[np.uint32(onward)] == _UNREACHED:
                depth[onward], queue[tail] = depth[vertex] + 1, onward
                tail += 1
    return reaches


@kernel(allocates=False)
def _augment(
    graph: Adjacency,
    own: Side,
    far: Side,
    depth: NDArray[np.int32],
    path: NDArray[np.int32],
    cursor: NDArray[np.int64],
) -> None:
    """Along disjoint paths that go one layer deeper at each step. They need not be the shortest."""
    for root in own.members:
        if depth[root]:
            continue
        top, path[0], cursor[0] = 0, root, graph.start[root]
        while top >= 0:
            if cursor[top] == graph.start[path[top] + 1]:
                top -= 1
                continue
            other = graph.other[cursor[top]]
            cursor[top] += 1
            onward = far.mate[other]
            if onward < 0:
                for step in range(top + 1):
                    other = graph.other[cursor[step] - 1]
                    own.mate[path[step]], far.mate[other] = other, path[step]
                break
            if depth[onward] == top + 1:
                top, depth[onward] = top + 1, _UNREACHED
                path[top], cursor[top] = onward, graph.start[onward]
