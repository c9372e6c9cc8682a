"""The live solver against exact ones, as records arrive and die, with a pool too small to hold them."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.solver.live.adoption import Adoption
from pipeline.solver.live.pool import NEVER
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.method import Task, Vertices
from pipeline.solver.reprice.method import Reprice
from state.edges import CAPACITY, SEQUENCE, TIME, Edges, Matching
from tests.support.graphs import WEIGHTS, advance, b_optimum, optimum

SIZE = 24


class World:
    """The live records, with capacity, time and sequence as tags."""

    def __init__(self, seed, problem, limit):
        self.rng, self.problem = np.random.default_rng(seed), problem
        self.weights = WEIGHTS[("uniform", "ties", "unit", "product", "wide")[seed % 5]]
        bipartite, capacitated = problem != "general", problem == "capacities"
        self.task = Task(bipartite, 0.02, capacitated, None if capacitated else 1, limit)
        side = ((np.arange(SIZE) % 2) * bipartite).astype(np.uint8)
        capacity = self.rng.integers(1, 5 if capacitated else 2, SIZE)
        self.vertices = Vertices(side, self.rng.integers(2**63, size=SIZE).astype(np.uint64), capacity)
        self.now = self.sequence = 0
        self.live = self.draw(1200)

    def draw(self, count):
        u = self.rng.integers(SIZE, size=count, dtype=np.int32)
        v = (
            u
            + (
                1 + 2 * self.rng.integers(SIZE // 2, size=count)
                if self.task.bipartite
                else self.rng.integers(1, SIZE, count)
            )
        ) % SIZE
        self.now, self.sequence = self.now + 3, self.sequence + count
        tags = [self.rng.integers(1, 3, count)] * self.task.tags
        tags += [self.now + self.rng.integers(-5, 5, count), self.sequence + np.arange(count)]
        return Edges(u, v.astype(np.int32), self.weights(self.rng, u, v), np.column_stack(tags))

    def replay(self, earlier):
        method = Reprice(replace(self.task, epsilon=self.task.epsilon / 2))
        while not method.done:
            advance(method, self.vertices, Edges.of(*self.live[:3], *self.live.tags.T[: self.task.tags]))
        adoption = Adoption(self.task, method, earlier)
        for start in range(0, self.live.size, 70):
            adoption.scan(self.live.take(slice(start, start + 70)))
        return adoption.finish()

    def step(self, solver):
        kind = self.rng.integers(5)
        u, v, _, tags = self.live
        if kind == 0:
            vertex, time = self.rng.integers(SIZE), self.now - self.rng.integers(8)
            solver.remove(np.array([vertex], np.int32), np.array([time]), np.array([self.sequence]))
            dead = (tags[:, TIME] < time) | ((tags[:, TIME] == time) & (tags[:, SEQUENCE] <= self.sequence))
            self.live = self.live.take(~(dead & ((u == vertex) | (v == vertex))))
        elif kind == 1:
            solver.expire(self.now - 15)
            self.live = self.live.take(self.live.time >= self.now - 15)
        elif kind == 2:
            new = self.draw(1)
            solver.drop_pairs(new.u, new.v)
            solver.pool.add(new, sole=True)
            same = ((u == new.u) & (v == new.v)) | ((u == new.v) & (v == new.u))
            self.live = Edges.join([self.live.take(~same), new])
        else:
            new = self.draw(self.rng.integers(1, 120))
            solver.pool.add(new, sole=False)
            self.live = Edges.join([self.live, new])

    def check(self, solver):
        u, v, weight, tags = self.live
        best = {}
        for a, b, record in zip(
            u.tolist(), v.tolist(), zip(weight, tags[:, CAPACITY], strict=True), strict=True
        ):
            best[min(a, b), max(a, b)] = max(best.get((min(a, b), max(a, b)), record), record)
        heads = solver.pool.records.take(solver.pool.heads())
        assert [best[pair][0] for pair in zip(heads.u, heads.v, strict=True)] == heads.weight.tolist()
        (mu, mv, mw, _), count = solver.matching
        assert [best[pair][0] for pair in zip(mu, mv, strict=True)] == mw.tolist()
        assert (np.bincount(np.append(mu, mv), np.append(count, count), SIZE) <= self.vertices.capacity).all()
        if self.problem == "capacities":
            assert all(best[a, b][1] >= used for a, b, used in zip(mu, mv, count, strict=True))
            left = np.where(u % 2, v, u)
            exact = b_optimum(
                (left, u + v - left, weight),
                lambda _, vertex: self.vertices.capacity[vertex],
                lambda pair: best[min(pair), max(pair)][1],
            )
        else:
            exact = optimum((u, v, weight), bipartite=False)
        assert solver.weight * (1 - 1e-7) <= exact <= solver.bound * (1 + 1e-9)
        assert solver.pool.size <= self.task.max_edges


@pytest.mark.parametrize("limit", [100, 160, 10_000])
@pytest.mark.parametrize("problem", ["bipartite", "general", "capacities"])
def test_every_settled_result_is_valid(problem, limit):
    replays = 0
    for seed in range(10):
        world = World(seed, problem, limit)
        solver = world.replay(Matching.empty())
        for number in range(16):
            world.step(solver)
            if number == 8:
                solver = LiveSolver.restore(solver.task, world.vertices, solver.export())
            solver.settle()
            world.check(solver)
            if not solver.certified:
                solver, replays = world.replay(solver.matching), replays + 1
                world.check(solver)
                assert solver.certified or limit == 100
    assert (replays == 0) == (limit == 10_000)


def test_pairs_change_only_when_epsilon_needs_it():
    world = World(0, "general", 10_000)
    solver = world.replay(Matching.empty())

    def offer(gain):
        (u, v, weight, _), _ = solver.matching
        tags = np.full((2, 2), 10**6)
        solver.pool.add(Edges(u[:2], v[1::-1].copy(), weight[:2] + gain, tags), sole=False)
        before = set(zip(u, v, strict=True))
        solver.settle()
        assert solver.certified
        return len(before - set(zip(*solver.matching.edges[:2], strict=True)))

    assert offer(0.001) == 0
    assert 2 <= offer(5) <= 4


def test_a_vertex_whose_last_pair_is_deleted_counts_as_dead():
    world = World(0, "general", 10_000)
    solver = world.replay(Matching.empty())
    own = world.live.take((world.live.u == 3) | (world.live.v == 3))
    solver.drop_pairs(own.u, own.v)
    solver.settle()
    assert np.flatnonzero(solver.pool.newest == NEVER).tolist() == [3]
