"""One pass against fixed prices: each vertex's largest excess, and its best violated edges."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.method import Task, Vertices
from pipeline.solver.odd_sets import index_sets
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.layout import Layout
from pipeline.solver.reprice.scan_kernel import (
    CLOSED,
    POWER_BITS,
    SLOT,
    VERTEX,
    PricedPairs,
    Slots,
    copy_slots,
    scan_edges,
)
from state.arrays import grown
from state.edges import Edges
from state.proof import OddSets, Proof


class Prices(NamedTuple):
    """Prices that cover some edges, and may or may not cover the rest."""

    vertex: NDArray[np.float64]  # later vertices have price 0
    sets: OddSets
    priced: Edges  # sorted pairs that have a price of their own: whatever their ends leave uncovered

    @classmethod
    def zero(cls, tags: int) -> "Prices":
        """The prices of a first pass."""
        return cls(np.empty(0), OddSets.empty(), Edges.empty(tags))


class Scan:
    """Takes edges in any order. With no room it keeps none of them, and serves only to prove a bound."""

    def __init__(self, task: Task, prices: Prices, seed: int = 0) -> None:
        self._task, self._prices = task, prices
        self._seed = np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
        self._sets = index_sets(prices.sets)
        priced = prices.priced
        first = np.searchsorted(priced.u, np.arange(priced.u[-1] + 2 if priced.size else 0, dtype=np.int32))
        self._priced = PricedPairs(first, priced.v, priced.weight)
        self._size = 0
        self._vertices = np.zeros(0, VERTEX)
        self._clear_slots(Layout())

    @property
    def slots(self) -> int:
        """How many edges there is room for."""
        return self._buckets * self._layout.width

    @property
    def nbytes(self) -> int:
        """The memory that the scan holds."""
        return self._vertices.nbytes + self._slots.buckets.nbytes + self._slots.tags.nbytes

    @property
    def excess(self) -> NDArray[np.float64]:
        """Per vertex: at least the largest `w - cover` of its edges, or -inf."""
        return self._vertices["excess"][: self._size]

    def cover(self, vertices: Vertices, room: int) -> None:
        """Extend to all the vertices, with at most `room` slots among them."""
        old = self._size
        if old == vertices.size:
            return
        self._vertices = _aligned(self._vertices, vertices.size)
        new, known = self._vertices[old : vertices.size], self._prices.vertex[old:]
        new["excess"], new["price"][: len(known)] = -np.inf, known
        buckets = self._share(self._layout, vertices, old) * (room > 0)
        if self._layout.fits(self._buckets + int(buckets.sum()), room):
            self._add_buckets(vertices, old, buckets)
            return
        kept = self.kept()
        rung, largest = self._layout, int(layout.units(self._task, vertices.capacity).max())
        while not rung.fits(int((buckets := self._share(rung, vertices, 0)).sum()), room):
            rung = rung.coarser(largest)
        self._clear_slots(rung)
        self._add_buckets(vertices, 0, buckets)
        self.take(kept)

    def take(self, edges: Edges) -> None:
        """Scan edges between vertices that are covered."""
        if edges.size:
            scan_edges(edges, self._vertices, self._sets, self._priced, self._slots)

    def raise_excess(self, numbers: NDArray[np.int32], excess: NDArray[np.float64]) -> None:
        """Take in another scan's excesses, for these distinct vertices."""
        self.excess[numbers] = np.maximum(self.excess[numbers], excess)

    def kept(self) -> Edges:
        """The edges in the slots. One may be there twice, once for each end."""
        edges = Edges.blank(self.slots, self._task.tags)
        return edges.take(
            slice(copy_slots(self._vertices[: self._size], self._slots, edges) if edges.size else 0)
        )

    def _chance(self, vertices: Vertices, start: int) -> NDArray[np.uint64]:
        value = (vertices.tag[start:] ^ self._seed) * np.uint64(0xD6E8FEB86659FD93)
        return (value ^ value >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)

    def _share(self, rung: Layout, vertices: Vertices, start: int) -> NDArray[np.int64]:
        return rung.buckets(
            layout.units(self._task, vertices.capacity[start:]), self._chance(vertices, start)
        )

    def _clear_slots(self, rung: Layout) -> None:
        self._layout, self._buckets = rung, 0
        tags = np.zeros((0, rung.width, self._task.tags), np.int64)
        self._slots = Slots(np.zeros((0, rung.width), SLOT), tags, rung.top, np.empty(0, np.uint64))

    def _add_buckets(self, vertices: Vertices, start: int, buckets: NDArray[np.int64]) -> None:
        new, power = self._vertices[start : vertices.size], np.maximum(np.frexp(buckets)[1] - 1, 0)
        new["bucket"] = self._buckets + np.cumsum(buckets) - buckets
        new["chance"] = self._chance(vertices, start).astype(np.uint32) >> POWER_BITS << POWER_BITS | power
        new["top_bar"] = new["sample_bar"] = np.where(buckets > 0, 0, CLOSED)
        self._size, self._buckets = vertices.size, self._buckets + int(buckets.sum())
        held, tags, top, _ = self._slots
        self._slots = Slots(_aligned(held, self._buckets), grown(tags, self._buckets), top, vertices.tag)


def prove(task: Task, vertices: Vertices, prices: Prices, excess: NDArray[np.float64]) -> tuple[Proof, float]:
    """A proof, and its bound, from the excesses of a scan of every edge against these prices."""
    vertex = grown(prices.vertex, vertices.size)[: vertices.size]
    with np.errstate(over="ignore"):
        return bounds.repair(task, vertices, vertex, excess, prices.sets, prices.priced)


def prove_held(task: Task, vertices: Vertices, prices: Prices, edges: Edges) -> tuple[Proof, float]:
    """A proof, and its bound, for a graph that has no edges but these."""
    scan = Scan(task, prices)
    scan.cover(vertices, 0)
    scan.take(edges)
    return prove(task, vertices, prices, scan.excess)


def _aligned(array: NDArray[np.void], rows: int) -> NDArray[np.void]:
    """As `grown`, but starting on a cache line."""
    if len(array) >= rows:
        return array
    shape = (max(rows, len(array) * 5 // 4), *array.shape[1:])
    size = int(np.prod(shape)) * array.itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    raw[skip : skip + array.nbytes] = array.reshape(-1).view(np.uint8)
    return raw[skip : skip + size].view(array.dtype).reshape(shape)
