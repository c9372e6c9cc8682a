"""Locks, holds and capacities in the live solver, against SciPy on the free part, with a pool that evicts."""

import asyncio
import math
import pickle
import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize

from consumers.batch import CAPACITY_U, CAPACITY_V, LOCK, REMOVE_PAIR, REMOVE_U, REMOVE_V, UNLOCK
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.history import History
from consumers.log import Span
from pipeline.problem import MAX_WEIGHT, MIN_COST, Problem
from pipeline.reading.capacities import read_capacities
from pipeline.reading.pair_lists import PairLists
from pipeline.reading.rules import Rules
from pipeline.service.current import Current
from pipeline.service.fresh_solve import FreshSolve
from pipeline.service.holds import Holds
from pipeline.service.live_intake import LiveIntake
from pipeline.solver.method import Task
from tests.support.naive_history import EDGE, Record, batch_of, live_records

PART, EPSILON, FORBIDDEN = "t/0", 0.02, ((3, 4), (5, 7), (9, 8))


class Market:
    """A history and a solver, put together as the driver does it, beside a plain model of both."""

    def __init__(self, folder, seed=0, *, hold=0.0, limit=None, repeats="latest", window=None, **problem):
        self.rng, self.folder, self.repeats, self.window = random.Random(seed), folder, repeats, window
        self.cost = problem.get("unmatched_cost")
        self.problem = Problem(objective=MAX_WEIGHT if self.cost is None else MIN_COST, **problem)
        self.bipartite, column = self.problem.bipartite, self.problem.edge_capacity == "column"
        each = None if column else self.problem.edge_capacity
        self.task = Task(
            self.bipartite, EPSILON, self.problem.capacitated, each, limit, unmatched_cost=self.cost
        )
        options = ReadOptions(
            repeats=repeats, window=window and f"{window}ms", capacity_column="c" if column else None
        )
        self.history = History(
            options,
            bipartite=self.bipartite,
            folder=None,
            parts=[PART],
            costs=self.cost is not None,
            buffered=200,
        )
        self.history.track()
        self.holds, self.rules = Holds(hold, folder), self.read_rules()
        self.records, self.now, self.current, self.served, self.first_served = [], 0, None, None, {}
        self.seen = Counter()

    def read_rules(self):
        return Rules(
            self.problem,
            read_capacities(self.problem),
            PairLists(forbidden=[(str(u), str(v)) for u, v in FORBIDDEN]),
        )

    def send(self, *rows):
        """Each is a kind, two ids, a weight and a capacity."""
        self.now += 1
        records = [Record(self.now, 0, len(self.records) + at, 0, *row) for at, row in enumerate(rows)]
        self.records += records
        batch = batch_of(records)
        if batch.removals:
            amount = np.array([record.capacity for record in records if record.kind is not EDGE])
            batch = replace(batch, removals=batch.removals._replace(amount=amount))
        if self.task.edge_capacity is not None:
            batch = replace(batch, capacity=None)
        self.history.append(PART, batch)

    def step(self, edges):
        rng = self.rng

        def vertex():
            return self.now + rng.randrange(22)

        def pair():
            served = [(u[1], v[1]) for u, v in self.first_served]
            return rng.choice(served) if served and rng.random() < 0.05 else (vertex(), vertex())

        rows = [(EDGE, *pair(), rng.randrange(-10, 100) / 10, rng.randrange(4)) for _ in range(edges)]
        amounts = [-1, 0, 0, 1] + [2, 4] * self.bipartite
        for _ in range(rng.randrange(7)):
            locks = self.history.overrides().locks
            others = [
                (LOCK, *pair()),
                (LOCK, *rng.choice([pair(), rng.choice(FORBIDDEN), (vertex(), 1000 + self.now)])),
                (UNLOCK, *rng.choice([*locks, pair()])),
                (rng.choice([REMOVE_U, REMOVE_V]), *[vertex()] * 2),
                *[(rng.choice([CAPACITY_U, CAPACITY_V]), *[vertex()] * 2, 0, rng.choice(amounts))] * 2,
            ]
            rows.append(rng.choice(others + [(REMOVE_PAIR, *pair())] * (self.repeats != "max")))
        self.send(*rows)

    def solve_afresh(self):
        async def solve():
            view = self.history.view([Span(PART, 0, len(self.records))], "t")
            earlier = self.served and self.served.pairs
            return await FreshSolve(view, self.task, self.rules, earlier, self.holds.in_force(self.now)).job

        self.history.changes()
        self.current, _ = asyncio.run(solve())
        self.seen["fresh"] += 1

    def restart(self):
        self.current.apply(self.history.changes())
        self.current = Current.restore(LiveIntake(self.rules), self.task, *self.current.export())
        self.holds = Holds(self.holds.seconds, self.folder)

    def settle(self):
        self.current.apply(self.history.changes())
        self.current.settle(self.history, self.holds, self.now)
        served = self.current.served({})
        self.check(served)
        return served

    def serve(self):
        served = self.current and self.settle()
        if not (served and served.summary["certified"]):
            self.solve_afresh()
            served = self.settle()
        self.seen.update(results=1, certified=served.summary["certified"])
        self.holds.note(served.pairs, self.now)
        self.served, uses = served, self.uses(served.pairs.names, served.pairs, served.pairs.count)
        self.first_served = {pair: (self.first_served.get(pair, [self.now])[0], uses[pair]) for pair in uses}
        return served

    def pair(self, u, v):
        return tuple(sorted(((0, u), (int(self.bipartite), v))))

    def uses(self, names, edges, amounts):
        ends = [(int(names.side[at]), names.id_of(at)) for at in range(names.size)]
        pairs = (tuple(sorted((ends[u], ends[v]))) for u, v in zip(edges.u, edges.v, strict=True))
        return Counter(dict(zip(pairs, amounts.tolist(), strict=True)))

    def graph(self):
        """Each allowed pair's gain and capacity, and the vertices that a live record names."""
        plain = [each for each in self.records if each.kind in (EDGE, REMOVE_PAIR, REMOVE_U, REMOVE_V)]
        edges, named = {}, set()
        for record in live_records(plain, self.repeats, self.window, self.bipartite):
            pair, most = self.pair(record.u, record.v), self.task.edge_capacity or record.capacity
            named.update(pair)
            if most and self.allowed(pair) and (record.weight > 0 or self.cost is not None):
                edge = record.weight if self.cost is None else -record.weight, most
                edges[pair] = max(edge, edges.get(pair, edge))
        return edges, named

    def allowed(self, pair):
        return pair[0] != pair[1] and pair not in [self.pair(*each) for each in FORBIDDEN]

    def check(self, served):
        (edges, named), overrides, summary = self.graph(), self.history.overrides(), served.summary
        names, evidence, listed = served.pairs.names, served.evidence, self.rules.capacities.by_vertex()
        locks = [self.pair(*lock) for lock in overrides.locks]
        stated = listed | dict(overrides.capacities)
        everyone = named.union(stated, *locks)
        room = {end: stated.get(end, self.problem.capacity_left) for end in everyone}
        capacity, locked = dict(room), Counter()
        for pair in locks:
            if self.allowed(pair) and min(room[end] for end in pair):
                locked[pair] = 1
                room.update({end: room[end] - 1 for end in pair})
        assert self.uses(names, *evidence.locked) == locked
        held = self.uses(names, *evidence.held)
        for pair, count in held.items():
            room.update({end: room[end] - count for end in pair})
        assert min(room.values()) >= 0
        self.check_holds(edges, locked, held, room)
        assert [summary[key] for key in ("locked", "held", "refused_locks")] == [
            len(locked),
            len(held),
            len(locks) - len(locked),
        ]

        uses, fixed = self.uses(names, served.pairs, served.pairs.count), locked + held
        assert fixed <= uses and len(uses) == summary["pairs"]
        assert all(count <= edges.get(pair, (0, locked[pair]))[1] for pair, count in uses.items())
        assert all(sum(n for pair, n in uses.items() if end in pair) <= capacity[end] for end in everyone)
        for at in np.flatnonzero(served.alive):
            assert served.capacity[at] == capacity.get((names.side[at], names.id_of(at)), served.capacity[at])
        sign, gain = (1 if self.cost is None else -1), {pair: edges.get(pair, [0])[0] for pair in uses}
        assert dict(self.uses(names, served.pairs, sign * served.pairs.weight)) == pytest.approx(gain)

        free = {
            pair: (value, most - fixed[pair])
            for pair, (value, most) in edges.items()
            if most > fixed[pair] and min(room[end] for end in pair)
        }
        self.check_cover(served, free)
        each, known = self.cost or 0, named.union(listed, *locked)
        charge = each * sum(room[end] for end in known)
        best, constant = best_of(free, room, each) - charge, sum(gain[pair] * n for pair, n in fixed.items())
        terms = [gain[pair] * n for pair, n in (uses - fixed).items()]
        terms.append(2 * each * (uses - fixed).total() - charge)
        assert summary["weight" if self.cost is None else "cost"] == pytest.approx(
            sign * (constant + sum(terms))
        )
        assert summary["lower_bound"] - 1e-7 <= sign * (constant + best) <= summary["upper_bound"] + 1e-7
        gap = summary["upper_bound"] - summary["lower_bound"]
        scale = sum(map(abs, terms)) + gap * (self.cost is None)
        assert scale < 1e-9 or summary["ratio"] == pytest.approx(max(1 - gap / scale, 0), abs=1e-6)
        assert summary["certified"] == (summary["ratio"] >= 1 - EPSILON)
        assert not summary["optimal"] or sum(terms) == pytest.approx(best)
        self.seen.update(
            locked=len(locked), held=len(held), evicted=bool(self.current.solver.pool.floor.prices.any())
        )
        self.seen[f"numbering {served.numbering}"] += 1

    def check_holds(self, edges, locked, held, room):
        """A hold falls short only where locks and holds at least as old have filled one of its ends."""
        due = {
            pair: min(count, edges[pair][1]) - locked[pair]
            for pair, (since, count) in self.first_served.items()
            if self.now < since + self.holds.seconds and pair in edges
        }
        assert held <= Counter(due)
        for pair in (pair for pair in due if held[pair] < due[pair]):
            newer = [other for other in held if self.first_served[other][0] > self.first_served[pair][0]]
            assert any(not room[end] and not any(end in other for other in newer) for end in pair)

    def check_cover(self, served, free):
        names = served.pairs.names
        number = {(names.side[at], names.id_of(at)): at for at in range(names.size)}

        def paid(proof, u, v):
            shared = sets_of(proof.sets, u) & sets_of(proof.sets, v)
            own = proof.pairs.price[(proof.pairs.u == min(u, v)) & (proof.pairs.v == max(u, v))]
            return sum(
                map(Fraction, [proof.prices[u], proof.prices[v], *proof.sets.price[list(shared)], *own])
            )

        for pair, (gain, _) in free.items():
            if gain > -2 * (self.cost or 0):
                ends = [number[end] for end in pair]
                assert sum(paid(proof, *ends) for proof in served.evidence.proofs) >= gain - 1e-12 * (
                    self.repeats == "sum"
                )


def sets_of(sets, vertex):
    found, at = set(), sets.innermost[vertex] if vertex < len(sets.innermost) else -1
    while at >= 0:
        found, at = found | {at}, sets.parent[at]
    return found


def best_of(free, room, unmatched_cost):
    if not free:
        return 0
    gain, most = np.array(list(free.values())).T
    loads = np.array([[end in pair for pair in free] for end in room], float)
    worth = gain + 2 * unmatched_cost
    solved = scipy.optimize.milp(
        -worth,
        integrality=np.ones(len(free)),
        bounds=(0, most),
        constraints=(loads, 0, list(room.values())),
        options={"mip_rel_gap": 0},
    )
    return worth @ solved.x.round()


TWO = {"bipartite": True, "capacity_left": 2, "capacity_right": 2}
CASES = {
    "bipartite": {"bipartite": True, "hold": math.inf, "repeats": "max", "window": 6},
    "general": {"hold": 3, "window": 6},
    "no holds": {"bipartite": True, "repeats": "sum", "window": 5},
    "costs": {"bipartite": True, "hold": 2, "unmatched_cost": 3.3, "window": 6},
    "general costs": {"hold": math.inf, "unmatched_cost": 4.0, "repeats": "max", "window": 6},
    "pair capacity": TWO | {"hold": 3, "edge_capacity": 2, "window": 6},
    "pair column": TWO | {"hold": math.inf, "edge_capacity": "column", "repeats": "max", "window": 6},
    "column with costs": {
        "bipartite": True,
        "hold": 3,
        "edge_capacity": "column",
        "unmatched_cost": 3.3,
        "window": 6,
    },
}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
@pytest.mark.parametrize("case", CASES)
def test_every_result_is_right_about_its_free_part(tmp_path, case, seed):
    market = Market(tmp_path, f"{case} {seed}", limit=None if seed == 3 else 140, **CASES[case])
    for step in range(24):
        market.step(edges=market.rng.choice([1, 30, 150]) if step else 300)
        if step % 7 == 6:
            market.restart()
        if step % 9 == 8:
            market.solve_afresh()
        market.serve()
    seen = market.seen
    assert seen["certified"] >= seen["results"] - 2 and seen["locked"]
    assert bool(seen["held"]) == ("hold" in CASES[case]) and bool(seen["evicted"]) == (seed != 3)
    assert sum(key.startswith("numbering") for key in seen) > 1


def crowd(size=20):
    rng = random.Random(1)
    return [(EDGE, u, v, 10 + rng.random()) for u in range(size) for v in range(size)]


@pytest.mark.parametrize("repeats", ["max", "latest"])
def test_a_lock_weighs_as_an_edge_that_the_pool_lacks(tmp_path, repeats):
    market = Market(tmp_path, bipartite=True, limit=120, repeats=repeats, window=3)
    market.send((EDGE, 1, 30, 0.5), (EDGE, 30, 30, 10), *crowd(), *[(EDGE, u, 30, 10) for u in range(2, 20)])
    names, retained = market.serve().pairs.names, market.served.evidence.retained
    assert market.pair(1, 30) not in market.uses(names, retained, retained.weight)
    weights = []
    for rows in ([(LOCK, 1, 30)], [], [(LOCK, 1, 30)], [], [(EDGE, 1, 30, 0.25)]):
        market.send((EDGE, 50, 50, 1), *rows)
        weights += market.serve().evidence.locked.edges.weight.tolist()
    assert weights == [0.5, 0.5, 0.5, 0, 0.25]


def test_a_pair_stays_held_when_it_comes_to_cost_more_than_it_saves(tmp_path):
    market = Market(tmp_path, bipartite=True, hold=math.inf, unmatched_cost=2.0)
    costs = []
    for rows in ([(EDGE, 1, 1, 3)], [(EDGE, 1, 1, 9), (EDGE, 1, 2, 0)], [(REMOVE_PAIR, 1, 1)]):
        market.send(*rows)
        costs.append(market.serve().summary["cost"])
    assert costs == [3, 11, 0]


def test_a_heavy_fixed_pair_does_not_excuse_the_rest(tmp_path):
    market = Market(tmp_path, bipartite=True)
    market.send((EDGE, 1, 1, 1e9), (LOCK, 1, 1), (EDGE, 2, 2, 1))
    market.serve()
    market.send((EDGE, 2, 6, 2))
    assert market.serve().summary["weight"] == 1e9 + 2


def test_evidence_never_changes(tmp_path):
    market = Market(tmp_path, hold=2, limit=100, window=3)
    market.step(edges=400)
    served = market.serve()
    before = pickle.dumps(served)
    for _ in range(6):
        market.step(edges=100)
        market.serve()
    assert pickle.dumps(served) == before


@pytest.mark.parametrize("restart", [False, True])
def test_another_file_of_capacities_releases_the_newest_holds(tmp_path, restart):
    path = tmp_path / "capacities.csv"
    path.write_text("id,side,capacity\n1,left,3\n2,left,0\n")
    market = Market(tmp_path, bipartite=True, hold=math.inf, capacities=str(path))
    for right in (11, 12, 13):
        market.send((EDGE, 1, right, right), (EDGE, 2, 20, 1))
        market.serve()
    path.write_text("id,side,capacity\n1,left,2\n2,left,1\n")
    market.rules = market.read_rules()
    market.restart() if restart else market.current.use(market.rules)
    assert sorted(market.serve().pairs.weight) == [1, 11, 12]


def test_an_ambiguous_file_changes_nothing(tmp_path):
    path = tmp_path / "capacities.csv"
    path.write_text("id,side,capacity\n1,left,2\n")
    market = Market(tmp_path, bipartite=True, capacities=str(path))
    market.send((EDGE, 1, 1, 1), (EDGE, 1, 2, 2))
    market.serve()
    path.write_text("id,capacity\n1,0\n")
    with pytest.raises(InputError, match="on both sides"):
        market.current.use(market.read_rules())
    assert market.serve().summary["weight"] == 3


def test_a_listed_id_that_turns_up_on_the_right_is_not_on_both_sides(tmp_path):
    path = tmp_path / "capacities.csv"
    path.write_text("id,capacity\n70,2\n")
    market = Market(tmp_path, bipartite=True, unmatched_cost=2.0, capacities=str(path))
    market.send(*[(EDGE, at, 10 + at, 1) for at in range(4)])
    market.solve_afresh()  # which puts the absent 70 on the left
    market.send((EDGE, 5, 70, 1))
    costs = []
    for capacity in (2, 3):
        path.write_text(f"id,capacity\n70,{capacity}\n")
        market.current.apply(market.history.changes())
        market.current.settle(market.history, market.holds, market.now)
        market.current.use(market.read_rules())
        market.current.settle(market.history, market.holds, market.now)
        costs.append(market.current.figures.cost)
    assert costs == [7, 9]
