"""Results for tables of points, made by solving all their pairs as a log, and then changed to be false."""

import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import matchstream
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.points.options import FUNCTION, METRICS, PointOptions
from consumers.points.read import read_points
from matchstream import _calls
from pipeline.monitoring.status import Observer
from pipeline.results import write_result
from pipeline.verify.points import run, screen
from state.edges import Matching
from state.proof import Proof
from tests.pipeline.results.answers import restated
from tests.pipeline.verify.points.test_screen import by_contract
from tests.pipeline.verify.test_forgeries import number, with_further, with_problem
from tests.pipeline.verify.test_real_solves import csv_file
from tests.pipeline.verify.test_verify import rejects
from tests.support.cli import run_cli


def on_blocks(cost):
    return lambda *blocks: cost(*(np.column_stack([each["x"], each["y"]]) for each in blocks))


class Case:
    """Tables in a folder of their own. The left ids are a0, a1..., and the right ones b0, b1..."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"

    def write(self, *tables):
        self.tables = [
            csv_file(
                self.folder / f"{side}.csv",
                "id,x,y,g",
                [(f"{side}{at}", *row) for at, row in enumerate(rows)],
            )
            for side, rows in zip("ab", tables, strict=False)
        ]

    def solve(self, *tables, metric="euclidean", cost=None, groups=False, solved=None, **options):
        """`solved` changes the costs that the solver sees."""
        self.write(*tables)
        self.cost, metric = cost and on_blocks(cost), FUNCTION if cost else metric
        given = PointOptions(("x", "y"), metric, group="g" if groups else None)
        points = read_points(*[*self.tables, None][:2], given, ReadOptions(), self.cost)
        ids, at = [each for side in points.ids for each in side.to_list()], points.coordinates
        row, left = np.arange(len(ids)), len(tables[0])
        formula = "euclidean" if metric == "mahalanobis" else metric
        costs = cost(points.features, points.features) if cost else by_contract(formula, at[:, None], at)
        is_pair = (row[:, None] < left) & (row >= left) if points.bipartite else row[:, None] < row
        together = points.group[:, None] == points.group
        costs = np.where(together, costs, math.inf)
        costs = solved(costs) if solved else costs
        rows = [(ids[u], ids[v], costs[u, v]) for u, v in zip(*np.nonzero(is_pair), strict=True)]
        for name in {"require", "forbid"} & options.keys():
            options[name] = csv_file(self.folder / f"{name}.csv", "u,v", options[name])
        log = csv_file(self.folder / "log.csv", "u,v,w", rows)
        options |= {"bipartite": points.bipartite, "minimize": True}
        answer = with_problem(asyncio.run(_calls.solve(log, options, Observer())), points=given)
        facts = {"sources": points.sources, "range": points.range, "read": ReadOptions()}
        return restated(answer, edges=int((is_pair & together).sum()), **facts)

    def verify(self, answer):
        write_result(self.out, answer, "csv")
        return matchstream.verify(self.out, self.tables, **({"cost": self.cost} if self.cost else {}))


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


@pytest.fixture(params=["blocks", "tree"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(screen, "_FEW_PAIRS", math.inf if request.param == "blocks" else 0)


def table(seed, size=40, whole=False):
    rng = np.random.default_rng(seed)
    features = rng.integers(1, 80, (size, 2)) if whole else rng.uniform(-85, 85, (size, 2)) * (1, 2)
    return [(*row, "pq"[at % 2]) for at, row in enumerate(features.tolist())]


def dearer(u, v):
    def change(costs):
        costs[u, v] = math.inf
        return costs

    return change


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("sizes", [(40, 33), (41,)])
def test_each_metric_verifies(case, either_way, metric, sizes):
    answer = case.solve(*(table(size, size) for size in sizes), metric=metric)
    found = case.verify(answer)
    assert (found.certified, found.cost, found.pairs) == (
        True,
        answer.summary.cost,
        sizes[-1] // (3 - len(sizes)),
    )


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"groups": True},
        {"max_cost": 25},
        {"unmatched_cost": 11.5},
        {"groups": True, "max_cost": 30, "require": True},
        {"forbid": True},
        {"cost": lambda a, b: np.where(cdist(a, b) > 60, math.inf, cdist(a, b, "chebyshev") - 20)},
    ],
)
def test_each_option_verifies(case, either_way, options, sides):
    tables, twins = (
        [[(1, 1, "p"), (1, 1, "p"), *table(side)] for side in range(sides)],
        [("a0", "ab"[sides - 1] + "1")],
    )
    answer = case.solve(
        *tables,
        **{name: twins if value is True and name != "groups" else value for name, value in options.items()},
    )
    assert case.verify(answer).cost == answer.summary.cost


@pytest.mark.parametrize("edge_capacity", [1, 2, "unlimited"])
def test_capacities_and_minimums_verify(case, either_way, edge_capacity):
    options = {"capacity_left": 3, "capacity_right": 4, "minimum_right": 1, "edge_capacity": edge_capacity}
    assert case.verify(case.solve(table(1), table(2), **options)).certified


def test_a_witness_verifies_only_if_it_covers_every_pair(case, either_way):
    answer = case.solve(table(1), table(2), max_cost=15, minimum_left=1)
    assert answer.summary.infeasible and case.verify(answer).pairs == 0
    with rejects("so the witness is not proven"):
        case.verify(with_problem(answer, max_cost=500.0))


@pytest.mark.parametrize("options", [{"metric": name} for name in METRICS] + [{"cost": cdist}])
@pytest.mark.parametrize("sides", [1, 2])
def test_a_pair_that_the_solver_missed(case, either_way, options, sides):
    tables = [[*table(1), (7, 7, "p")], [(7, 7, "p"), *table(1)]]
    tables = tables if sides == 2 else [tables[0] + tables[1]]
    with rejects(r"do not cover the record \('a40', '(b0|a41)'\) .* the lower bound is not proven"):
        case.verify(case.solve(*tables, solved=dearer(40, 41), **options))


@pytest.mark.parametrize("share", [1e-15, 1e-12])
@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_a_wrong_distance(case, metric, share):
    def changed(costs):
        return np.nextafter(costs, 0) if share < 1e-14 else costs * (1 - share)

    answer = case.solve(table(1), table(2), metric=metric, solved=changed)
    if metric == "haversine" and share < 1e-14:  # another machine's last bit
        assert case.verify(answer).certified
        return
    with rejects("has the distance .*, but its rows are .* apart"):
        case.verify(answer)


@pytest.mark.parametrize("metric", METRICS)
def test_coordinates_that_do_not_follow_from_the_features(case, monkeypatch, metric):
    def misplaced(*arguments):
        points = read_points(*arguments)
        return replace(points, features=points.features * (1.001, 1) + np.arange(80)[:, None] / 100)

    answer = case.solve(table(1), table(2), metric=metric)
    monkeypatch.setattr(run, "read_points", misplaced)
    with rejects("its rows' features are .* apart"):
        case.verify(answer)


def test_a_function_may_differ_in_its_last_bits_and_no_more(case):
    answer = case.solve(table(1), table(2), cost=cdist)
    case.cost = on_blocks(lambda a, b: cdist(a, b) * (1 - 1e-12))
    assert case.verify(answer).certified
    case.cost = on_blocks(lambda a, b: cdist(a, b) * (1 - 1e-8))
    with rejects("but the function gives"):
        case.verify(answer)


def test_huge_prices_that_cancel_buy_no_allowance(case, either_way):
    tables = [(0, 0, "p"), (10, 0, "p")], [(1, 0, "p"), (11, 0, "p")]
    answer = case.solve(*tables, solved=dearer(0, 2))
    assert answer.summary.cost == 20
    prices = np.zeros(4)
    for name, price in {"a0": 2.0**50 - 11, "a1": 2.0**50 - 9, "b0": 2.0**50, "b1": 2.0**50}.items():
        prices[number(answer, name)] = price
    with rejects("the lower bound is not proven"):
        case.verify(with_further(replace(answer, proof=Proof.of(prices)), pair_price=-(2.0**51), more=None))


def test_the_allowance_hides_no_whole_unit_of_an_optimal_result(case, either_way):
    far = 10**12
    tables = [(0, 0, "p"), (0, 1, "p")], [(far, 0, "p"), (far, 1, "p")]
    assert case.verify(case.solve(*tables, metric="manhattan")).optimal
    answer = case.solve(*tables, metric="manhattan", solved=dearer(0, 2))
    assert (answer.summary.cost, answer.summary.optimal) == (2 * far + 2, True)
    with rejects("the lower bound is not proven"):
        case.verify(answer)


@pytest.mark.parametrize(
    ("options", "whole", "has_unit"),
    [
        ({"metric": "manhattan"}, True, True),
        ({"metric": "sqeuclidean"}, True, True),
        ({"metric": "manhattan"}, False, False),
        ({"metric": "euclidean"}, True, False),
        ({"cost": lambda a, b: cdist(a, b, "cityblock")}, True, True),
        ({"cost": lambda a, b: cdist(a, b, "cityblock") + np.pi * (cdist(a, b) > 80)}, True, False),
    ],
)
def test_optimal_needs_a_unit_of_all_pairs(case, options, whole, has_unit):
    answer = case.solve(table(1, whole=whole), table(2, whole=whole), **options)
    raised, summary = answer.proof._replace(prices=answer.proof.prices + 2.0**-20), answer.summary
    lower = summary.cost - 2.0**-10
    claims = {"lower_bound": lower, "ratio": lower / summary.cost, "epsilon": 0.01}
    answer = restated(replace(answer, proof=raised), optimal=False, **claims)
    assert case.verify(answer).certified
    if has_unit:
        assert case.verify(restated(answer, optimal=True)).optimal
        return
    with rejects("gives optimal as True"):
        case.verify(restated(answer, optimal=True))


def test_a_pair_across_groups_or_past_the_most_cost(case):
    def regardless(costs):
        return np.nan_to_num(costs, posinf=0.0)

    with rejects("joins two groups"):
        case.verify(case.solve(table(1), table(2), groups=True, solved=regardless))
    with rejects("which is not allowed"):
        case.verify(with_problem(case.solve(table(1), table(2)), max_cost=5.0))


def test_a_limit_that_overlooks_a_pair_at_exactly_the_most_cost(case, either_way):
    answer = case.solve([(0, 0, "p"), (50, 0, "p")], [(1, 1, "p"), (53, 4, "p")], max_cost=4.9)
    assert case.verify(answer).pairs == 1
    with rejects(r"\('a1', 'b1'\) of cost 5.0 .* the limit on the number of pairs is not proven"):
        case.verify(with_problem(answer, max_cost=5.0))


def test_a_pair_used_too_often_and_a_wrong_count_of_edges(case):
    answer = case.solve(table(1), table(2), groups=True)
    with rejects("gives edges as 1600, but it is 800"):
        case.verify(restated(answer, edges=1600))
    with rejects("2 times, but its capacity is 1"):
        case.verify(replace(answer, matching=Matching(answer.matching.edges, answer.matching.count * 2)))


def test_tables_may_move_but_not_change(case, tmp_path):
    answer = case.solve(table(1), table(2))
    case.tables = [path.rename(tmp_path / f"moved-{path.name}") for path in case.tables]
    assert case.verify(answer).certified
    for tables, message in (
        ((table(1), table(2)[:-1]), "it has 39 rows, not 40"),
        ((table(1), [*table(2)[:-1], (0, 0, "q")]), "their values differ"),
        ((table(2), table(1)), "their values differ"),
    ):
        case.write(*tables)
        with rejects(message):
            case.verify(answer)


def test_the_wrong_number_of_tables_or_a_misplaced_function_is_bad_input(case):
    case.verify(case.solve(table(1), table(2)))
    with pytest.raises(InputError, match="from two tables"):
        matchstream.verify(case.out, case.tables[0])
    with pytest.raises(InputError, match="by the metric euclidean, not by a function"):
        matchstream.verify(case.out, case.tables, cost=cdist)
    case.verify(case.solve(table(1), cost=cdist))
    with pytest.raises(InputError, match="from one table"):
        matchstream.verify(case.out, [np.eye(2), np.eye(2)], cost=cdist)
    outcome = run_cli("verify", case.out, *case.tables)
    assert (outcome.status, "takes Python" in outcome.stderr) == (2, True)


def test_the_commands_verify_and_speak_of_distances(case):
    case.write([(0, 0, "p"), (9, 0, "p")], [(3, 4, "p"), (9, 1, "p")])
    assert run_cli("pair", *case.tables, "--out", case.out).status == 0
    assert run_cli("verify", case.out, *case.tables).status == 0
    text = run_cli("explain", case.out, "b0").stdout
    assert "a0: distance 5" in text and "a1: distance 7.2" in text
    assert run_cli("explain", case.out, "b0", "--json").json[0]["metric"] == "euclidean"
