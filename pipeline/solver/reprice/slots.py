"""The slots in which a scan keeps the best edges of each vertex, by two keys that it is given."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges
from state.kernels import kernel, prefetch

# All that an edge needs unless it enters a slot, in half a cache line.
VERTEX = np.dtype(
    [
        ("price", "f8"),
        ("violation", "f8"),  # at least the largest `w - cover` seen, negative or not
        ("top_bar", "u4"),  # a lower key cannot enter any of its top slots
        ("sample_bar", "u4"),  # nor any of its sample slots
        ("bucket", "u4"),  # the first of its own
        ("hash", "u4"),  # of its id and the pass; the low POWER_BITS are log2 of its buckets
    ]
)
SLOT = np.dtype([("weight", "f8"), ("other", "i4"), ("key", "u4")])  # key 0: empty
POWER_BITS = 5
CLOSED = 2**32 - 1  # the bar of a vertex without slots
OFFER = np.dtype([(name, "u4") for name in ("row", "near", "far", "bucket", "top_key", "sample_key")])
POWER_MASK = 2**POWER_BITS - 1
_BARRED_BUCKETS = 8  # a vertex with more buckets than this keeps its bars at 0
_AHEAD = 16


class Slots(NamedTuple):
    """Each vertex has a power of two of buckets, or none. A pair's hash picks its bucket."""

    buckets: NDArray[np.void]  # by bucket and slot: the most violated edges, then the sample; best first
    tags: NDArray[np.int64]  # by bucket, slot and tag column
    top: int  # how many of a bucket's slots are for the most violated edges
    precedence: NDArray[np.uint64]  # per vertex: of two edges with equal keys, the greater far end wins


@kernel(allocates=False)
def place(edges: Edges, offers: NDArray[np.void], vertices: NDArray[np.void], slots: Slots) -> None:
    _, _, weights, tags = edges
    buckets, slot_tags, top, precedence = slots
    width, columns = buckets.shape[1], tags.shape[1]
    for i in range(-_AHEAD, len(offers)):
        if i + _AHEAD < len(offers):
            prefetch(buckets, offers[i + _AHEAD]["bucket"])
            prefetch(buckets, offers[i + _AHEAD]["bucket"], 64)
        if i < 0:
            continue
        offer = offers[i]
        row, far, bucket = offer["row"], offer["far"], offer["bucket"]
        for part in range(1 + (width > top)):
            key, low, high = (offer["sample_key"], top, width) if part else (offer["top_key"], 0, top)
            if key < buckets[bucket, np.uint64(high - 1)]["key"]:
                continue
            at = high - 1  # the slot to give up: the last, unless another holds this pair
            for slot in range(low, high - 1):
                entry = buckets[bucket, np.uint64(slot)]
                at = slot if (entry["other"] == far) & (entry["key"] > 0) else at
            entry = buckets[bucket, np.uint64(at)]
            if entry["other"] == far and entry["key"]:  # a repeat of a pair: the better record stays
                better = weights[row] > entry["weight"]
                for tag in range(columns if weights[row] == entry["weight"] else 0):
                    if tags[row, tag] != slot_tags[bucket, at, tag]:
                        better = tags[row, tag] > slot_tags[bucket, at, tag]
                        break
            else:
                better = key > entry["key"] or precedence[far] > precedence[entry["other"]]
            if not better:
                continue
            freed, at = at, low  # counting, and moving each slot whether or not it must, avoids branches
            for slot in range(low, high - 1):
                ahead = buckets[bucket, np.uint64(slot)]
                at += (slot < freed) & (key < ahead["key"])
                if key == ahead["key"] and slot < freed:
                    at += precedence[far] < precedence[ahead["other"]]
            for slot in range(high - 1, low, -1):
                source = np.uint64(slot - ((at < slot) & (slot <= freed)))
                moved, entry = buckets[bucket, source], buckets[bucket, np.uint64(slot)]
                entry["weight"], entry["other"], entry["key"] = moved["weight"], moved["other"], moved["key"]
                for tag in range(columns):
                    slot_tags[bucket, slot, tag] = slot_tags[bucket, source, tag]
            entry = buckets[bucket, np.uint64(at)]
            entry["weight"], entry["other"], entry["key"] = weights[row], far, key
            for tag in range(columns):
                slot_tags[bucket, at, tag] = tags[row, tag]
        vertex = vertices[offer["near"]]
        count = 1 << (vertex["hash"] & POWER_MASK)
        if count <= _BARRED_BUCKETS:
            top_bar = sample_bar = CLOSED
            for own in range(vertex["bucket"], vertex["bucket"] + count):
                top_bar = min(top_bar, buckets[np.uint64(own), np.uint64(top - 1)]["key"])
                if width > top:
                    sample_bar = min(sample_bar, buckets[np.uint64(own), np.uint64(width - 1)]["key"])
            vertex["top_bar"], vertex["sample_bar"] = top_bar, sample_bar


@kernel(allocates=False)
def copy_slots(firsts: NDArray[np.uint32], slots: Slots, start: int, end: int, edges: Edges) -> int:
    """Write out the filled slots of some buckets as edges. Returns how many.

    Vertex i has the buckets from `firsts[i]` to `firsts[i + 1]`.
    """
    buckets, slot_tags, top, _ = slots
    us, vs, weights, tags = edges
    size = number = 0
    for bucket in range(start, end):
        while number + 1 < len(firsts) and firsts[number + 1] <= bucket:
            number += 1
        for at in range(buckets.shape[1]):
            slot = buckets[bucket, at]
            new = slot["key"] > 0
            for earlier in range(top if at >= top else 0):
                twin = buckets[bucket, earlier]
                new &= (twin["other"] != slot["other"]) | (twin["key"] == 0)
            if new:
                us[size], vs[size], weights[size] = number, slot["other"], slot["weight"]
                for tag in range(tags.shape[1]):
                    tags[size, tag] = slot_tags[bucket, at, tag]
                size += 1
    return size
