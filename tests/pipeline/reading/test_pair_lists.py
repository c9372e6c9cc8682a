"""--require and --forbid, as users give them."""

import numpy as np
import pandas as pd
import pytest

import matchstream
from tests.support.cli import run_cli
from tests.support.workbooks import workbook


def pairs_of(result):
    return {(str(row["u"]), str(row["v"])) for row in result.matching.to_pylist()}


def check(source, pairs, names=("giver", "taker")):
    """Each listed pair is the worse choice of its left end in one log, and the better one in the other."""
    pairs = [tuple(map(str, pair)) for pair in pairs]
    for keyword, weight, kept in (("require", 1, set(pairs)), ("forbid", 3, set())):
        rows = [("p", "q", 2), *((u, v, weight) for u, v in pairs), *((u, f"else {u}", 2) for u, _ in pairs)]
        log = pd.DataFrame(rows, columns=[*names, "weight"])
        result = matchstream.solve(log, bipartite=True, columns=(*names, "weight"), **{keyword: source})
        assert (pairs_of(result) & set(pairs), result.pairs) == (kept, len(pairs) + 1)


TWO = [("ann", "x"), ("bob", "y")]
COUNTED = [(30, 20), *((at, at - 1) for at in range(1, 21))]


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("", []),
        ("u,v\n", []),
        ("giver,taker\n", []),
        ("ann,x", TWO[:1]),
        ("1,2\n", [(1, 2)]),
        ("ann,x\nbob,y\n", TWO),
        ("ann x\nbob y\n", TWO),
        ("u,v\nann,x\nbob,y\n", TWO),
        ("driver,rider\nann,x\nbob,y\n", TWO),
        ("Giver;Taker\r\nann;x\r\nbob;y\r\n", TWO),
        ("taker,giver\nx,ann\ny,bob\n", TWO),
        ("target,source\nx,ann\ny,bob\n", TWO),
        (",u,v\n0,ann,x\n1,bob,y\n", TWO),
        ("0,1\nann,x\nbob,y\n", TWO),
        ("u,v,why\nann,x,asked\nbob,y,\n", TWO),
        ("ann,x,asked\nbob,y,agreed\n", TWO),
        ("this,that\n1,2\n3,4\n", [(1, 2), (3, 4)]),
        ("0,1\n2,3\n", [(0, 1), (2, 3)]),
        ("0,7,3\n1,9,4\n2,8,1\n", [(0, 7), (1, 9), (2, 8)]),
        ("node1,node2\nnode3,node4\n", [("node1", "node2"), ("node3", "node4")]),
        ("5,2\nann,x\nbob,y\n", [(5, 2), *TWO]),
        ("".join(f"{u},{v}\n" for u, v in COUNTED), COUNTED),
        ('{"u": "ann", "v": "x"}\n', TWO[:1]),
        ('[["ann", "x"], ["bob", "y"]]', TWO),
    ],
)
def test_text(tmp_path, text, pairs):
    (tmp_path / "pairs").write_text(text)
    check(tmp_path / "pairs", pairs)


@pytest.mark.parametrize("header", [[], [("u", "v")], [("giver", "taker")]])
def test_a_workbook(tmp_path, header):
    (tmp_path / "pairs.xlsx").write_bytes(workbook(pairs=[*header, *TWO]))
    check(str(tmp_path / "pairs.xlsx"), TWO)


@pytest.mark.parametrize(
    ("source", "pairs"),
    [
        *((form(TWO), TWO) for form in (list, set, tuple, dict, np.array, pd.DataFrame)),
        *((empty, []) for empty in ([], set(), (), {}, np.empty((0, 2)), pd.DataFrame(columns=["u", "v"]))),
        (TWO[0], TWO[:1]),
        (np.array([[0, 5], [1, 6], [2, 7]]), [(0, 5), (1, 6), (2, 7)]),
        (pd.DataFrame([pair[::-1] for pair in TWO], columns=["taker", "giver"]), TWO),
        (pd.DataFrame(TWO, columns=["a", "b"], index=[7, 3]), TWO),
    ],
)
def test_memory(source, pairs):
    check(source, pairs)


@pytest.mark.parametrize("form", ["csv", "parquet", "jsonl"])
def test_an_earlier_matching(tmp_path, form):
    pairs = [("=a", "+1"), ("'@b", "-x"), ("u", "v"), ("'c", "-7")]
    matchstream.solve([(*pair, 1) for pair in pairs], bipartite=True, out=tmp_path / "out", format=form)
    check(tmp_path / "out" / f"matching.{form}", pairs)


@pytest.mark.parametrize("keyword", ["require", "forbid"])
@pytest.mark.parametrize("first", [("ann", "x"), ("u", "v"), ("user_id", "item_id")])
def test_a_pair_that_looks_like_a_header_is_never_dropped(tmp_path, keyword, first):
    log, path = [(*first, 1), (1, 2, 1)], tmp_path / "pairs.csv"
    path.write_text(",".join(first) + "\n1,2\n")
    with pytest.raises(matchstream.InputError, match="looks like a header"):
        matchstream.solve(log, **{keyword: path})
    path.write_text("first_id,second_id\n" + path.read_text())
    assert matchstream.solve(log, **{keyword: path}).pairs == 2 * (keyword == "require")


@pytest.mark.parametrize("header", ["u,v", "giver,taker"])
def test_lists_that_were_joined_may_repeat_their_header(tmp_path, header):
    pairs = [("ann", "x"), ("bob", "y"), ("cho", "z")]
    (tmp_path / "pairs.csv").write_text("".join(f"{header}\n{u},{v}\n" for u, v in pairs))
    check(tmp_path / "pairs.csv", pairs)


def forbid_notes(result):
    return [note for note in result.summary["notes"] if "--forbid" in note]


@pytest.mark.parametrize("wrong", [("p1", "Ann"), ("ann", "p1")])
def test_a_forbidden_pair_with_an_unknown_id_is_reported(tmp_path, wrong):
    (log := tmp_path / "log.csv").write_text("paper,reviewer,score\np1,ann,9\np1,bob,7\np2,cho,1\n")
    (listed := tmp_path / "listed.csv").write_text(f"u,v\np2,cho\np2,ann\n{','.join(wrong)}\n")
    assert (
        f"warning: pairs of --forbid with an id that the log never mentions: 1, such as {str(wrong)[1:-1]}"
        in run_cli("solve", log, "--bipartite", "--forbid", listed).stderr
    )
    assert not forbid_notes(matchstream.solve(log, bipartite=True, forbid=[("p2", "cho"), ("p2", "ann")]))


def test_a_forbidden_pair_of_unknown_rows_is_reported():
    table = {"id": ["a", "b", "c"], "x": [0.5, 1.5, 4.5]}
    assert forbid_notes(matchstream.pair(table, forbid=[("a", "b"), ("a", "d")])) == [
        "pairs of --forbid with an id that no row has: 1, such as 'a', 'd'"
    ]


@pytest.mark.parametrize(("text", "cause"), [("ann\nbob\n", "two columns of ids"), ("u,v\nann,\n", "line 2")])
def test_a_row_needs_two_ids(tmp_path, text, cause):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(matchstream.InputError, match=cause):
        matchstream.solve(TWO, forbid=tmp_path / "pairs.csv")
