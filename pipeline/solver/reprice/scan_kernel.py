"""The work that `reprice` does for each edge of a pass.

Whatever a vertex keeps is a maximum over keys that depend only on the edge and the pass. So the
outcome does not depend on order, batching or vertex numbers, and two scans merge into one.

Edges go through in chunks, a stage at a time. Each stage is then a short loop whose memory accesses
are known ahead, and the later ones see only the few edges that need them.

Threads scan the same edges at once, and each writes only to the vertices that it owns. Of another's vertex it
relies only on the price and the hash, which do not change.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.graph import place_of
from pipeline.solver.odd_sets import SetIndex, shared_price
from state.edges import Edges
from state.kernels import kernel, prefetch

# All that most edges touch, in half a cache line.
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
CLASSES = 256  # of vertices, by which threads share them out

# "drawn" picks the bucket. "ends" has a bit for u and one for v.
_PASSED = np.dtype([(name, "u4") for name in ("row", "drawn", "top_key", "sample_key", "ends")])
_OFFER = np.dtype([(name, "u4") for name in ("row", "near", "far", "bucket", "top_key", "sample_key")])
_POWER_MASK = 2**POWER_BITS - 1
_BARRED_BUCKETS = 8  # a vertex with more buckets than this keeps its bars at 0
_OPENING_BIAS = 3  # an opening samples by the fourth power of the weight, since no price spreads it yet
_CHUNK = 1024
_AHEAD = 24


class Slots(NamedTuple):
    """Each vertex has a power of two of buckets, or none. A pair's hash picks its bucket."""

    buckets: NDArray[np.void]  # by bucket and slot: the most violated edges, then the sample; best first
    tags: NDArray[np.int64]  # by bucket, slot and tag column
    top: int  # how many of a bucket's slots are for the most violated edges
    precedence: NDArray[np.uint64]  # per vertex: of two edges with equal keys, the greater far end wins


class Rule(NamedTuple):
    """What a scan asks of each edge."""

    flat: float = np.nan  # the weight to cover in place of the edge's own, unless this is NaN
    opening: bool = False  # offer covered edges too, and rank all by weight, whatever its sign
    first_class: int = 0  # of the vertices that this thread owns
    classes: int = CLASSES


class PricedPairs(NamedTuple):
    """Pairs whose own price covers them up to a weight. Those of lower end u start at first[u]."""

    first: NDArray[np.int64]  # empty when there are none
    other: NDArray[np.int32]
    weight: NDArray[np.float64]


@kernel()
def scan_edges(
    edges: Edges, vertices: NDArray[np.void], index: SetIndex, priced: PricedPairs, slots: Slots, rule: Rule
) -> None:
    """Raise each end's violation, and offer each violated edge to the slots of both its ends."""
    rows, covers = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK)
    passed, offers = np.empty(_CHUNK, _PASSED), np.empty(2 * _CHUNK + 1, _OFFER)
    for start in range(0, len(edges.u), _CHUNK):
        count = _list_owned(edges, start, min(start + _CHUNK, len(edges.u)), rows, rule)
        count = _drop_settled(edges, rows[:count], vertices, covers, rule)
        if len(priced.first):
            count = _drop_priced(edges, rows[:count], covers, priced, rule)
        if len(index.sets):
            _add_set_prices(edges, rows[:count], covers, index, rule)
        count = _make_offers(edges, rows[:count], covers, vertices, passed, rule)
        count = _address(edges, passed[:count], vertices, offers, rule)
        _place(edges, offers[:count], vertices, slots)


@kernel(inline=True)
def _violation(weight: float, cover: float) -> float:
    """At least the exact difference, for either sign of each."""
    return max(weight * UP, weight * DOWN) - min(cover * DOWN, cover * UP)


@kernel(inline=True)
def _is_open(weight: float, cover: float, rule: Rule) -> bool:
    """Whether the prices of its ends leave an edge to the other prices."""
    return rule.opening or not _violation(weight if np.isnan(rule.flat) else rule.flat, cover) <= 0


@kernel(inline=True)
def _owns(rule: Rule, vertex: Any) -> bool:
    """The two vertices of a cache line are in one class."""
    return ((vertex >> 1) - rule.first_class) & CLASSES - 1 < rule.classes


@kernel(allocates=False)
def _list_owned(edges: Edges, start: int, end: int, rows: NDArray[np.uint32], rule: Rule) -> int:
    """List the edges that have an end of this thread's. Returns how many those are."""
    us, vs, _, _ = edges
    if rule.classes == CLASSES:
        for i in range(end - start):
            rows[i] = start + i
        return end - start
    count = 0
    for row in range(start, end):
        rows[np.uint64(count)] = row
        count += _owns(rule, us[np.uint64(row)]) | _owns(rule, vs[np.uint64(row)])
    return count


@kernel(allocates=False)
def _drop_settled(
    edges: Edges,
    rows: NDArray[np.uint32],
    vertices: NDArray[np.void],
    covers: NDArray[np.float64],
    rule: Rule,
) -> int:
    """Drop the edges that vertex prices cover, and that raise no violation. Returns how many are left.

    Violations only rise, so one that another thread is raising can at worst keep an edge in the list.
    """
    us, vs, weights, _ = edges
    count, last = 0, len(rows) - 1
    for i in range(len(rows)):
        row, ahead = rows[i], rows[np.uint64(min(i + _AHEAD, last))]
        prefetch(vertices, us[ahead])
        prefetch(vertices, vs[ahead])
        near, far = vertices[np.uint32(us[row])], vertices[np.uint32(vs[row])]
        cover = near["price"] + far["price"]
        violation = _violation(weights[row] if np.isnan(rule.flat) else rule.flat, cover)
        rows[np.uint64(count)], covers[np.uint64(count)] = row, cover
        settled = (violation <= 0) & (violation <= near["violation"]) & (violation <= far["violation"])
        count += rule.opening | (not settled)
    return count


@kernel(allocates=False)
def _add_set_prices(
    edges: Edges, rows: NDArray[np.uint32], covers: NDArray[np.float64], index: SetIndex, rule: Rule
) -> None:
    us, vs, weights, _ = edges
    innermost, sets = index
    for i in range(len(rows)):
        if _is_open(weights[rows[i]], covers[i], rule):
            ends = min(covers[i], covers[i] * UP)  # the sets may cancel a negative sum, but not its rounding
            covers[i] = ends + shared_price(innermost, sets, us[rows[i]], vs[rows[i]])


@kernel(allocates=False)
def _drop_priced(
    edges: Edges, rows: NDArray[np.uint32], covers: NDArray[np.float64], priced: PricedPairs, rule: Rule
) -> int:
    us, vs, weights, _ = edges
    first, others, priced_weights = priced
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        at = place_of(first, others, us[row], vs[row]) if _is_open(weights[row], covers[i], rule) else -1
        if at < 0 or weights[row] > priced_weights[at]:
            rows[count], covers[count] = row, covers[i]
            count += 1
    return count


@kernel(allocates=False)
def _make_offers(
    edges: Edges,
    rows: NDArray[np.uint32],
    covers: NDArray[np.float64],
    vertices: NDArray[np.void],
    passed: NDArray[np.void],
    rule: Rule,
) -> int:
    """Settle the listed edges, and list the violated ones that pass the bars of an end. Returns how many."""
    us, vs, weights, _ = edges
    count = 0
    for i in range(len(rows)):
        row, cover = rows[i], covers[i]
        u, v, weight = (
            np.uint32(us[row]),
            np.uint32(vs[row]),
            weights[row] if np.isnan(rule.flat) else rule.flat,
        )
        violation, bits = _violation(weight, cover), np.float64(weight - cover).view(np.int64)
        if rule.opening:  # positive, and still in the order of the floats
            bits = ((bits ^ (bits >> 63 & 2**63 - 1)) >> 1) + 2**62
        ends = np.uint64(vertices[u]["hash"] >> POWER_BITS) + np.uint64(vertices[v]["hash"] >> POWER_BITS)
        hashed = _mix(ends)
        # The bits of a float grow as its logarithm. The top key is the violation to 10 binary
        # places, with ties broken by the pair's hash; the sample key is violation / hash.
        top_key = bits >> 42 << 11 | hashed & 0x7FF | 1
        draw = np.float64((hashed >> 32 & 0xFFFFFFFF) + 1).view(np.int64) >> 32 + _OPENING_BIAS * rule.opening
        sample_key = (bits >> 32) - draw + 2**31
        near, far = vertices[u], vertices[v]
        if (violation > near["violation"]) | (violation > far["violation"]):
            _raise_violation(near, violation, _owns(rule, u))
            _raise_violation(far, violation, _owns(rule, v))
        edge = passed[np.uint64(count)]
        edge["row"], edge["drawn"] = row, hashed >> 11
        edge["top_key"], edge["sample_key"] = top_key, sample_key
        edge["ends"] = ends_passed = _passes(near, top_key, sample_key) + 2 * _passes(
            far, top_key, sample_key
        )
        count += (ends_passed > 0) & (bits > 0)
    return count


@kernel(inline=True)
def _raise_violation(vertex: Any, violation: float, owned: bool) -> None:
    if owned:
        vertex["violation"] = violation if violation > vertex["violation"] else vertex["violation"]


@kernel(inline=True)
def _passes(vertex: Any, top_key: int, sample_key: int) -> Any:
    return (top_key >= vertex["top_bar"]) | (sample_key >= vertex["sample_bar"])


@kernel(allocates=False)
def _address(
    edges: Edges, passed: NDArray[np.void], vertices: NDArray[np.void], offers: NDArray[np.void], rule: Rule
) -> int:
    """List an offer for each end of this thread's whose bars an edge passed. Returns how many."""
    us, vs, _, _ = edges
    count = 0
    for i in range(len(passed)):
        edge = passed[i]
        near, far = np.uint32(us[edge["row"]]), np.uint32(vs[edge["row"]])
        for end in range(2):
            offer, vertex = offers[np.uint64(count)], vertices[near]
            offer["row"], offer["near"], offer["far"] = edge["row"], near, far
            offer["top_key"], offer["sample_key"] = edge["top_key"], edge["sample_key"]
            offer["bucket"] = vertex["bucket"] + (edge["drawn"] & (1 << (vertex["hash"] & _POWER_MASK)) - 1)
            count += edge["ends"] >> end & _owns(rule, near)
            near, far = far, near
    return count


@kernel(allocates=False)
def _place(edges: Edges, offers: NDArray[np.void], vertices: NDArray[np.void], slots: Slots) -> None:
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
            while at > low:
                ahead = buckets[bucket, np.uint64(at - 1)]
                if key < ahead["key"] or (
                    key == ahead["key"] and precedence[far] < precedence[ahead["other"]]
                ):
                    break
                buckets[bucket, np.uint64(at)] = ahead
                for tag in range(columns):
                    slot_tags[bucket, at, tag] = slot_tags[bucket, at - 1, tag]
                at -= 1
            entry = buckets[bucket, np.uint64(at)]
            entry["weight"], entry["other"], entry["key"] = weights[row], far, key
            for tag in range(columns):
                slot_tags[bucket, at, tag] = tags[row, tag]
        vertex = vertices[offer["near"]]
        count = 1 << (vertex["hash"] & _POWER_MASK)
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


@kernel(inline=True)
def _mix(value: Any) -> int:
    value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(value ^ (value >> np.uint64(32)))  # type: ignore[return-value]
