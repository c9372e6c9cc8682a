"""Goes through all pairs of rows for one proof, by tree or in blocks, and yields those that are in doubt."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from consumers.points.points import BlockCosts, Points
from consumers.threads import usable_cores
from pipeline.verify.exact import Floats, sum_down
from pipeline.verify.index import Rows
from pipeline.verify.points.distances import of_block, of_pairs
from pipeline.verify.points.prices import Prices, add_down, is_covered
from pipeline.verify.points.search import search
from pipeline.verify.points.tree import build, lay_out
from state.kernels import kernel

T = TypeVar("T")

_FEW_PAIRS = 20_000_000  # blocks get through so many sooner than a tree is compiled
_PAIRS_PER_GROUP = 10_000  # a call for a block takes about as long as so many pairs
_TREE_AXES = 4  # with more, a tree is used only if a sample shows that it passes over most pairs
_BLOCK_SPEEDUP = 6  # of a distance in a block over one in a tree
_SAMPLE = 64
_ASKED_AT_ONCE = 4096
_BLOCK = 1024, 256  # the columns' coordinates stay in the cache while the rows go by
_MOST_THREADS = 8


class Doubts(NamedTuple):
    """Pairs of rows that only the audit can judge."""

    u: Rows
    v: Rows
    cost: Floats
    progress: float  # the share of the screen that is done


class Side(NamedTuple):
    """Rows by group, and in the table's order within each."""

    rows: Rows
    starts: Rows  # of each group, and then the end

    def group(self, number: int) -> Rows:
        """Its rows."""
        return self.rows[self.starts[number] : self.starts[number + 1]]


class Screen:
    """Every pair of rows with room, in one group, that it does not yield is covered or above --max-cost."""

    def __init__(
        self, points: Points, formula: int | None, prices: Prices, has_room: NDArray[np.bool_]
    ) -> None:
        """Without a formula, the points have a cost function."""
        self._points, self._formula, self._prices = points, formula, prices
        self._sides = self._sides_in_doubt(has_room)
        self.pairs = count_pairs([np.diff(side.starts) for side in self._sides])
        self.work = 0  # counted in distances

    def doubts(self, see_costs: Callable[[Floats], None] | None = None) -> Iterator[Doubts]:
        """By the quicker way. `see_costs` is given all of a function's costs that are allowed."""
        groups = len(self._sides[0].starts) - 1
        if self._formula is None or self.pairs + _PAIRS_PER_GROUP * groups <= _FEW_PAIRS:
            return self.in_blocks(see_costs)
        return self.by_tree(self._formula, self._points.coordinates.shape[1] > _TREE_AXES)

    def by_tree(self, formula: int, on_trial: bool = False) -> Iterator[Doubts]:
        """The smaller side searches a tree of the larger. A tree on trial may give way to blocks."""
        coordinates, sides = self._points.coordinates, sorted(self._sides, key=lambda side: len(side.rows))
        layouts = list(_in_threads(partial(lay_out, coordinates, *side) for side in sides))
        tree, asking, sizes = build(layouts[-1], formula, self._prices), layouts[0], np.diff(sides[0].starts)
        ask = partial(search, tree, self._prices, asking, np.repeat(np.arange(len(sizes)), sizes))
        places = np.arange(len(asking.rows))
        if on_trial:
            _, done, work = ask(places[:: len(places) // _SAMPLE + 1].copy())
            if _BLOCK_SPEEDUP * work * len(places) > done * (self.pairs + _PAIRS_PER_GROUP * len(sizes)):
                yield from self.in_blocks()
                return
        shares = [places[start : start + _ASKED_AT_ONCE] for start in range(0, len(places), _ASKED_AT_ONCE)]
        for share, first in zip(shares, _in_threads(partial(ask, each) for each in shares), strict=True):
            left, (found, done, work) = share, first
            while True:
                self.work += work
                u, v = np.sort(found, axis=1).T.copy()
                yield Doubts(u, v, of_pairs(formula, coordinates, u, v), (share[-1] + 1) / len(places))
                if not len(left := left[done:]):
                    break
                found, done, work = ask(left)

    def in_blocks(self, see_costs: Callable[[Floats], None] | None = None) -> Iterator[Doubts]:
        """A user's function is called from one thread at a time."""
        one_set, prices = len(self._sides) == 1, self._prices

        def check(costs_of: BlockCosts, u: Rows, v: Rows) -> tuple[Rows, Rows, Floats, int]:
            costs = costs_of(u, v)
            if see_costs:
                see_costs(costs[(costs <= prices.max_cost) & (u[:, None] < v)])
            in_doubt = np.zeros(costs.shape, np.bool_)
            pairs = _mark_doubts(prices, u, v, costs, in_doubt)
            rows, columns = np.divmod(np.flatnonzero(in_doubt), len(v))
            return u[rows], v[columns], costs[rows, columns], pairs

        def blocks() -> Iterator[tuple[Rows, Rows]]:
            height, width = _BLOCK
            for group in range(len(self._sides[0].starts) - 1):
                u, v = self._sides[0].group(group), self._sides[-1].group(group)
                for top in range(0, len(u), height):
                    for left in range(top if one_set else 0, len(v), width):
                        yield u[top : top + height], v[left : left + width]

        if self._formula is None:
            assert self._points.costs is not None
            checked: Iterable[tuple[Rows, Rows, Floats, int]]
            checked = (check(self._points.costs, u, v) for u, v in blocks())
        else:
            distances = partial(of_block, self._formula, self._points.coordinates)
            checked = _in_threads(partial(check, distances, u, v) for u, v in blocks())
        for u, v, costs, pairs in checked:
            self.work += pairs
            yield Doubts(u, v, costs, self.work / self.pairs)

    def _sides_in_doubt(self, has_room: NDArray[np.bool_]) -> list[Side]:
        """Without the rows whose own price is enough even with the cheapest partner in their group."""
        points, prices = self._points, self._prices
        group, groups = points.group, int(points.group.max(initial=-1)) + 1
        sides = [rows[has_room[rows]] for rows in rows_by_side(points)]
        if self._formula is not None or not prices.covers_costs:  # no distance is below 0
            cheapest = np.full((len(sides), groups), np.finfo(float).max)
            for least, rows in zip(cheapest, sides, strict=True):
                np.minimum.at(least, group[rows], prices.own[rows])
            own = sum_down(prices.own, np.array([prices.each_pair]))
            sides = [
                rows[~(sum_down(own[rows], least[group[rows]]) >= prices.level)]
                for rows, least in zip(sides, cheapest[::-1], strict=True)
            ]
        sizes = np.array([np.bincount(group[rows], minlength=groups) for rows in sides])
        paired = sizes.min(axis=0) >= (1 if points.bipartite else 2)
        sides = [rows[paired[group[rows]]] for rows in sides]
        return [
            Side(rows[np.argsort(group[rows], kind="stable")], np.append(0, size[paired].cumsum()))
            for rows, size in zip(sides, sizes, strict=True)
        ]


def rows_by_side(points: Points) -> list[Rows]:
    """The rows of each side, or of the one set."""
    return np.split(np.arange(len(points.group)), [len(points.ids[0])] if points.bipartite else [])


def count_pairs(sizes: list[Rows]) -> int:
    """From the size of each group, on each side or in the one set."""
    return int(sizes[0] @ sizes[1]) if len(sizes) == 2 else int(sizes[0] @ (sizes[0] - 1)) // 2


def _in_threads(jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Their results in order, with only a few jobs begun ahead."""
    threads = min(usable_cores(), _MOST_THREADS)
    begun: deque[Future[T]] = deque()
    with ThreadPoolExecutor(threads, "matchstream-verify") as pool:
        for job in jobs:
            begun.append(pool.submit(job))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


@kernel(allocates=False)
def _mark_doubts(prices: Prices, u: Rows, v: Rows, costs: Floats, in_doubt: NDArray[np.bool_]) -> int:
    """Of the pairs whose first row comes before their second, which it counts."""
    pairs = 0
    for row in range(len(u)):
        own = add_down(prices.own[u[row]], prices.each_pair)
        for column in range(len(v)):
            if u[row] < v[column]:
                paid = add_down(own, prices.own[v[column]])
                in_doubt[row, column] = not is_covered(prices, paid, u[row], v[column], costs[row, column])
                pairs += 1
    return pairs
