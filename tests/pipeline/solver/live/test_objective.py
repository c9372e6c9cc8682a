"""The live solver with an unmatched cost, against exact arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from pipeline.solver.live.adoption import Adoption
from pipeline.solver.live.objective import Objective
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.reprice.constrained import Constrained
from state.edges import Edges, Matching
from tests.pipeline.solver.live.test_live import SIZE, World
from tests.support.graphs import advance

GAINS = (
    lambda rng, u, v: rng.uniform(-10, 0, len(u)),
    lambda rng, u, v: rng.integers(-5, 3, len(u)).astype(float),
    lambda rng, u, v: -(10 ** rng.uniform(-9, 15, len(u))),
)
WHOLE = 2**100  # makes an integer of every number here


@pytest.mark.parametrize("unmatched_cost", [0.1, 7.0, 1e9, 1e18])
def test_worths_are_rounded_up_and_covered_gains_down(unmatched_cost):
    rng, objective, saving = np.random.default_rng(1), Objective(unmatched_cost), Fraction(2 * unmatched_cost)
    values, ends = rng.choice([-1, 1], 500) * 10 ** rng.uniform(-20, 20, 500), np.zeros(500, np.int32)
    worths, gains = objective.worths(Edges.of(ends, ends, values)).weight, objective.gains_within(values)
    for value, worth, gain in zip(map(Fraction, values), worths.tolist(), gains.tolist(), strict=True):
        assert math.nextafter(worth, -math.inf) < value + saving <= worth
        assert gain <= value - saving < math.nextafter(gain, math.inf)


def replay(world, earlier):
    method = Constrained(replace(world.task, epsilon=world.task.epsilon / 2))
    while not method.done:
        advance(method, world.vertices, Edges.of(*world.live[:3]))
    adoption = Adoption(world.task, method, earlier)
    for start in range(0, world.live.size, 70):
        adoption.scan(world.live.take(slice(start, start + 70)))
    return adoption.finish()


def check(world, solver):
    each, best = Fraction(world.task.unmatched_cost), {}
    for u, v, gain in zip(*(column.tolist() for column in world.live[:3]), strict=True):
        best[min(u, v), max(u, v)] = max(best.get((min(u, v), max(u, v)), gain), gain)
    (us, vs, gains, _), _ = solver.matching
    assert gains.tolist() == [best[pair] for pair in zip(us, vs, strict=True)]
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (*pair, int((Fraction(gain) + 2 * each) * WHOLE)) for pair, gain in best.items()
    )
    saved = sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))
    least, standing = each * SIZE - Fraction(saved, WHOLE), solver.standing
    terms = [*(-Fraction(gain) for gain in gains), each * (SIZE - 2 * len(gains))]
    assert standing.lower_bound <= least
    assert not solver.certified or sum(terms) - least <= world.task.epsilon * sum(map(abs, terms))


@pytest.mark.parametrize("unmatched_cost", [0.0, 0.3, 1e6, 1e17])
@pytest.mark.parametrize("problem", ["bipartite", "general"])
def test_every_settled_cost_is_bounded(problem, unmatched_cost):
    for seed in range(6):
        world = World(seed, problem, (120, 10_000)[seed % 2])
        world.task, world.weights = replace(world.task, unmatched_cost=unmatched_cost), GAINS[seed % 3]
        world.live = world.draw(600)
        solver = replay(world, Matching.empty())
        for step in range(20):
            world.step(solver)
            if step == 10:
                solver = LiveSolver.restore(world.task, world.vertices, solver.export())
            solver.settle()
            check(world, solver)
            if (
                seed in (1, 3) and 0 < unmatched_cost < 1e17
            ):  # the pool holds every edge, and rounding is small
                assert solver.certified or not solver.standing.scale
