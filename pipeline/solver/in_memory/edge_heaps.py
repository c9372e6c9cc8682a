"""A heap of some of each vertex's edges, the greatest value on top.

A vertex with few edges builds its heap afresh each time, in a place that they all share. A *hub* has a place
of its own, and keeps its heap, so that it need not look at all its edges to move a few units.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import Adjacency
from state.kernels import kernel

ENTRY = np.dtype([("value", "f8"), ("weight", "f8"), ("other", "i4"), ("row", "i4")])
UNBUILT = -1
_HUB = 128  # edges


class Heaps(NamedTuple):
    """Vertex v's heap is the `size[v]` entries from `first[v]` on."""

    entries: NDArray[np.void]
    first: NDArray[np.int64]  # 0 unless it is a hub
    size: NDArray[np.int64]  # or UNBUILT

    @classmethod
    def of(cls, graph: Adjacency) -> "Heaps":
        """None is built yet."""
        degree = np.diff(graph.start)
        own = degree * (degree > _HUB)
        first = (_HUB + np.cumsum(own) - own) * (own > 0)
        return cls(np.empty(_HUB + own.sum(), ENTRY), first, np.full(len(degree), UNBUILT))


@kernel(inline=True)
def write(entries: NDArray[np.void], at: int, value: float, weight: float, other: int, row: int) -> None:
    """Set an entry."""
    entry = entries[np.uint64(at)]
    entry["value"], entry["weight"], entry["other"], entry["row"] = value, weight, other, row


@kernel(allocates=False)
def sink(entries: NDArray[np.void], first: int, size: int, at: int) -> None:
    """Move an entry down to where its value belongs."""
    entry = entries[np.uint64(first + at)]
    value, weight, other, row = entry["value"], entry["weight"], entry["other"], entry["row"]
    while 2 * at + 1 < size:
        child = first + 2 * at + 1
        if 2 * at + 2 < size:
            child += entries[np.uint64(child + 1)]["value"] > entries[np.uint64(child)]["value"]
        if entries[np.uint64(child)]["value"] <= value:
            break
        entries[np.uint64(first + at)] = entries[np.uint64(child)]
        at = child - first
    write(entries, first + at, value, weight, other, row)


@kernel(allocates=False)
def heapify(entries: NDArray[np.void], first: int, size: int) -> None:
    """Put entries into heap order."""
    for at in range(size // 2 - 1, -1, -1):
        sink(entries, first, size, at)


@kernel(allocates=False)
def pop(entries: NDArray[np.void], first: int, size: int) -> int:
    """Drop the top. Returns the new size."""
    entries[first] = entries[first + size - 1]
    sink(entries, first, size - 1, np.int64(0))
    return size - 1


@kernel(allocates=False)
def push(heaps: Heaps, vertex: int, value: float, weight: float, other: int, row: int) -> None:
    """Add an edge to a hub's heap, which is built."""
    entries, first, at = heaps.entries, heaps.first[vertex], np.int64(heaps.size[vertex])
    heaps.size[vertex] += 1
    while at and entries[first + (at - 1) // 2]["value"] < value:
        entries[first + at] = entries[first + (at - 1) // 2]
        at = (at - 1) // 2
    write(entries, first + at, value, weight, other, row)
