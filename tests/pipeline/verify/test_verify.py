import asyncio
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from consumers import ids
from consumers.errors import InputError, LogChangedError, VerificationError
from matchstream import Verification
from matchstream._calls import verification_of
from pipeline.monitoring.status import Observer
from pipeline.problem import Problem
from pipeline.requests import FORMATS, VerifyRequest
from pipeline.results import read_summary, write_result
from pipeline.verify.run import verify
from state.container import read_container, write_container
from tests.pipeline.results.answers import (
    BIPARTITE,
    FIXTURE_RECORDS,
    ListLog,
    answer_for,
    disjoint,
    fixture_answer,
    range_of,
    restated,
)

PATH = [
    ("a", "b", 1),
    ("b", "a", 7),
    ("a", "b", 3),
    ("b", "c", 4),
    ("c", "d", 2),
    ("a", "a", 9),
    ("a", "d", 0),
]
PATH_PAIRS, PATH_PRICES = [("a", "b", 7, 1), ("c", "d", 2, 1)], {"a": 4, "b": 3, "c": 1, "d": 1}
COLUMN = Problem(True, 9, 9, edge_capacity="column")
COLUMN_RECORDS = [("a", "x", 3, 8), ("a", "x", 4, 2), ("a", "x", 9, 0), ("a", "x", 4, 3), ("a", "x", 1, 9)]


class Notes(Observer):
    def __init__(self):
        self.notes = []

    def started(self, status):
        self.status = status

    def note(self, message):
        self.notes.append(message)


def verified(folder, log, capacities=None, observer=None):
    log = log if isinstance(log, ListLog) else ListLog(log)
    try:
        summary = read_summary(folder / "summary.json")
        request = VerifyRequest(folder, capacities)
        return verification_of(asyncio.run(verify(log, summary, request, observer or Observer())))
    finally:
        assert (log.calls[0], log.calls[-1]) == ("open", "close")


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    def check(answer, log, format="csv", **options):
        folder = tmp_path_factory.mktemp("out")
        write_result(folder, answer, format)
        return verified(folder, log, **options)

    return check


def verdict_of(*figures):
    names = ("weight", "upper_bound", "ratio", "certified", "pairs", "edges")
    facts = dict(zip(names, figures, strict=True))
    return Verification(**facts, lower_bound=facts["weight"], optimal=facts["ratio"] == 1)


def rejects(message):
    return pytest.raises(VerificationError, match=message)


def below(value):
    return float(np.nextafter(value, 0))


def test_the_stored_version_1_result_verifies():
    log, notes = ListLog(FIXTURE_RECORDS), Notes()
    verdict = verified(Path(__file__).parents[2] / "fixtures" / "result-v1", log, observer=notes)
    assert verdict == verdict_of(5.5, 5.5, 1.0, True, 2, 4)
    assert log.calls == ["open", "read", "close"]
    assert (notes.notes, notes.status.progress, notes.status.edges_read) == ([], 1, 4)


@pytest.mark.parametrize("format", FORMATS)
def test_loops_repeats_odd_ids_and_nothing_at_all(check, format):
    assert check(answer_for(PATH, PATH_PAIRS, PATH_PRICES), PATH, format).weight == 9
    pairs = [("'=a", "=a", 1e300), (7, "007", 5e-324), ("-5", -(2**63), 1), ("a\r\nb", '"', 2)]
    assert check(disjoint(pairs), pairs, format).pairs == 4
    assert check(disjoint([]), [], format) == verdict_of(0, 0, 1, True, 0, 0)


def test_a_valid_answer_need_not_be_certified(check):
    assert check(answer_for(PATH, PATH_PAIRS[:1], PATH_PRICES), PATH) == verdict_of(7, 9, 7 / 9, False, 1, 7)


def test_a_shared_id_is_two_vertices_when_bipartite(check):
    records, pairs = [(1, 1, 5), (1, 2, 4), (2, 1, 4)], [(1, 2, 4, 1), (2, 1, 4, 1)]
    assert check(answer_for(records, pairs, {1: 4}, BIPARTITE), records).weight == 8
    with rejects(r"do not cover the record \(1, 1\)"):
        check(answer_for(records, pairs, {2: 4}, BIPARTITE), records)
    with rejects("the log is bipartite"):
        check(answer_for(records, pairs[:1], {1: 4}), ListLog(records, bipartite=True))


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([("a", "c", 7, 1)], "no record in the log"),
        ([("a", "d", 0, 1)], "no record in the log"),
        ([("a", "a", 9, 1)], "self loop"),
        ([("a", "b", 3, 1)], "heaviest record has 7"),
        ([("a", "b", below(7), 1)], "heaviest record has 7"),
        ([("a", "b", 7, 1), ("b", "a", 7, 1)], "row 2 .* listed twice"),
        ([("a", "b", 7, 1), ("b", "c", 4, 1)], "'b' 2 times"),
        ([("a", "b", 7, 2)], "2 times"),
        ([("a", "b", 7, 0)], "count 0"),
        ([("a", "b", 7, 2**63 - 1), ("a", "c", 7, 2**63 - 1), ("a", "d", 7, 2)], f"'a' {2**64} times"),
    ],
)
def test_a_wrong_matching(check, pairs, message):
    with rejects(message):
        check(answer_for(PATH, pairs, PATH_PRICES), PATH)


@pytest.mark.parametrize(
    "change",
    [
        {"upper_bound": below(9)},
        {"weight": below(9)},
        {"ratio": below(1)},
        {"certified": False},
        {"pairs": 3},
        {"edges": 6},
        {"skipped": 1},
        {"vertices": 5},
        {"epsilon": 1.0},
    ],
    ids=str,
)
def test_a_wrong_summary(check, change):
    with rejects(next(iter(change)).replace("_", " ")):
        check(restated(answer_for(PATH, PATH_PAIRS, PATH_PRICES), **change), PATH)


@pytest.mark.parametrize("vertex", PATH_PRICES)
def test_a_price_lowered_by_one_ulp(check, vertex):
    with rejects("do not cover"):
        check(answer_for(PATH, PATH_PAIRS, PATH_PRICES | {vertex: below(PATH_PRICES[vertex])}), PATH)


def test_a_bound_that_is_only_right_after_rounding(check):
    records = [("a", "b", 1)]
    with rejects("upper bound 1.0 is below"):
        check(restated(answer_for(records, [], {"a": 1, "b": 1e-300}), upper_bound=1.0), records)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("prices", [-1.0, 1, 0, 0.5, 0], "vertex price -1"),
        ("prices", [np.nan, 0, 0, 0.5, 0], "vertex price nan"),
        ("prices", [0.0], "prices has 1 rows"),
        ("prices", [0, 0, 0, 1, 0], "wrong type"),
        ("capacity", [1, 1, 0, 1, 1], "'r' the capacity 0"),
        ("sets.price", [np.inf], "odd set price inf"),
        ("sets.price", [below(5)], "do not cover"),
        ("sets.parent", np.int32([0]), "not a forest"),
        ("sets.innermost", np.int32([-1] * 5), "do not cover"),
        ("sets.innermost", np.int32([0, 0, -1, -1, -1]), "do not cover"),
        ("sets.innermost", np.int32([0, 0, 0, 0, -1]), "upper bound"),
        ("sets.innermost", np.int32([0, 0, 1, -1, -1]), "out of range"),
        ("sets.innermost", np.int32([]), "0 rows"),
        ("names.side", np.uint8([0, 0, 1, 0, 0]), "two sides"),
        ("names.text", np.frombuffer(b"p=qp007", "u1"), "'p' twice"),
        ("names.text", np.frombuffer(b"p=qs007", "u1"), "has the id 'r'"),
        ("names.text", np.frombuffer(b"p=q7007", "u1"), "integer id as text"),
        ("names.text", np.frombuffer(b"p=q\xff007", "u1"), "not UTF-8"),
        ("names.offsets", [0, 3, 1, 4, 4, 7], "out of order"),
        ("names.offsets", [0, 1, 3, 4, 4, 8], "out of range"),
        ("retained.u", np.int32([0, 5]), "out of range"),
    ],
)
def test_a_certificate_changed_and_checksummed_again(tmp_path, name, value, message):
    write_result(tmp_path, fixture_answer(), "csv")
    meta, arrays = read_container(tmp_path / "certificate.msgpack", "certificate")
    with (tmp_path / "certificate.msgpack").open("wb") as file:
        write_container(file, "certificate", meta, arrays | {name: np.array(value)})
    with rejects(message):
        verified(tmp_path, FIXTURE_RECORDS)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("matching.csv", b"p,", b"\x1b[2J,", r"'\\x1b\[2J'.* not a vertex"),
        ("matching.csv", b"007", b"7", "self loop"),
        ("matching.csv", b"7,007,0.5,1\n", b"", "pairs as 2, but it is 1"),
        ("matching.csv", b"0.5", b"nan", "has the weight nan"),
        ("matching.csv", b"0.5,1", b"0.5,1.5", "cannot be read"),
        ("matching.csv", b"0.5,1", b"0.5", "cannot be read"),
        ("matching.csv", b"weight", b"w", "columns are not"),
        ("matching.jsonl", b'"count":1', b'"count":true', "line 1"),
        ("matching.jsonl", b'"count":1', b'"count":' + b"9" * 30, "cannot be read"),
        ("matching.parquet", b"PAR1", b"PAR2", "cannot be read"),
        ("certificate.msgpack", b"p=q", b"p=r", "checksum"),
    ],
)
def test_an_edited_file(tmp_path, name, old, new, message):
    write_result(tmp_path, fixture_answer(), name.split(".")[1].replace("msgpack", "csv"))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(old, new))
    with rejects(message):
        verified(tmp_path, FIXTURE_RECORDS)


@pytest.mark.parametrize("name", ["matching.csv", "certificate.msgpack"])
def test_a_missing_file(tmp_path, name):
    write_result(tmp_path, fixture_answer(), "csv")
    (tmp_path / name).unlink()
    with rejects(name):
        verified(tmp_path, FIXTURE_RECORDS)


def test_ids_of_one_hash_stay_apart(check, monkeypatch):
    def one_hash(offsets, data, keys, kinds):
        keys[:], kinds[:] = 1, ids.TEXT

    monkeypatch.setattr(ids, "_key_text", one_hash)
    answer = answer_for(PATH, PATH_PAIRS, PATH_PRICES)
    assert check(answer, PATH).weight == 9
    with rejects("has the id 'e'"):
        check(answer, [*PATH[:-1], ("a", "e", 0)])


def test_a_cover_that_only_exact_arithmetic_can_decide(check):
    records, prices = [("a", "b", 1 + 2**-52), ("b", "c", 1e-30)], {"a": 1, "b": 2**-53}
    assert check(answer_for(records, [], prices, sets=[(-1, 2**-53, "abc")]), records).pairs == 0
    assert check(answer_for(records, [], prices, priced=[("a", "b", 2**-53, 1)]), records).pairs == 0
    for proof in ({"sets": [(-1, below(2**-53), "abc")]}, {"priced": [("a", "b", below(2**-53), 1)]}):
        with rejects("do not cover"):
            check(answer_for(records, [], prices, **proof), records)


def test_odd_sets_are_refused_with_capacities_or_pair_prices(check):
    records, sets = FIXTURE_RECORDS[:3], [(-1, 5, ["p", "=q", "r"])]
    with rejects("prove nothing with capacities"):
        check(answer_for(records, [], {}, Problem(capacity_left=2), sets), records)
    with rejects("both odd sets and pair prices"):
        check(answer_for(records, [], {}, sets=sets, priced=[("p", "r", 1, 1)]), records)


@pytest.mark.parametrize("batch_edges", [1, 2, 5])
@pytest.mark.parametrize("records", [COLUMN_RECORDS, COLUMN_RECORDS[::-1]])
def test_a_pairs_capacity_is_that_of_its_heaviest_usable_record(check, records, batch_edges):
    def attempt(count, stated):
        answer = answer_for(records, [("a", "x", 4, count)], {}, COLUMN, priced=[("a", "x", 4, stated)])
        return check(answer, ListLog(records, batch_edges))

    assert attempt(3, 3) == verdict_of(12, 12, 1, True, 1, 5)
    with rejects("used 4 times, but its capacity is 3"):
        attempt(4, 3)
    with rejects("capacity 2, but it may be used 3 times"):
        attempt(2, 2)


@pytest.mark.parametrize(
    ("edge_capacity", "count", "priced", "message"),
    [
        (2, 3, [("a", "x", 4, 2)], "used 3 times"),
        (2, 1, [("a", "x", 4, 1)], "may be used 2 times"),
        (2, 1, [("a", "x", 2, 2)] * 2, "twice"),
        (2, 1, [("a", "x", -4, 2)], "pair price -4"),
        ("unlimited", 1, [("a", "x", 4, 2)], "unlimited"),
        ("column", 1, [("a", "x", 4, -1)], "capacity -1"),
        ("column", 1, [("a", "x", 4, 1)], "gives none"),
        ("some", 1, [], "edge capacity 'some'"),
    ],
)
def test_wrong_edge_capacities(check, edge_capacity, count, priced, message):
    records, problem = [("a", "x", 4)], Problem(True, 5, 5, edge_capacity=edge_capacity)
    with rejects(message):
        check(answer_for(records, [("a", "x", 4, count)], {}, problem, priced=priced), records)


def test_capacities_by_vertex(check, tmp_path):
    def file_of(capacities):
        rows = (f"{name},{most},{'lr'[side]}\n" for (side, name), most in capacities.items())
        (tmp_path / "capacities.csv").write_text("".join(rows))
        return tmp_path / "capacities.csv"

    records, problem = [(1, 1, 4), ("gone", 1, 99)], Problem(True, 1, 5, "/capacities.csv", "unlimited")
    given = {(0, "1"): 3, (0, "gone"): 0, (1, "unknown"): 2}
    answer = answer_for(records, [(1, 1, 4, 3)], {(0, 1): 4}, problem, capacities={(0, 1): 3, "gone": 0})
    assert check(answer, records, capacities=file_of(given)) == verdict_of(12, 12, 1, True, 1, 2)
    with rejects("capacity 3, but the problem gives it 4"):
        check(answer, records, capacities=file_of(given | {(0, "1"): 4}))
    with pytest.raises(InputError, match="capacities file"):
        check(answer, records)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.dictionaries(st.tuples(st.integers(0, 4), st.integers(0, 4)), st.integers(1, 20), min_size=1),
    st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 3)),
    st.integers(0, 100),
)
def test_an_optimal_dual_verifies_and_no_lower_one_does(check, weights, capacities, choice):
    left, right, edge = capacities
    records, problem = [(*pair, w) for pair, w in weights.items()], Problem(True, left, right, None, edge)
    vertices = [(side, name) for side in (0, 1) for name in range(5)]
    incidence = [[record[side] == name for record in records] for side, name in vertices]
    lp = linprog([-w for *_, w in records], incidence, [left] * 5 + [right] * 5, bounds=(0, edge))
    pairs = [(*record, round(x)) for record, x in zip(records, lp.x, strict=True) if round(x)]
    duals = np.abs(np.round([*lp.ineqlin.marginals, *lp.upper.marginals]))

    def attempt():
        priced = [(*pair, price, edge) for pair, price in zip(weights, duals[10:], strict=True) if price]
        prices = dict(zip(vertices, duals, strict=False))
        return check(answer_for(records, pairs, prices, problem, priced=priced), records)

    assert attempt() == verdict_of(round(-lp.fun), round(-lp.fun), 1, True, len(pairs), len(records))
    lowered = np.flatnonzero(duals)[choice % np.count_nonzero(duals)]
    duals[lowered] = below(duals[lowered])
    with rejects("do not cover"):
        attempt()


@pytest.mark.parametrize(
    ("solved", "now", "grown"),
    [
        (["/a/1", "/a/2"], {"/b/x": PATH[:2], "/b/y": PATH[2:]}, False),
        (["/a/1", "/a/2"], {"/b/2": PATH[2:], "/b/1": PATH[:2], "/b/3": PATH}, True),
        (["t/0", "t/1"], {"t/1": [*PATH[2:], ("y", "z", 99)], "t/0": PATH[:2]}, True),
        (["t/0", "t/1"], {"t/0": PATH[:2], "t/1": PATH[2:], "t/2": []}, False),
    ],
)
def test_a_log_that_moved_or_grew(check, solved, now, grown):
    answer = answer_for(dict(zip(solved, (PATH[:2], PATH[2:]), strict=True)), PATH_PAIRS, PATH_PRICES)
    notes = Notes()
    assert check(answer, now, observer=notes).edges == 7
    assert ["has grown" in note for note in notes.notes] == [True] * grown


def test_a_log_that_is_not_the_solved_one(check):
    class Expired(ListLog):
        def read(self, span, stamped=False):
            raise LogChangedError("retention removed it")

    answer = answer_for({"t/0": PATH}, PATH_PAIRS, PATH_PRICES)
    for log, message in [
        ({"t/0": [("a", "b", 2), *PATH[1:]]}, "values differ"),
        ({"t/0": PATH[:-1]}, "now holds 0 to 6"),
        ({"other/0": PATH}, "not in this log"),
        (Expired({"t/0": PATH}), "retention"),
    ]:
        with rejects(message):
            check(answer, log)
    ((span, tally),) = range_of({"t/0": PATH})
    with rejects("7 edges and 0 bad records, not 7 and 1"):
        check(restated(answer, range=((span, replace(tally, skipped=1)),)), {"t/0": PATH})
    with rejects("a part twice"):
        check(restated(answer, range=((span, tally),) * 2), {"t/0": PATH})
