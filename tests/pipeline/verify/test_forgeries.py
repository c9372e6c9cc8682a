"""Results of real solves with costs and requirements, each changed in one way that makes it false."""

import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest

import matchstream
from matchstream import _calls
from pipeline.monitoring.status import Observer
from pipeline.results import write_result
from state.edges import Edges, Matching
from state.proof import FurtherProofs, PairPrices, Proof
from tests.pipeline.results.answers import names_of, restated
from tests.pipeline.verify.test_real_solves import csv_file
from tests.pipeline.verify.test_verify import rejects

# The most pairs are ay, bx and cz, at a cost of 15. The cheapest two are ax and cz. Only z can have d or e.
COSTS = [
    ("a", "x", 1),
    ("a", "y", 6),
    ("a", "y", 8),
    ("b", "x", 7),
    ("c", "z", 2),
    ("d", "z", 4),
    ("e", "z", 5),
]
UNSETTLED = {
    "lower_bound": -math.inf,
    "upper_bound": math.inf,
    "ratio": 0.0,
    "certified": False,
    "optimal": False,
}
NOTHING = UNSETTLED | {"infeasible": True, "pairs": 0, "weight": 0.0, "cost": None}


class Case:
    """One log, in a folder of its own."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"

    def solve(self, rows=COSTS, **options):
        self.log = csv_file(self.folder / "log.csv", "u,v,w" + ",most" * (len(rows[0]) > 3), rows)
        for name, header in (("require", "u,v"), ("forbid", "u,v"), ("capacities", "id,capacity,minimum")):
            if name in options:
                options[name] = csv_file(self.folder / f"{name}.csv", header, options[name])
        answer = asyncio.run(_calls.solve(self.log, {"bipartite": True} | options, Observer()))
        self.found = self.verify(answer)
        return answer

    def verify(self, answer=None, **options):
        if answer:
            write_result(self.out, answer, "csv")
        return matchstream.verify(self.out, self.log, **options)


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


def number(answer, name):
    return [answer.names.id_of(vertex) for vertex in range(answer.names.size)].index(name)


def priced(answer, **prices):
    return Proof.of(
        np.array([prices.get(answer.names.id_of(at), 0.0) for at in range(answer.names.size)], float)
    )


def with_pairs(answer, *pairs, **changes):
    """Another matching, each pair used once, with a summary that agrees with it."""
    u, v = (np.int32([number(answer, pair[end]) for pair in pairs]) for end in (0, 1))
    weights = np.array([pair[2] for pair in pairs], float)
    answer = replace(answer, matching=Matching(Edges.of(u, v, weights), np.ones(len(pairs), np.int64)))
    total = float(weights.sum())
    own = {"lower_bound": total} if answer.summary.cost is None else {"cost": total, "upper_bound": total}
    return restated(answer, **{"pairs": len(pairs), "weight": total} | own | changes)


def with_further(answer, **changes):
    return replace(answer, further=answer.further._replace(**changes))


def with_problem(answer, **changes):
    return restated(answer, problem=replace(answer.summary.problem, **changes))


def test_a_missing_pair(case):
    answer = case.solve(minimize=True)
    assert (case.found.pairs, case.found.cost, case.found.optimal) == (3, 15, True)
    with rejects("has 2 pairs, but the certificate proves only that none has more than 3"):
        case.verify(with_pairs(answer, ("a", "x", 1), ("c", "z", 2), lower_bound=3.0))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (None, "no proof that the number of pairs is the most"),
        ({"x": 1, "z": 1}, r"\('a', 'y'\) of cost 6.0 .* the limit on the number of pairs is not proven"),
        ({"x": 1, "y": 1, "z": 2, "c": -1, "d": -1, "e": -1}, "limit .* has the vertex price -1"),
        ({"x": 1, "y": 1, "z": 2}, "none has more than 4"),
    ],
)
def test_a_forged_limit(case, prices, message):
    answer = case.solve(minimize=True)
    assert case.verify(with_further(answer, limit=priced(answer, x=1, y=1, z=1.99))).optimal
    with rejects(message):
        case.verify(with_further(answer, limit=prices and priced(answer, **prices)))


def test_a_missed_minimum_is_allowed_only_without_bounds(case):
    answer = case.solve(minimize=True, capacities=[("d", 1, 1)])
    assert case.found.cost == 17
    pairs = ("a", "y", 6), ("b", "x", 7), ("c", "z", 2)
    with rejects("'d' 0 times, but its minimum is 1"):
        case.verify(with_pairs(answer, *pairs))
    assert not case.verify(with_pairs(answer, *pairs, **UNSETTLED)).certified
    for name, value in (("certified", True), ("optimal", True), ("ratio", 1.0), ("cost", 14.0)):
        with rejects(f"gives {name} as {value}"):
            case.verify(with_pairs(answer, *pairs, **UNSETTLED | {name: value}))
    with rejects("list minimums, but the result was solved without"):
        case.verify(with_problem(answer, listed_minimums=False))


@pytest.mark.parametrize("changes", [{}, UNSETTLED])
def test_a_missing_required_pair(case, changes):
    answer = case.solve(minimize=True, require=[("e", "z")])
    assert case.found.cost == 18
    with rejects(r"lacks the required pair \('e', 'z'\)"):
        case.verify(with_pairs(answer, ("a", "y", 6), ("b", "x", 7), ("c", "z", 2), **changes))


@pytest.mark.parametrize(
    ("options", "pair", "message"),
    [
        ({"minimize": True, "forbid": [("c", "z")]}, ("c", "z", 2), "is forbidden"),
        ({"forbid": [("b", "x")]}, ("b", "x", 7), "is forbidden"),
        ({"minimize": True, "max_cost": 6}, ("b", "x", 7), "has the cost 7.0, which is not allowed"),
        ({"minimize": True, "max_cost": 6}, ("b", "x", 6), "has no record in the log"),
        ({"min_weight": 4}, ("c", "z", 2), "has the weight 2.0, which is not allowed"),
        ({"minimize": True}, ("a", "y", 8), "has the cost 8.0, but its cheapest record has 6.0"),
    ],
)
def test_a_pair_that_is_no_edge(case, options, pair, message):
    answer = case.solve(**options)
    with rejects(message):
        case.verify(with_pairs(answer, pair, **UNSETTLED if "minimize" in options else {}))


def test_lists_of_pairs_that_moved_or_changed(case):
    case.solve(minimize=True, forbid=[("c", "z")], require=[("a", "y")])
    (case.folder / "forbid.csv").unlink()
    with pytest.raises(matchstream.InputError, match="give them with"):
        case.verify()
    assert case.verify(forbid=[("c", "z"), ("nobody", "z")]).cost == 17
    with rejects(r"do not cover the record \('c', 'z'\)"):
        case.verify(forbid=[("e", "z")])
    with rejects("required pair .*'nobody'.* not a vertex"):
        case.verify(forbid=[("c", "z")], require=[("nobody", "y")])


def test_a_forged_price_of_a_pair(case):
    answer = case.solve(minimize=True)
    price = answer.further.pair_price
    for forged, message in (
        (price - 1, "do not cover"),
        (price + 1, "lower bound .* is above"),
        (math.nan, "pair_price has the wrong"),
    ):
        with rejects(message):
            case.verify(with_further(answer, pair_price=forged))


def test_a_price_of_a_pair_proves_nothing_when_their_number_is_free(case):
    answer = with_pairs(case.solve(minimum_right=1), ("a", "y", 8), ("b", "x", 7), ("e", "z", 5))
    with rejects("price 8.0, not 0"):
        case.verify(with_further(replace(answer, proof=priced(answer)), pair_price=8.0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": 13.0}, "cost as 13.0, but it is 15.0"),
        ({"cost": None}, "cost as None"),
        ({"lower_bound": math.nextafter(15, 16)}, "lower bound .* is above"),
        ({"upper_bound": 14.0}, "upper_bound as 14.0"),
        ({"lower_bound": 12.0}, "ratio as .*, but it is 0.8"),
        ({"lower_bound": 12.0, "ratio": 0.8}, "certified as True"),
        ({"lower_bound": -math.inf}, "optimal as True"),
        ({"objective": "most-pairs"}, "objective as 'most-pairs'"),
        ({"infeasible": True}, "has no witness"),
    ],
    ids=str,
)
def test_a_forged_figure(case, change, message):
    answer = case.solve(minimize=True, unmatched_cost=3)  # ax and cz cost 3, and leave four vertices
    with rejects(message):
        case.verify(restated(answer, **change))


@pytest.mark.parametrize(
    ("weights", "bound", "optimal"),
    [
        ((4, 3), 4.99, True),
        ((4, 3), 5, False),
        ((40, 30), 49, True),
        ((0.5, 0.31), 0.509, True),
        ((0.5, 0.31), 0.51, False),
        ((0.3, 0.2), math.nextafter(0.4, 0), False),  # as floats the gap is below 0.1, by rounding alone
        ((math.pi, 1), math.pi, True),
        ((math.pi, 1), math.nextafter(math.pi, 4), False),
    ],
)
def test_optimal_needs_a_gap_below_the_unit(case, weights, bound, optimal):
    rows, ratio = [("a", "x", weights[0]), ("a", "y", weights[1])], weights[0] / bound
    for options in ({"min_weight": 0.1}, {}):  # only version 2 stores the claim
        answer = case.solve(rows, **options)
        claims = {"upper_bound": float(bound), "ratio": ratio, "certified": ratio >= 0.99, "optimal": True}
        answer = restated(replace(answer, proof=priced(answer, a=bound)), **claims)
        if optimal or not options:
            assert case.verify(answer).optimal == optimal
        else:
            with rejects("room for a better matching"):
                case.verify(answer)


def test_the_unit_includes_the_unmatched_cost(case):
    answer = case.solve([("a", "x", 2)], minimize=True, unmatched_cost=1.25)
    worse = with_pairs(answer, cost=2.5, upper_bound=2.5, lower_bound=1.5, ratio=0.6, certified=False)
    assert not case.verify(restated(worse, optimal=False)).optimal
    with rejects("room for a better matching"):
        case.verify(worse)


@pytest.mark.parametrize("edge_capacity", [3, "most"])
def test_a_required_pair_has_one_use_less(case, edge_capacity):
    rows = [("a", "x", 1, 9), ("a", "x", 4, 3)]
    answer = case.solve(rows, capacity=9, edge_capacity=edge_capacity, require=[("a", "x")], columns="u,v,w")

    def charged(capacity):
        pairs = PairPrices(np.int32([0]), np.int32([1]), np.array([4.0]), np.array([capacity]))
        return restated(
            replace(answer, proof=priced(answer)._replace(pairs=pairs)), upper_bound=12.0, ratio=1.0
        )

    assert case.verify(charged(2)).weight == 12
    with rejects("capacity 1, but it may be used 2 times"):
        case.verify(charged(1))
    with rejects(r"do not cover the record \('a', 'x'\) of weight 4"):
        case.verify(replace(answer, proof=priced(answer)))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (None, "has no witness"),
        ({"c": -1, "d": -1}, r"\('c', 'z'\) .* the witness is not proven"),
        ({"c": -1, "z": 1}, "not negative"),
        ({"a": -1, "b": -1, "x": 1}, "not negative"),
    ],
)
def test_a_false_witness(case, prices, message):
    answer = case.solve(minimize=True, capacities=[("c", 1, 1), ("d", 1, 1)])
    assert case.found.infeasible
    with rejects(message):
        case.verify(with_further(answer, witness=prices and priced(answer, **prices)))


def test_a_witness_proves_nothing_of_a_feasible_problem(case):
    case.solve(minimize=True, capacities=[("c", 1, 1), ("d", 1, 1)])
    with rejects("not negative"):
        case.verify(capacities={"c": 1, "d": 1})


def test_required_pairs_beyond_a_capacity_need_no_witness_but_must_be_edges(case):
    answer = case.solve(require=[("c", "z"), ("d", "z")])
    assert (case.found.infeasible, answer.further.witness) == (True, None)
    with rejects(r"required pair \('a', 'z'\) has no record"):
        case.verify(require=[("c", "z"), ("a", "z")])
    with rejects("has no witness"):
        case.verify(require=[("c", "z")])


def test_a_witness_that_rests_on_an_invented_vertex(case):
    answer = case.solve([("a", "x", 1)], minimum_left=1)
    answer = replace(
        answer, names=names_of([(0, "a"), (1, "x"), (0, "ghost")]), capacity=np.ones(3, np.int64)
    )
    answer = replace(answer, proof=priced(answer), further=FurtherProofs(witness=priced(answer, ghost=-1)))
    with rejects("'ghost', which is neither in the log nor in the capacities"):
        case.verify(with_pairs(answer, **NOTHING, vertices=3))


def test_an_id_of_the_capacities_that_the_certificate_leaves_out(case):
    case.solve(minimize=True, unmatched_cost=3, capacities=[("a", 1, 0), ("idle", 2, 0)])
    assert case.found.cost == 21
    with rejects("the capacities have the id 'more', which the certificate does not"):
        case.verify(capacities={"idle": 2, "more": 1})


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("unmatched.csv", "d,left,1\n", "", "unused as 0 for 'd', but it is 1"),
        ("unmatched.csv", "d,left,1\n", "d,left,1\na,left,1\n", "unused as 1 for 'a', but it is 0"),
        ("unmatched.csv", "d,left,1\n", "d,left,1\n" * 2, "'d' twice"),
        (
            "unmatched.csv",
            "d,left,1\n",
            "d,left,1\nd,right,1\n",
            "row 2 .* neither the log nor the capacities",
        ),
        ("unmatched.csv", "d,left,1", "d,up,1", "a side that this graph does not"),
        ("unmatched.csv", "d,left,1", "d,left,", "cannot be read"),
        ("witness.csv", "c,left,1,0", "c,left,2,0", "needs as 2 for 'c'"),
        ("witness.csv", "z,right,0,1\n", "", "gives as 0 for 'z'"),
    ],
)
def test_an_edited_list(case, name, old, new, message):
    case.solve(minimize=True, capacities=[("c", 1, 1), ("d", 1, int(name == "witness.csv"))])
    path = case.out / name
    path.write_text(path.read_text().replace(old, new))
    with rejects(message):
        case.verify()
    path.write_text("my own notes\n")
    assert case.verify() == case.found
    path.unlink()
    assert case.verify() == case.found
