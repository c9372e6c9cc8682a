"""Solves with locks, capacity records and holds, against brute force; and what verify makes of forgeries."""

import asyncio
import itertools
import json
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import VerificationError
from pipeline import jobs, results
from pipeline.explain import explain
from pipeline.monitoring.status import Observer
from pipeline.problem import MIN_COST, MOST_PAIRS, Problem, Target
from pipeline.requests import SolveRequest, VerifyRequest
from state.edges import Edges, Matching
from state.proof import FurtherProofs, OddSets, PairPrices, Proof

PROBLEMS = {
    "general": Problem(),
    "mutual": Problem(mutual=True),
    "bipartite": Problem(bipartite=True),
    "capacities": Problem(bipartite=True, capacity_left=3, capacity_right=2, edge_capacity=2),
    "most pairs": Problem(objective=MOST_PAIRS),
    "least cost": Problem(bipartite=True, objective=MIN_COST, max_cost=8.0),
    "unmatched cost": Problem(bipartite=True, objective=MIN_COST, unmatched_cost=3.0),
    "minimums": Problem(bipartite=True, capacity_right=2, minimum_left=1),
}


def edge(u, v, weight):
    return {"u": u, "v": v, "weight": weight}


def lock(u, v):
    return {"op": "lock", "u": u, "v": v}


def solve(folder, records, **request):
    (folder / "log.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    request = SolveRequest(out=folder / "out", **request)
    return asyncio.run(jobs.solve(str(folder / "log.jsonl"), request, Observer()))


def verify(folder, answer=None):
    if answer:
        results.write_result(folder / "out", answer, "csv")
    return asyncio.run(jobs.verify(str(folder / "log.jsonl"), VerifyRequest(folder / "out"), Observer()))


def brute_force(problem, weights, locks, records, held):
    """The best weight or cost, or None; and the counts of locked and held pairs."""
    right, sign = int(problem.bipartite), -1 if problem.objective == MIN_COST else 1
    usable = {
        pair: weight
        for pair, weight in weights.items()
        if (problem.signed or weight > 0) and weight <= (problem.max_cost or 99)
    }

    def ends(pair):
        return (0, pair[0]), (right, pair[1])

    def capacity(vertex):
        return records.get(vertex, (problem.capacity_left, problem.capacity_right)[vertex[0]])

    def loads(uses):
        return Counter(end for pair in uses for end in ends(pair))

    def fits(uses):
        within = max(Counter(uses).values(), default=0) <= problem.edge_capacity
        return within and all(load <= capacity(vertex) for vertex, load in loads(uses).items())

    fixed = []
    for pair in locks:
        fixed += [pair] * fits([*fixed, pair])
    locked = len(fixed)
    for pair in held:
        fixed += [pair] * (pair in usable and fits([*fixed, pair]))
    known, scores = loads([*weights, *fixed]), []
    for counts in itertools.product(range(problem.edge_capacity + 1), repeat=len(usable)):
        uses = fixed + [pair for pair, count in zip(usable, counts, strict=True) for _ in range(count)]
        load = loads(uses)
        if fits(uses) and all(load[x] >= min(problem.minimum_left, capacity(x)) for x in known if not x[0]):
            unmatched = (problem.unmatched_cost or 0) * sum(capacity(x) - load[x] for x in known)
            gain = sign * sum(usable.get(pair, 0) for pair in uses) - unmatched
            scores.append((len(uses) * problem.most_pairs, gain))
    return sign * max(scores)[1] if scores else None, locked, len(fixed) - locked


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_free_part_is_solved_and_verified(name, tmp_path):
    problem, rng = PROBLEMS[name], random.Random(name)
    pairs = list(
        itertools.product(range(4), repeat=2) if problem.bipartite else itertools.combinations(range(7), 2)
    )
    for _ in range(10):
        weights = {
            pair: rng.randint(-1, 10) for pair in rng.sample(pairs, 6 if problem.edge_capacity > 1 else 9)
        }
        locks, held = rng.sample(pairs, rng.randint(0, 3)), rng.sample([*weights], rng.randint(0, 2))
        capacities = {
            (rng.randint(0, problem.bipartite), rng.randrange(4)): rng.randint(0, 1 + problem.bipartite)
            for _ in range(2)
        }
        records = [edge(*pair, weight) for pair, weight in weights.items()]
        records += [edge(v, u, 0) for u, v in weights if problem.mutual] + [lock(*pair) for pair in locks]
        records += [{"op": "capacity", "uv"[side]: x, "capacity": n} for (side, x), n in capacities.items()]
        holds = tuple((*pair, 1) for pair in held)
        found = solve(tmp_path, records, problem=problem, target=Target(1e-6), held=holds).summary
        best, locked, kept = brute_force(problem, weights, locks, capacities, held)
        assert (found.locked, found.held, found.refused_locks) == (locked, kept, len(locks) - locked)
        assert (None if found.infeasible else found.weight if found.cost is None else found.cost) == best
        assert found.infeasible or found.lower_bound <= best <= found.upper_bound
        assert verify(tmp_path).certified == (best is not None)


PATH = [edge("a", "b", 1), edge("b", "c", 5), edge("c", "d", 1), edge("x", "y", 2)]


@pytest.mark.parametrize("method", ["reprice", "mwu"])
def test_a_heavy_lock_does_not_excuse_the_rest(method, tmp_path):
    records = [edge("p", "q", 1e30), lock("p", "q"), lock("new", "d"), *PATH]
    answer = solve(tmp_path, records, target=Target(0.1, method=method))
    assert sorted(answer.matching.edges.weight) == [0, 2, 5, 1e30]
    assert verify(tmp_path).certified
    kept = answer.matching.edges.weight != 5
    worse = Matching(answer.matching.edges.take(kept), answer.matching.count[kept])
    with pytest.raises(VerificationError, match=r"gives (ratio|optimal)"):
        verify(
            tmp_path, replace(answer, matching=worse, summary=replace(answer.summary, pairs=3, optimal=False))
        )


def test_held_pairs_are_stored_and_explained(tmp_path):
    answer = solve(tmp_path, [*PATH, lock("x", "y")], held=(("b", "a", 1), ("b", "c", 1), ("a", "z", 1)))
    assert answer.summary.weight == 4
    assert "is not live or has no room: 2" in answer.summary.notes[-1]
    assert [(*sorted(row[:2]), row[2]) for row in results.read_held(tmp_path / "out")] == [("a", "b", 1)]
    partners = [explain(tmp_path / "out", name)[0].partners[0] for name in "acx"]
    assert [(each.held, each.locked) for each in partners] == [(True, False), (False, False), (False, True)]


@pytest.mark.parametrize(
    ("record", "fault"),
    [
        (lock("a", "b"), "lacks the locked pair"),
        (lock("a", "nobody"), "locked pair .* not a vertex"),
        ({"op": "capacity", "u": "b", "capacity": 0}, "the problem gives it 0"),
        ({"op": "capacity", "u": "nobody", "capacity": 0}, "does not hold the records"),
    ],
)
def test_a_result_that_ignores_a_record_is_rejected(record, fault, tmp_path):
    line = json.dumps(record)
    solve(tmp_path, [*PATH, {"op": "remove", "u": "z" * (len(line) - 25)}])
    lines = (tmp_path / "log.jsonl").read_text().splitlines()
    (tmp_path / "log.jsonl").write_text("\n".join([*lines[:-1], line, ""]))
    with pytest.raises(VerificationError, match=fault):
        verify(tmp_path)


@pytest.mark.parametrize(
    ("u", "v", "count", "fault"),
    [
        ("a", "b", 1, "lacks the held pair"),
        ("b", "c", 2, "has no room"),
        ("b", "c", 0, "twice or never"),
        ("b", "c", 1, "the upper bound|gives held as 0"),
    ],
)
def test_a_forged_hold_is_rejected(u, v, count, fault, tmp_path):
    answer = solve(tmp_path, PATH)
    ids = [answer.names.id_of(at) for at in range(answer.names.size)]
    held = Matching(
        Edges.of(np.array([ids.index(u)]), np.array([ids.index(v)]), np.ones(1)), np.array([count])
    )
    with pytest.raises(VerificationError, match=fault):
        verify(tmp_path, replace(answer, held=held))


def test_a_hold_needs_a_live_edge(tmp_path):
    answer = solve(tmp_path, [*PATH, lock("a", "d")])
    with pytest.raises(VerificationError, match=r"held pair .* no room"):
        verify(tmp_path, replace(answer, held=answer.locked))
    log = tmp_path / "log.jsonl"
    log.write_text(log.read_text().replace('"lock", "u": "a", "v": "d"', '"remove", "u": "nobody"   '))
    summary = replace(answer.summary, locked=0, held=1, range=tuple(_without_overrides(tmp_path)))
    with pytest.raises(VerificationError, match=r"held pair .* has no record"):
        verify(tmp_path, replace(answer, summary=summary, held=answer.locked, locked=Matching.empty()))


def _without_overrides(folder):
    return asyncio.run(jobs.solve(str(folder / "log.jsonl"), SolveRequest(), Observer())).summary.range


def test_a_state_resumes_and_notices_another_lock(tmp_path):
    def run(pair):
        found = solve(tmp_path, [*PATH, lock(*pair)], state=tmp_path / "state", read=ReadOptions()).summary
        assert verify(tmp_path).locked == 1
        return found.weight, found.resumed_from_pass > 0

    assert [run("ab"), run("ab"), run("bc")] == [(4, False), (4, True), (7, False)]


def test_two_proofs_add_up_though_their_sets_cross(tmp_path):
    records = [edge(0, 1, 1), edge(0, 2, 1), edge(1, 2, 2), edge(1, 3, 1), edge(2, 3, 1)]
    answer = solve(tmp_path, records)
    ids = np.array([answer.names.id_of(at) for at in range(4)])

    def triangle(without, price):
        innermost = np.where(ids == without, -1, 0).astype(np.int32)
        return Proof(
            np.zeros(4), OddSets(innermost, np.array([-1], np.int32), np.array([price])), PairPrices.empty()
        )

    def with_second(price):
        summary = replace(answer.summary, upper_bound=2.0, ratio=1.0)
        further = FurtherProofs(more=triangle(0, price))
        return replace(answer, summary=summary, proof=triangle(3, 1.0), further=further)

    assert verify(tmp_path, with_second(1.0)).optimal
    assert explain(tmp_path / "out", "1")[0].set_price == 2
    for price, fault in ((0.5, "do not cover"), (1.5, "below the value")):
        with pytest.raises(VerificationError, match=fault):
            verify(tmp_path, with_second(price))


def test_overrides_expire_and_move_the_window(tmp_path):
    early = [lock("a", "b"), {"op": "capacity", "u": "c", "capacity": 0}]
    timed = [(early, 0), (PATH, 50), ([lock("y", "z")], 100)]
    records = [record | {"time": 1_700_000_000 + time} for some, time in timed for record in some]
    found = solve(tmp_path, records, read=ReadOptions(window="60s")).summary
    assert (found.weight, found.locked) == (5, 1)
    assert verify(tmp_path).certified


def test_required_and_forbidden_pairs_come_before_locks(tmp_path):
    for name, pair in (("require", "c,d"), ("forbid", "y,x")):
        (tmp_path / f"{name}.csv").write_text(f"u,v\n{pair}\n")
    problem = Problem(require=str(tmp_path / "require.csv"), forbid=str(tmp_path / "forbid.csv"))
    locks = [lock(*pair) for pair in ("bc", "dc", "xy", "aa", "ba")]
    found = solve(tmp_path, PATH + locks, problem=problem).summary
    assert (found.weight, found.locked, found.refused_locks) == (2, 2, 3)
    assert verify(tmp_path).certified


def test_an_estimate_includes_the_locks(tmp_path):
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, [*PATH, lock("a", "b"), lock("x", "y")])))
    request = SolveRequest(target=Target(0.1, method="mwu-basic", estimate=True))
    found = asyncio.run(jobs.solve(str(tmp_path / "log.jsonl"), request, Observer())).summary
    assert 3.9 <= found.weight <= 4 <= found.upper_bound <= 4.2
