"""The work that `reprice` does for each edge of a pass.

Whatever a vertex keeps is a maximum over keys that depend only on the edge and the pass. So the
outcome does not depend on order, batching or vertex numbers, and two scans merge into one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.odd_sets import SetIndex, shared_price
from state.edges import Edges

# All that most edges touch, in half a cache line.
VERTEX = np.dtype(
    [
        ("price", "f8"),
        ("excess", "f8"),  # at least the largest `w - cover` seen, negative or not
        ("tag", "u8"),
        ("top_bar", "u4"),  # a lower key cannot enter any of its top slots
        ("sample_bar", "u4"),  # nor any of its sample slots
    ]
)
SLOT = np.dtype([("weight", "f8"), ("other", "i4"), ("key", "u4")])  # key 0: empty
CLOSED = 2**32 - 1  # the bar of a vertex without slots
_BARRED_BUCKETS = 8  # a vertex with more buckets than this keeps its bars at 0


class Slots(NamedTuple):
    """Each vertex has a power of two of buckets, or none. A pair's hash picks its bucket."""

    first: NDArray[np.int64]  # vertex v's buckets are first[v] to first[v + 1]
    buckets: NDArray[np.void]  # by bucket and slot: the most violated edges, then the sample; best first
    tags: NDArray[np.int64]  # by bucket, slot and tag column
    top: int  # how many of a bucket's slots are for the most violated edges


class PricedPairs(NamedTuple):
    """Pairs whose own price covers them up to a weight. Those of lower end u start at first[u]."""

    first: NDArray[np.int64]  # empty when there are none
    other: NDArray[np.int32]
    weight: NDArray[np.float64]


@njit(cache=True, nogil=True)
def find_violated(
    edges: Edges,
    vertices: NDArray[np.void],
    index: SetIndex,
    priced: PricedPairs,
    rows: NDArray[np.int32],
    violations: NDArray[np.float64],
) -> int:
    """Raise each end's excess, and list the edges that the prices do not cover. Returns how many."""
    us, vs, weights, _ = edges
    innermost, sets = index
    first, others, priced_weights = priced
    count = 0
    for row in range(len(us)):
        u, v, weight = us[row], vs[row], weights[row]
        near, far = vertices[np.uint32(u)], vertices[np.uint32(v)]
        cover = near["price"] + far["price"]
        if len(sets) and weight * UP > cover * DOWN:
            cover += shared_price(innermost, sets, u, v)
        if min(u, v) + 1 < len(first) and weight > cover:
            low, high = first[min(u, v)], first[min(u, v) + 1]
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if others[middle] <= max(u, v) else (low, middle)
            if low < high and others[low] == max(u, v) and weight <= priced_weights[low]:
                continue
        excess = weight * UP - cover * DOWN
        near["excess"], far["excess"] = max(near["excess"], excess), max(far["excess"], excess)
        rows[count], violations[count] = row, weight - cover
        count += weight > cover
    return count


@njit(cache=True, nogil=True)
def keep_best(
    edges: Edges,
    rows: NDArray[np.int32],
    violations: NDArray[np.float64],
    vertices: NDArray[np.void],
    slots: Slots,
    seed: np.uint64,
) -> None:
    """Offer each violated edge to the slots of both its ends."""
    us, vs, weights, tags = edges
    first, buckets, slot_tags, top = slots
    width, columns = buckets.shape[1], tags.shape[1]
    bits = violations.view(np.int64)
    for i in range(len(rows)):
        row = rows[i]
        u, v = us[row], vs[row]
        chance = _mix(vertices[np.uint32(u)]["tag"] + vertices[np.uint32(v)]["tag"] + seed)
        # The bits of a float grow as its logarithm. The top key is the violation to 10 binary
        # places, with ties broken by chance; the sample key is violation / chance.
        top_key = max(bits[i] >> 42 << 11 | chance & 0x7FF, 1)
        sample_key = (
            (bits[i] >> 32) - (np.float64((chance >> 32 & 0xFFFFFFFF) + 1).view(np.int64) >> 32) + 2**31
        )
        for near, far in ((u, v), (v, u)):
            vertex = vertices[np.uint32(near)]
            if top_key < vertex["top_bar"] and sample_key < vertex["sample_bar"]:
                continue
            count = first[near + 1] - first[near]
            bucket = first[near] + (chance >> 11 & count - 1)
            for key, low, high in ((top_key, 0, top), (sample_key, top, width)):
                if low == high or key < buckets[bucket, high - 1]["key"]:
                    continue
                at = low
                while at < high - 1 and not (
                    buckets[bucket, at]["other"] == far and buckets[bucket, at]["key"]
                ):
                    at += 1
                held = buckets[bucket, at]
                if held["other"] == far and held["key"]:  # a repeat of a pair: the better record stays
                    better = weights[row] > held["weight"]
                    for tag in range(columns if weights[row] == held["weight"] else 0):
                        if tags[row, tag] != slot_tags[bucket, at, tag]:
                            better = tags[row, tag] > slot_tags[bucket, at, tag]
                            break
                else:
                    better = key > held["key"] or vertices[far]["tag"] > vertices[held["other"]]["tag"]
                if not better:
                    continue
                while at > low:
                    ahead = buckets[bucket, at - 1]
                    if key < ahead["key"] or (
                        key == ahead["key"] and vertices[far]["tag"] < vertices[ahead["other"]]["tag"]
                    ):
                        break
                    buckets[bucket, at] = ahead
                    for tag in range(columns):
                        slot_tags[bucket, at, tag] = slot_tags[bucket, at - 1, tag]
                    at -= 1
                held = buckets[bucket, at]
                held["weight"], held["other"], held["key"] = weights[row], far, key
                for tag in range(columns):
                    slot_tags[bucket, at, tag] = tags[row, tag]
            if count <= _BARRED_BUCKETS:
                top_bar = sample_bar = CLOSED
                for bucket in range(first[near], first[near + 1]):
                    top_bar = min(top_bar, buckets[bucket, top - 1]["key"])
                    if width > top:
                        sample_bar = min(sample_bar, buckets[bucket, width - 1]["key"])
                vertex["top_bar"], vertex["sample_bar"] = top_bar, sample_bar


@njit(cache=True, nogil=True)
def copy_slots(slots: Slots, vertices: int, edges: Edges) -> int:
    """Write out every filled slot as an edge. Returns how many."""
    size = 0
    for vertex in range(vertices):
        for bucket in range(slots.first[vertex], slots.first[vertex + 1]):
            for at in range(slots.buckets.shape[1]):
                slot = slots.buckets[bucket, at]
                if slot["key"]:
                    edges.u[size], edges.v[size], edges.weight[size] = vertex, slot["other"], slot["weight"]
                    for tag in range(edges.tags.shape[1]):
                        edges.tags[size, tag] = slots.tags[bucket, at, tag]
                    size += 1
    return size


@njit(cache=True, nogil=True, inline="always")
def _mix(value: Any) -> np.int64:
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(value ^ (value >> np.uint64(32)))
