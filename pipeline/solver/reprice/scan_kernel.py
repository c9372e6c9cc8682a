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
from pipeline.solver.reprice.slots import OFFER, POWER_BITS, POWER_MASK, Slots, place
from state.edges import Edges
from state.kernels import kernel, prefetch

# All that most edges touch once there are prices. Many more of these fit the cache.
FILTER = np.dtype(
    [
        ("price", "f4"),  # at most the vertex's
        ("harmless", "f4"),  # a violation up to this changes nothing: at most 0, and at most the vertex's
    ]
)
CLASSES = 256  # of vertices, by which threads share them out

# "drawn" picks the bucket. "ends" has a bit for u and one for v.
_PASSED = np.dtype([(name, "u4") for name in ("row", "drawn", "top_key", "sample_key", "ends")])
_OPENING_BIAS = 3  # an opening samples by the fourth power of the weight, since no price spreads it yet
_CHUNK = 1024
_AHEAD = 24
_SINGLE_ERROR, _SINGLE_LEAST = 2.0**-20, 1e-37  # more than rounding to 32 bits adds: a share, and an amount


class Ends(NamedTuple):
    """By vertex."""

    vertices: NDArray[np.void]
    filters: NDArray[np.void]  # empty if they would drop no edge


class Rule(NamedTuple):
    """What a scan asks of each edge."""

    flat: float = np.nan  # the weight to cover in place of the edge's own, unless this is NaN
    opening: bool = False  # offer covered edges too, and rank all by weight, whatever its sign
    reach: float = 1.0  # offer edges as if they weighed so many times as much; 1 unless all are positive
    first_class: int = 0  # of the vertices that this thread owns
    classes: int = CLASSES


class PricedPairs(NamedTuple):
    """Pairs whose own price covers them up to a weight. Those of lower end u start at first[u]."""

    first: NDArray[np.int64]  # empty when there are none
    other: NDArray[np.int32]
    weight: NDArray[np.float64]


def filter_prices(prices: NDArray[np.float64]) -> NDArray[np.float32]:
    """Rounded down."""
    with np.errstate(over="ignore", invalid="ignore"):
        lower = prices - np.abs(prices) * _SINGLE_ERROR - _SINGLE_LEAST
        return np.minimum(lower, np.finfo(np.float32).max).astype(np.float32)


@kernel()
def scan_edges(
    edges: Edges, ends: Ends, index: SetIndex, priced: PricedPairs, slots: Slots, rule: Rule
) -> None:
    """Raise each end's violation, and offer each violated edge to the slots of both its ends."""
    vertices, filters = ends
    rows, covers = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK if len(index.sets) else 0)
    passed, offers = np.empty(_CHUNK, _PASSED), np.empty(2 * _CHUNK + 1, OFFER)
    for start in range(0, len(edges.u), _CHUNK):
        count = _list_owned(edges, start, min(start + _CHUNK, len(edges.u)), rows, rule)
        if len(filters):
            count = _drop_harmless(edges, rows[:count], filters, rule)
        if len(priced.first):
            count = _drop_priced(edges, rows[:count], vertices, priced, rule)
        if len(index.sets):
            _cover_with_sets(edges, rows[:count], vertices, index, covers, rule)
        count = _make_offers(edges, rows[:count], covers, ends, passed, rule)
        count = _address(edges, passed[:count], vertices, offers, rule)
        place(edges, offers[:count], vertices, slots)


@kernel(inline=True)
def _violation(weight: float, cover: float) -> float:
    """At least the exact difference, for either sign of each."""
    return max(weight * UP, weight * DOWN) - min(cover * DOWN, cover * UP)


@kernel(inline=True)
def _is_open(weight: float, cover: float, rule: Rule) -> bool:
    """Whether the prices of its ends leave an edge to the other prices, or within reach of an offer."""
    return (
        rule.opening or not _violation(weight * rule.reach if np.isnan(rule.flat) else rule.flat, cover) <= 0
    )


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


@kernel(inline=True)
def _fetch_ends(us: Any, vs: Any, rows: Any, i: int, records: Any) -> None:
    """Start loading the records of the ends of an edge that comes a little after this one."""
    ahead = rows[np.uint64(min(i + _AHEAD, len(rows) - 1))]
    prefetch(records, us[ahead])
    prefetch(records, vs[ahead])


@kernel(allocates=False)
def _drop_harmless(edges: Edges, rows: NDArray[np.uint32], filters: NDArray[np.void], rule: Rule) -> int:
    """Drop edges that vertex prices cover, and that raise no violation. Returns how many are left.

    Lower prices give no lower violation, after rounding too. What is harmless only rises, so a value that
    another thread is raising can at worst keep an edge in the list.
    """
    us, vs, weights, _ = edges
    count = 0
    for i in range(len(rows)):
        _fetch_ends(us, vs, rows, i, filters)
        row = rows[i]
        near, far = filters[np.uint32(us[row])], filters[np.uint32(vs[row])]
        cover = np.float64(near["price"]) + np.float64(far["price"])
        violation = _violation(weights[row] * rule.reach if np.isnan(rule.flat) else rule.flat, cover)
        rows[np.uint64(count)] = row
        count += not ((violation <= near["harmless"]) & (violation <= far["harmless"]))
    return count


@kernel(allocates=False)
def _drop_priced(
    edges: Edges, rows: NDArray[np.uint32], vertices: NDArray[np.void], priced: PricedPairs, rule: Rule
) -> int:
    us, vs, weights, _ = edges
    first, others, priced_weights = priced
    count = 0
    for i in range(len(rows)):
        _fetch_ends(us, vs, rows, i, vertices)
        row = rows[i]
        cover = vertices[us[row]]["price"] + vertices[vs[row]]["price"]
        at = place_of(first, others, us[row], vs[row]) if _is_open(weights[row], cover, rule) else -1
        if at < 0 or weights[row] > priced_weights[at]:
            rows[count] = row
            count += 1
    return count


@kernel(allocates=False)
def _cover_with_sets(
    edges: Edges,
    rows: NDArray[np.uint32],
    vertices: NDArray[np.void],
    index: SetIndex,
    covers: NDArray[np.float64],
    rule: Rule,
) -> None:
    us, vs, weights, _ = edges
    innermost, sets = index
    for i in range(len(rows)):
        _fetch_ends(us, vs, rows, i, vertices)
        u, v = us[rows[i]], vs[rows[i]]
        covers[i] = vertices[u]["price"] + vertices[v]["price"]
        if _is_open(weights[rows[i]], covers[i], rule):
            ends = min(covers[i], covers[i] * UP)  # the sets may cancel a negative sum, but not its rounding
            covers[i] = ends + shared_price(innermost, sets, u, v)


@kernel(allocates=False)
def _make_offers(
    edges: Edges,
    rows: NDArray[np.uint32],
    covers: NDArray[np.float64],
    records: Ends,
    passed: NDArray[np.void],
    rule: Rule,
) -> int:
    """Settle the listed edges, and list those within reach that pass the bars of an end. Returns how many.

    `covers` is empty if only vertices have prices.
    """
    us, vs, weights, _ = edges
    vertices, filters = records
    count = 0
    for i in range(len(rows)):
        _fetch_ends(us, vs, rows, i, vertices)
        row = rows[i]
        u, v = np.uint32(us[row]), np.uint32(vs[row])
        near, far = vertices[u], vertices[v]
        weight = weights[row] if np.isnan(rule.flat) else rule.flat
        cover = covers[i] if len(covers) else near["price"] + far["price"]
        violation, bits = _violation(weight, cover), np.float64(weight * rule.reach - cover).view(np.int64)
        if rule.opening:  # positive, and still in the order of the floats
            bits = ((bits ^ (bits >> 63 & 2**63 - 1)) >> 1) + 2**62
        ends = np.uint64(near["hash"] >> POWER_BITS) + np.uint64(far["hash"] >> POWER_BITS)
        hashed = _mix(ends)
        # The bits of a float grow as its logarithm. The top key is the violation to 10 binary
        # places, with ties broken by the pair's hash; the sample key is violation / hash.
        top_key = bits >> 42 << 11 | hashed & 0x7FF | 1
        draw = np.float64((hashed >> 32 & 0xFFFFFFFF) + 1).view(np.int64) >> 32 + _OPENING_BIAS * rule.opening
        sample_key = (bits >> 32) - draw + 2**31
        if violation > near["violation"] and _owns(rule, u):
            _raise_violation(vertices, filters, u, violation)
        if violation > far["violation"] and _owns(rule, v):
            _raise_violation(vertices, filters, v, violation)
        edge = passed[np.uint64(count)]
        edge["row"], edge["drawn"] = row, hashed >> 11
        edge["top_key"], edge["sample_key"] = top_key, sample_key
        edge["ends"] = ends_passed = _passes(near, top_key, sample_key) + 2 * _passes(
            far, top_key, sample_key
        )
        count += (ends_passed > 0) & (bits > 0)
    return count


@kernel(inline=True)
def _raise_violation(vertices: Any, filters: Any, vertex: Any, violation: float) -> None:
    vertices[vertex]["violation"] = violation
    if len(filters):
        filters[vertex]["harmless"] = 0 if violation >= 0 else violation * (1 + _SINGLE_ERROR) - _SINGLE_LEAST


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
            offer["bucket"] = vertex["bucket"] + (edge["drawn"] & (1 << (vertex["hash"] & POWER_MASK)) - 1)
            count += edge["ends"] >> end & _owns(rule, near)
            near, far = far, near
    return count


@kernel(inline=True)
def _mix(value: Any) -> int:
    value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(value ^ (value >> np.uint64(32)))  # type: ignore[return-value]
