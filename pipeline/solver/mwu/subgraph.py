"""Algorithms 7 and 8: rounds of maximal matchings choose a subgraph that keeps most of the optimum.

Both grow a set of vertices for each level of weight. Algorithm 7 has one level, and any member may bring
in a neighbour. In Algorithm 8 only the founders may: the members that the level's first round matched.
The subgraph is never stored. It is a ceiling on the weights at each vertex.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges
from state.kernels import kernel

Member = tuple[int, int]  # a level and a vertex
_HEADROOM = 1 + 2.0**-36  # more than the rounding of a logarithm can take from a level's top


class Plan(NamedTuple):
    """The constants of one of the two algorithms."""

    lightest: float  # level 0 starts here; lighter edges are ignored
    width: float  # of a level, as a difference of logarithms; 0 in Algorithm 7
    rounds: int  # at most, after the first maximal matching

    @classmethod
    def unweighted(cls, epsilon: float) -> "Plan":
        """Algorithm 7, with twice the rounds of its line 3: each step of Lemma 18 takes two."""
        return cls(1.0, 0.0, 2 * math.ceil(math.log(2 / epsilon) / math.log(3 / 2)))

    @classmethod
    def weighted(cls, nu: float, lower_bound: float, vertices: int) -> "Plan":
        """Algorithm 8. `lower_bound` is at most the optimum, and at least any one edge's weight."""
        lightest = max(nu * lower_bound / vertices, math.ulp(0.0))
        return cls(lightest, math.log1p(nu), 8 * math.ceil(math.log(1 / nu) / nu**2))


class Subgraph:
    """The sets S of all levels, grown by one round in each pass."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.members = np.empty((0, 2), np.int64)  # a level and a vertex in each row, as they joined
        self.hosts = 0  # so many of the first members may bring in a neighbour
        self.rounds_left = plan.rounds + 1

    def begin_round(self) -> None:
        """Start a maximal matching in every level."""
        self._free = _index(self.members, self.hosts)

    def scan(self, edges: Edges) -> None:
        """Extend this round's matchings."""
        _match(edges, self.plan.lightest, self.plan.width, self.hosts == 0, self._free)

    def end_round(self) -> None:
        """Admit the matched vertices. A round that admits none is the last, as the next would repeat it."""
        before, self.members = len(self.members), _listed(self._free)
        del self._free
        if self.hosts == 0 or self.plan.width == 0:
            self.hosts = len(self.members)
        self.rounds_left = self.rounds_left - 1 if len(self.members) > before else 0

    def ceilings(self, vertices: int) -> NDArray[np.float64]:
        """Line 13's weights u: the top of each vertex's highest level, or 0 for a vertex in none."""
        levels, members = self.members.T
        ceilings = np.zeros(vertices)
        with np.errstate(over="ignore"):
            tops = np.exp(math.log(self.plan.lightest) + (levels + 1) * self.plan.width) * _HEADROOM
        np.maximum.at(ceilings, members, np.minimum(tops, np.finfo(np.float64).max))
        return ceilings


def inside(edges: Edges, lightest: float, ceilings: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which edges belong to the subgraph."""
    return (edges.weight >= lightest) & (edges.weight <= np.minimum(ceilings[edges.u], ceilings[edges.v]))


@kernel()
def _index(members: NDArray[np.int64], hosts: int) -> dict[Member, bool]:
    """For each member, whether it may still be matched in this round."""
    free = {}
    for row in range(len(members)):
        free[members[row, 0], members[row, 1]] = row < hosts
    return free


@kernel()
def _match(edges: Edges, lightest: float, width: float, founding: bool, free: dict[Member, bool]) -> None:
    bottom = np.log(lightest)
    for row in range(len(edges.u)):
        if edges.weight[row] < lightest:
            continue
        level = int((np.log(edges.weight[row]) - bottom) / width) if width else 0
        u, v = (level, int(np.int64(edges.u[row]))), (level, int(np.int64(edges.v[row])))
        if v in free:
            u, v = v, u
        if v not in free and free.get(u, founding):
            free[u] = free[v] = False


@kernel()
def _listed(free: dict[Member, bool]) -> NDArray[np.int64]:
    members = np.empty((len(free), 2), np.int64)
    for row, (level, vertex) in enumerate(free):
        members[row, 0], members[row, 1] = level, vertex
    return members
