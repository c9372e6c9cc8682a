"""The complete graph of some points, less the pairs that are not allowed. It is never stored."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import PairSet, among, keys_of
from pipeline.solver.odd_sets import index_sets
from pipeline.solver.points.shortlists import Query, Shortlists
from pipeline.solver.points.space import Space
from pipeline.solver.points.tree import Tree, bound_prices
from state.edges import Edges
from state.proof import Prices

_BLOCK = 512  # vertices along each side of a block of costs
_CHUNK = 2048  # vertices that a thread searches for at a time
_ALWAYS_TREE = 3  # dimensions

Costs = Callable[[range, range], NDArray[np.float64]]


class PointGraph:
    """Its methods are generators, so that a caller can show progress, or stop, between their steps."""

    def __init__(
        self,
        space: Space,
        max_cost: float = np.inf,
        forbidden: Edges | None = None,
        costs: Costs | None = None,
    ) -> None:
        """`costs` gives a block's matrix, in place of the metric. Only `every_edge` heeds it."""
        self.space, self.max_cost, self.size, self.costs = space, max_cost, len(space.group), costs
        self._forbidden = np.empty(0, np.int64) if forbidden is None else keys_of(forbidden.u, forbidden.v)
        self.partners = space.partners()
        self.pairs = int(self.partners.sum()) // 2

    def allowed(self, edges: Edges) -> Edges:
        """Those that are neither too dear nor forbidden."""
        keep = (edges.weight >= -self.max_cost) & (edges.weight > -np.inf)
        if len(self._forbidden):
            keep &= ~among(edges, *self._forbidden_set)
        return edges if keep.all() else edges.take(keep)

    @cached_property
    def _forbidden_set(self) -> PairSet:
        return PairSet.of(self._forbidden, self.size)

    def every_edge(self) -> Iterator[tuple[int, Edges]]:
        """Block by block: the number of pairs, and the allowed ones."""
        for own, far in self.space.rectangles(_BLOCK, _BLOCK):
            u = np.repeat(np.arange(own.start, own.stop, dtype=np.int32), len(far))
            v = np.tile(np.arange(far.start, far.stop, dtype=np.int32), len(own))
            edges = (
                Edges.of(u, v, 0.0 - self.costs(own, far).ravel()) if self.costs else self.space.edges(u, v)
            )
            edges = edges.take(u < v) if own.stop > far.start else edges
            yield edges.size, self.allowed(edges)

    def query(self, prices: Prices, leeway: float, seed: int) -> Query:
        """The question of which edges these prices cover least."""
        skipped = np.concatenate([self._forbidden, keys_of(prices.priced.u, prices.priced.v)])
        pairs = PairSet.of(skipped, self.size if len(skipped) else 0)
        return Query(prices.of_first(self.size), index_sets(prices.sets), pairs, self.max_cost, leeway, seed)

    def best_edges(
        self, query: Query, lengths: NDArray[np.int64], bars: NDArray[np.float64], threads: int
    ) -> Iterator[tuple[float, Shortlists | None]]:
        """Step by step: the share of the search that the step made, and the lists that it finished."""
        if not self._suits_tree:
            from pipeline.solver.points import block_search

            lists = Shortlists.of(0, lengths, bars)
            yield from ((pairs / self.pairs, None) for pairs in block_search.search(self.space, query, lists))
            yield 0.0, lists
            return
        from pipeline.solver.points import tree_search

        tree, points = self._tree, self.space.coordinates
        bound_prices(tree, points, query.prices, query.odd_sets)

        def search(first: int) -> Shortlists:
            lists = Shortlists.of(first, lengths[first : first + _CHUNK], bars[first : first + _CHUNK])
            tree_search.search(tree, points, self.space.metric, query, lists)
            return lists

        pool = ThreadPoolExecutor(threads, "matchstream-search")
        try:
            yield from (
                (len(each.bar) / self.size, each) for each in pool.map(search, range(0, self.size, _CHUNK))
            )
        finally:
            pool.shutdown(cancel_futures=True)

    @property
    def _suits_tree(self) -> bool:
        """A tree prunes only if it has many more points than its boxes have corners."""
        dimensions = self.space.coordinates.shape[1]
        return dimensions <= _ALWAYS_TREE or 4**dimensions <= int(
            self.partners.min(initial=2**31, where=self.partners > 0)
        )

    @cached_property
    def _tree(self) -> Tree:
        return Tree.of(self.space)
