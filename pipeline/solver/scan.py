"""One pass against fixed prices: each vertex's largest excess, and its best violated edges."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds, layout
from pipeline.solver.layout import Layout
from pipeline.solver.method import Task, Vertices
from pipeline.solver.odd_sets import index_sets
from pipeline.solver.scan_kernel import (
    CLOSED,
    SLOT,
    VERTEX,
    PricedPairs,
    Slots,
    copy_slots,
    find_violated,
    keep_best,
)
from state.arrays import grown
from state.edges import Edges
from state.proof import OddSets, Proof

_CHUNK = 4096  # edges between the two kernels: few enough that their ends stay in the cache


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
        first = np.searchsorted(priced.u, np.arange(priced.u[-1] + 2 if priced.size else 0))
        self._priced = PricedPairs(first, priced.v, priced.weight)
        self._size = 0
        self._vertices = np.zeros(0, VERTEX)
        self._clear_slots(Layout())
        self._rows, self._violations = np.empty(_CHUNK, np.int32), np.empty(_CHUNK)

    @property
    def slots(self) -> int:
        """How many edges there is room for."""
        return int(self._slots.first[self._size]) * self._layout.width

    @property
    def nbytes(self) -> int:
        """The memory that the scan holds."""
        return self._vertices.nbytes + sum(array.nbytes for array in self._slots[:3])

    @property
    def excess(self) -> NDArray[np.float64]:
        """Per vertex: at least the largest `w - cover` of its edges, or -inf."""
        return self._vertices["excess"][: self._size]

    def cover(self, vertices: Vertices, room: int) -> None:
        """Extend to all the vertices, with at most `room` slots among them."""
        old, self._size = self._size, vertices.size
        if old == self._size:
            return
        self._vertices = _aligned(self._vertices, self._size)
        new = self._vertices[old : self._size]
        new["excess"], new["tag"] = -np.inf, vertices.tag[old:]
        known = self._prices.vertex[old:]
        new["price"][: len(known)] = known
        buckets = self._buckets(self._layout, vertices, old) * (room > 0)
        if self._layout.fits(int(self._slots.first[old] + buckets.sum()), room):
            self._add_buckets(old, buckets)
            return
        kept = self._filled_slots(old)
        rung, largest = self._layout, int(layout.units(self._task, vertices.capacity).max())
        while not rung.fits(int((buckets := self._buckets(rung, vertices, 0)).sum()), room):
            rung = rung.coarser(largest)
        self._clear_slots(rung)
        self._add_buckets(0, buckets)
        self.take(kept)

    def take(self, edges: Edges) -> None:
        """Scan edges between vertices that are covered."""
        for start in range(0, edges.size, _CHUNK):
            chunk = edges.take(slice(start, start + _CHUNK))
            count = find_violated(
                chunk, self._vertices, self._sets, self._priced, self._rows, self._violations
            )
            if count and self.slots:
                rows, violations = self._rows[:count], self._violations[:count]
                keep_best(chunk, rows, violations, self._vertices, self._slots, self._seed)

    def kept(self) -> Edges:
        """The edges in the slots. One may be there several times."""
        return self._filled_slots(self._size)

    def _filled_slots(self, vertices: int) -> Edges:
        size = int(self._slots.first[vertices]) * self._layout.width
        tags = np.empty((size, self._task.tags), np.int64)
        edges = Edges(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), tags)
        return edges.take(slice(copy_slots(self._slots, vertices, edges) if size else 0))

    def _buckets(self, rung: Layout, vertices: Vertices, start: int) -> NDArray[np.int64]:
        chance = (vertices.tag[start:] ^ self._seed) * np.uint64(0xD6E8FEB86659FD93)
        return rung.buckets(layout.units(self._task, vertices.capacity[start:]), chance)

    def _clear_slots(self, rung: Layout) -> None:
        self._layout = rung
        tags = np.zeros((0, rung.width, self._task.tags), np.int64)
        self._slots = Slots(np.zeros(1, np.int64), np.zeros((0, rung.width), SLOT), tags, rung.top)

    def _add_buckets(self, start: int, buckets: NDArray[np.int64]) -> None:
        first = grown(self._slots.first, self._size + 1)
        first[start + 1 : self._size + 1] = first[start] + np.cumsum(buckets)
        total = int(first[self._size])
        _, held, tags, top = self._slots
        self._slots = Slots(first, _aligned(held, total), grown(tags, total), top)
        for bar in ("top_bar", "sample_bar"):
            self._vertices[bar][start : self._size] = np.where(buckets > 0, 0, CLOSED)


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
