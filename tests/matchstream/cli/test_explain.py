import re

import pytest

from tests.support.cli import run_cli


@pytest.fixture
def explain(tmp_path):
    def run(rows, vertex, *options, as_json=True):
        (tmp_path / "edges.csv").write_text("u,v,weight\n" + rows.replace("; ", "\n"))
        assert run_cli("solve", tmp_path / "edges.csv", "--out", tmp_path / "out", *options).status == 0
        return run_cli("explain", tmp_path / "out", vertex, *["--json"] * as_json)

    return run


def test_an_unmatched_vertex_shows_who_outbid_it(explain):
    [found] = explain("a,x,5; b,x,3; b,y,1; c,y,4", "b", "--bipartite").json
    assert (found["side"], found["partners"]) == ("left", [])
    assert found["price"] == pytest.approx(0, abs=0.1)
    assert {other["id"]: other["taken_by"] for other in found["alternatives"]} == {"x": ["a"], "y": ["c"]}
    for other in found["alternatives"]:
        assert 0 <= other["shortfall"] == pytest.approx(found["price"] + other["price"] - other["weight"])


def test_an_id_on_both_sides_gets_two_answers(explain):
    left, right = explain("-1,-1,5; -1,2,4; 3,-1,4", "-1", "--bipartite").json
    assert left["partners"] == [{"id": 2, "weight": 4, "count": 1, "locked": False, "held": False}]
    assert right["partners"] == [{"id": 3, "weight": 4, "count": 1, "locked": False, "held": False}]


def test_a_triangle_is_priced_as_a_set(explain):
    [found] = explain("p,q,5; q,r,5; r,p,5", "r").json
    assert found["set_price"] == pytest.approx(5, rel=0.01)
    assert len(found["partners"]) + len(found["alternatives"]) == 2


def test_words_show_counts_and_keep_ids_harmless(explain):
    options = "--bipartite", "--capacity", 3, "--edge-capacity", "unlimited"
    text = explain("a,x\x1b[2J,4; a,y,1", "a", *options, as_json=False).stdout
    assert "x\\x1b[2J: weight 4, 3 times" in text
    assert "y: weight 1" in text


def test_an_unknown_id_is_bad_input(explain):
    outcome = explain("7,8,1", "007")
    assert outcome.status == 2
    assert "'007'" in outcome.stderr


def test_a_lock_is_marked(tmp_path):
    (tmp_path / "log.csv").write_text("u,v,weight,op\na,x,1,\nb,x,9,\na,x,,lock\n")
    run_cli("solve", tmp_path / "log.csv", "--bipartite", "--out", tmp_path / "out")
    assert "x: weight 1, locked" in run_cli("explain", tmp_path / "out", "a").stdout


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_rounding_noise_is_no_price_but_a_small_price_is_one(explain, unit):
    rows = "; ".join(
        f"{u},{v},{weight * unit}" for u, v, weight in [("a", "x", 4), ("b", "x", 4), ("c", "x", 4)]
    )
    texts = [explain(rows, vertex, "--bipartite", as_json=False).stdout for vertex in "abcx"]
    assert {price for text in texts for price in re.findall(r"price ([^,]+),", text)} == {
        "0",
        f"{4 * unit:g}",
    }
