"""One pass against fixed prices: each vertex's largest violation, and its best violated edges."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.graph import renumbered
from pipeline.solver.method import EdgeSink, PassSummary, Task, Vertices
from pipeline.solver.odd_sets import index_sets
from pipeline.solver.reprice import layout, scan_kernel
from pipeline.solver.reprice.layout import Layout
from pipeline.solver.reprice.scan_kernel import CLASSES, FILTER, Ends, PricedPairs, Rule
from pipeline.solver.reprice.slots import CLOSED, POWER_BITS, SLOT, VERTEX, Slots, copy_slots
from state.edges import Edges
from state.pages import return_freed, spending, with_room
from state.proof import Prices, Proof

# Some passes also keep edges that are only just covered. The second one's prices are still rough, and prices
# with odd sets lie at the edge of what the retained edges allow, so those are the next to be violated.
_SECOND_REACH, _LATE_REACH = 1.1, 1.02
_MANY_VERTICES = 2**18  # what it takes to set so many up is worth giving back before their slots fill
_EDGES_PER_THREAD = 16_384  # fewer are not worth waking one for


class Scan(EdgeSink):
    """With no room it retains no edge, and serves only to prove a bound."""

    ordered = False

    def __init__(
        self,
        task: Task,
        prices: Prices,
        room: Callable[[Vertices], int] = lambda _: 0,
        seed: int = 0,
        flat: float = np.nan,
    ) -> None:
        """`room` says how many edges it may retain, given the vertices so far.

        With `flat`, the prices must cover that weight on every edge.
        """
        opening = task.signed and seed == 0 and not len(prices.vertex)
        reach = _SECOND_REACH if seed == 1 else _LATE_REACH if seed > 2 and len(prices.sets.price) else 1.0
        self._rule = Rule(float(flat), opening, 1.0 if task.signed else reach)
        self._task, self._prices, self._room = task, prices, room
        self._seed = np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
        self._sets = index_sets(prices.sets)
        priced = prices.priced
        first = np.searchsorted(priced.u, np.arange(priced.u[-1] + 2 if priced.size else 0, dtype=np.int32))
        self._priced = PricedPairs(first, priced.v, priced.weight)
        self._size = self._records = 0
        self._vertices, self._filters = np.zeros(0, VERTEX), np.zeros(0, FILTER)
        self._clear_slots(Layout())
        self._helpers: ThreadPoolExecutor | None = None  # made late, so that a blank scan can be sent

    @property
    def edges_held(self) -> int:
        return self._buckets * self._layout.width

    @property
    def nbytes(self) -> int:
        by_vertex, by_bucket = (self._vertices, self._filters), (self._slots.buckets, self._slots.tags)
        return sum(x[: self._size].nbytes for x in by_vertex) + sum(
            x[: self._buckets].nbytes for x in by_bucket
        )

    def take(self, vertices: Vertices, edges: Edges) -> None:
        many = vertices.size - self._size >= _MANY_VERTICES
        self._extend(vertices)
        if many:
            return_freed()
        self._records += edges.size
        self._scan(edges)

    def absorb(self, vertices: Vertices, summary: PassSummary, numbers: NDArray[np.int32]) -> None:
        self._extend(vertices)
        self._records += summary.records
        if summary.violation is not None:
            violation = self._vertices["violation"]
            violation[numbers] = np.maximum(violation[numbers], summary.violation)
        for edges in summary.edges:
            self._scan(renumbered(edges, numbers))

    def summary(self, vertices: Vertices) -> PassSummary:
        """A vertex's violation is -inf if it has no edge."""
        self._extend(vertices)
        violation = self._vertices["violation"][: self._size]
        found = PassSummary(self._records, [self._retained()], violation.copy())
        self._vertices, self._filters = np.zeros(0, VERTEX), np.zeros(0, FILTER)
        self._clear_slots(Layout())
        if self._helpers:
            self._helpers.shutdown()
        return found

    def _extend(self, vertices: Vertices) -> None:
        """Give the new vertices their slots, and take fewer for each if there is no room."""
        old = self._size
        if old == vertices.size:
            return
        room = self._room(vertices)
        self._vertices = with_room(self._vertices, old, vertices.size)
        new, known = self._vertices[old : vertices.size], self._prices.vertex[old : vertices.size]
        new["violation"], new["price"][: len(known)] = -np.inf, known
        if len(self._prices.vertex):
            self._filters = with_room(self._filters, old, vertices.size)
            filters = self._filters[old : vertices.size]
            filters["price"], filters["harmless"] = scan_kernel.filter_prices(new["price"]), -np.inf
        buckets = self._share(self._layout, vertices, old) * (room > 0)
        if self._layout.fits(self._buckets + int(buckets.sum()), room):
            self._add_buckets(vertices, old, buckets)
            return
        retained = self._retained()
        rung, largest = self._layout, int(layout.units(self._task, vertices.capacity).max())
        while not rung.fits(int((buckets := self._share(rung, vertices, 0)).sum()), room):
            rung = rung.coarser(largest)
        self._clear_slots(rung)
        self._add_buckets(vertices, 0, buckets)
        self._scan(retained)

    def _scan(self, edges: Edges) -> None:
        """Half of the threads share the vertices out. The others are left to read the log."""
        if not edges.size:
            return
        most = max(self._task.threads // 2, 1)
        threads = min(most, max(edges.size // _EDGES_PER_THREAD, 1), CLASSES)
        ends = Ends(self._vertices, self._filters)
        scan = partial(scan_kernel.scan_edges, edges, ends, self._sets, self._priced, self._slots)
        own, *others = (
            self._rule._replace(first_class=first, classes=end - first)
            for first, end in pairwise(CLASSES * share // threads for share in range(threads + 1))
        )
        if others and not self._helpers:
            self._helpers = ThreadPoolExecutor(most - 1, "matchstream-scan")
        begun = self._helpers.map(scan, others) if self._helpers else ()
        scan(own)
        list(begun)

    def _retained(self) -> Edges:
        """The edges in the slots, which are then spent. One may be there twice, once for each end."""
        edges, size = Edges.blank(self.edges_held, self._task.tags), 0
        firsts = self._vertices["bucket"][: self._size if edges.size else 0].copy()
        for start, end in spending(self._slots.buckets, self._buckets):
            size += copy_slots(firsts, self._slots, start, end, edges.take(slice(size, None)))
        return edges.take(slice(size))

    def _hashes(self, vertices: Vertices, start: int) -> NDArray[np.uint64]:
        value = (vertices.hash[start:] ^ self._seed) * np.uint64(0xD6E8FEB86659FD93)
        return (value ^ value >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)

    def _share(self, rung: Layout, vertices: Vertices, start: int) -> NDArray[np.int64]:
        units = layout.units(self._task, vertices.capacity[start:])
        return rung.buckets(units, self._hashes(vertices, start))

    def _clear_slots(self, rung: Layout) -> None:
        self._layout, self._buckets = rung, 0
        tags = np.zeros((0, rung.width, self._task.tags), np.int64)
        self._slots = Slots(np.zeros((0, rung.width), SLOT), tags, rung.top, np.empty(0, np.uint64))

    def _add_buckets(self, vertices: Vertices, start: int, buckets: NDArray[np.int64]) -> None:
        new, power = self._vertices[start : vertices.size], np.maximum(np.frexp(buckets)[1] - 1, 0)
        new["bucket"] = self._buckets + np.cumsum(buckets) - buckets
        new["hash"] = self._hashes(vertices, start).astype(np.uint32) >> POWER_BITS << POWER_BITS | power
        new["top_bar"] = new["sample_bar"] = np.where(buckets > 0, 0, CLOSED)
        used, (slots, tags, top, _) = self._buckets, self._slots
        self._size, self._buckets = vertices.size, used + int(buckets.sum())
        slots, tags = (with_room(each, used, self._buckets) for each in (slots, tags))
        self._slots = Slots(slots, tags, top, vertices.hash)


def violations(
    task: Task, vertices: Vertices, prices: Prices, edges: Edges, flat: float = np.nan
) -> NDArray[np.float64]:
    """Each vertex's largest violation among some edges."""
    scan = Scan(task, prices, flat=flat)
    scan.take(vertices, edges)
    violation = scan.summary(vertices).violation
    assert violation is not None
    return violation


def prove_retained(task: Task, vertices: Vertices, prices: Prices, edges: Edges) -> tuple[Proof, float]:
    """A proof, and its bound, for a graph that has no edges but these."""
    return bounds.prove(task, vertices, prices, violations(task, vertices, prices, edges))
