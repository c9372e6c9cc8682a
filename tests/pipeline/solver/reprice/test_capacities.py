"""b-matching against a linear programming solver."""

import numpy as np
import pyarrow as pa
import pytest

import matchstream
from tests.support.graphs import b_optimum, check, random_graph

LP_SLACK = 1e-7


@pytest.mark.parametrize("epsilon", [0.2, 0.01, 1e-6])
@pytest.mark.parametrize(
    ("left", "right", "pair"),
    [(3, 3, 1), (5, 1, 1), (2, 7, 2), (10, 3, "unlimited"), (10**9 + 7, 10**9, "unlimited")],
)
def test_certified_in_several_passes(left, right, pair, epsilon, tmp_path):
    def capacity_of(side, vertex):
        return (left, right)[side]

    passes = []
    for seed in range(6):
        graph = random_graph(seed, 50, 3000)
        options = {"capacity_left": left, "capacity_right": right, "edge_capacity": pair, "max_edges": 1200}
        result = matchstream.solve(graph, bipartite=True, epsilon=epsilon, out=tmp_path, **options)
        assert result.certified, seed
        best = b_optimum(graph, capacity_of, lambda _: None if pair == "unlimited" else pair)
        check(result, graph, True, best, capacity_of, LP_SLACK)
        assert pair == "unlimited" or max(result.matching["count"].to_pylist()) <= pair
        assert result.summary["peak_edges_held"] <= 1200
        matchstream.verify(tmp_path, graph)
        passes.append(result.passes)
    assert max(passes) > 1 or epsilon > 0.1


@pytest.mark.parametrize("stop", [{}, {"max_passes": 1}, {"max_passes": 2}], ids=str)
@pytest.mark.parametrize("seed", range(12))
def test_capacities_from_a_file_and_a_column(seed, stop, tmp_path):
    rng = np.random.default_rng(seed)
    u, v, weight = random_graph(seed, 30, 2500)
    most, capacity = rng.integers(4, size=len(u)), rng.integers(6, size=(2, 30))
    rows = [
        f"{i},{capacity[side, i]},{name}" for side, name in enumerate(("left", "right")) for i in range(30)
    ]
    (tmp_path / "capacities.csv").write_text("\n".join(rows))
    table = pa.table({"u": u, "v": v, "weight": weight, "most": most})
    options = {"capacities": tmp_path / "capacities.csv", "edge_capacity": "most", "out": tmp_path / "out"}
    result = matchstream.solve(table, bipartite=True, epsilon=1e-4, max_edges=600, **options, **stop)

    def capacity_of(side, vertex):
        return capacity[side, vertex]

    usable = most > 0
    graph = u[usable], v[usable], weight[usable]
    pair_capacity = {(a, b): c for _, c, a, b in sorted(zip(graph[2], most[usable], *graph[:2], strict=True))}
    check(result, graph, True, b_optimum(graph, capacity_of, pair_capacity.get), capacity_of, LP_SLACK)
    assert all(row["count"] <= pair_capacity[row["u"], row["v"]] for row in result.matching.to_pylist())
    assert result.certified or stop
    matchstream.verify(tmp_path / "out", table)


def solve_with(tmp_path, capacities, edges="u,v,weight\na,x,5\na,y,4\nb,x,3\n7,7,1\n", **options):
    (tmp_path / "edges.csv").write_text(edges)
    (tmp_path / "capacities.csv").write_bytes(
        capacities if isinstance(capacities, bytes) else capacities.encode()
    )
    return matchstream.solve(
        tmp_path / "edges.csv", **{"bipartite": True, "capacities": tmp_path / "capacities.csv"} | options
    )


@pytest.mark.parametrize(
    "text",
    [
        "a,2\nb,0\n",
        "id,capacity\r\na,2.0\r\n\r\nb,0",
        "reviewer papers\na 2\nb 0\n",
        "Capacity;Side;Name\n2;LEFT;a\n0;left;b\n",
        "sep=;\na;2,00\nb;0\n",
        'Loads for June\nid,capacity,\n"a",2,\n# on leave\nb,0,\na,2,\n',
        "id\tcapacity\na\t2\nb\t0\n".encode("utf-16"),
    ],
)
def test_forms_of_a_capacities_file(text, tmp_path):
    assert solve_with(tmp_path, text).weight == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1\nb,-2\n", "line 2: the capacity '-2'"),
        ("id,capacity\na,1.5\n", "line 2: the capacity '1.5'"),
        ("a;1,000\nb;2\n", "line 1: the capacity '1,000'"),
        ("a,1\nb,1\na,2\n", "line 3: 'a' has capacity 2, but 1 at .* line 1"),
        ("a,1,left\na,2,\n", "line 2: 'a' has capacity 2"),
        ("a,1,up\n", "line 1: the side 'up'"),
        ("a,1\nb\n", "line 2: a row needs an id and a capacity"),
        ("a,1\n7,2\n", "line 2: the id 7 is on both sides"),
    ],
)
def test_a_wrong_capacity_names_its_line(text, message, tmp_path):
    with pytest.raises(matchstream.InputError, match=message):
        solve_with(tmp_path, text)


def test_ids_that_the_log_never_mentions_are_reported(tmp_path):
    summary = solve_with(tmp_path, "a,2,\nnobody,1,\n007,1,\nx,1,left\n").summary
    assert summary["unknown_capacity_ids"] == 3
    assert "ids in the capacities file that the log never mentions: 3, such as '007'" in summary["notes"]


def test_a_guessed_encoding_of_the_capacities_is_reported(tmp_path):
    result = solve_with(tmp_path, "Zoë,2\n".encode("cp1252"))
    assert any("capacities.csv is not UTF-8" in note for note in result.summary["notes"])


@pytest.mark.parametrize("option", [{"capacity": 2}, {"edge_capacity": "unlimited"}])
def test_capacities_on_a_general_graph_are_refused(option):
    with pytest.raises(matchstream.InputError, match="not on a general graph"):
        matchstream.solve(([1], [2]), **option)


def test_huge_capacities_do_not_multiply_the_rounding_margin(tmp_path):
    edges, capacities = "a,x,1\nb,y,1\n", f"a,{2**40}\ny,{2**40}\n"
    assert solve_with(tmp_path, capacities, edges, epsilon=1e-8).certified


@pytest.mark.parametrize("capacity", [1, 2])
def test_light_ties_beside_a_heavy_edge_start_no_price_war(capacity):
    u, v = (np.append(column, 99) for column in np.divmod(np.arange(12), 3))
    weight = np.append(np.ones(12), 1e8)
    result = matchstream.solve((u, v, weight), bipartite=True, capacity=capacity, epsilon=1e-9)
    assert (result.certified, result.weight) == (True, 1e8 + 3 * capacity)
