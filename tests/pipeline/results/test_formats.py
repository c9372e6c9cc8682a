import csv
import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from consumers.decode.options import ReadOptions
from consumers.errors import InputError, VerificationError
from consumers.log import Span, Tally
from pipeline.problem import Problem
from pipeline.requests import FORMATS
from pipeline.results import (
    matching_table,
    matching_writer,
    read_certificate,
    read_matching,
    read_summary,
    summary_dict,
    write_result,
)
from pipeline.results.certificate import Uses
from state import container
from tests.pipeline.results.answers import BIPARTITE, disjoint, fixture_answer, restated

FIXTURE = Path(__file__).parents[2] / "fixtures" / "result-v1"
IDS = st.integers(-(2**63), 2**63 - 1) | st.text("'=-+@ \t\r\n\",\\\0a7é", max_size=4) | st.text(max_size=4)


def test_csv_is_minimal_and_guards_formulas(tmp_path):
    pairs = [
        (-5, "-6", 5.0),
        ("=1+1", "'=1+1", 0.1 + 0.2),
        ("'tis", " @x", 1e300),
        ("a,b", 'say "x"', 2147483647.0),
        ("007", "two\nlines", 0.1),
    ]
    write_result(tmp_path, disjoint(pairs), "csv")
    assert (tmp_path / "matching.csv").read_text() == (
        "u,v,weight,count\n"
        "-5,-6,5,1\n"
        "'=1+1,''=1+1,0.30000000000000004,1\n"
        "'tis,' @x,1e+300,1\n"
        '"a,b","say ""x""",2147483647,1\n'
        '007,"two\nlines",0.1,1\n'
    )


@pytest.mark.parametrize("format", FORMATS)
@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(IDS, IDS, st.floats(5e-324, 1e305)), max_size=6, unique_by=lambda row: str(row[0])))
@example([("NA", "null", 1.0), ("", "7", 2.0), ("\ufeffa", 2**63 - 1, 1e22)])
def test_ids_and_weights_survive(tmp_path_factory, format, pairs):
    folder = tmp_path_factory.mktemp("out")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching_writer, "_ROWS_AT_ONCE", 2)
        write_result(folder, disjoint(pairs, BIPARTITE), format)
    stored, spelled = read_matching(folder), [(str(u), str(v), weight) for u, v, weight in pairs]
    assert list(zip(stored.u.to_pylist(), stored.v.to_pylist(), stored.weight, strict=True)) == spelled
    if format == "jsonl":
        rows = [json.loads(line) for line in stored.path.read_bytes().splitlines()]
        assert rows == [{"u": u, "v": v, "weight": weight, "count": 1} for u, v, weight in pairs]
        assert all(isinstance(row["weight"], float) for row in rows)
    elif format == "parquet":
        rows = pq.read_table(stored.path).to_pylist()
        assert [(str(row["u"]), str(row["v"]), row["weight"]) for row in rows] == spelled
    else:
        with stored.path.open(newline="", encoding="utf-8") as file:
            rows = list(csv.reader(file))[1:]
        for row, (u, _, weight) in zip(rows, spelled, strict=True):
            assert row[0] in (u, "'" + u) and float(row[2]) == weight
            assert not row[0].startswith(tuple("=+-@\t\r")) or str(int(row[0])) == u


def test_a_columns_type_follows_its_whole_side():
    answer = disjoint([(1, 2, 1.0), (3, "4", 1.0)], BIPARTITE)
    first = answer.matching._replace(edges=answer.matching.edges.take([0]), count=np.array([1]))
    assert matching_table(answer.names, first).to_pylist() == [{"u": 1, "v": "2", "weight": 1.0, "count": 1}]
    general = disjoint([(1, "a", 1.0)])
    assert matching_table(general.names, general.matching).schema.types[:2] == [pa.string(), pa.string()]


def test_a_summary_is_strict_json_and_comes_back_equal(tmp_path):
    answer = restated(
        fixture_answer(),
        upper_bound=math.inf,
        certified=np.False_,
        passes=np.int64(2),
        stopped="raise --max-passes",
        problem=Problem(True, 2, 3, "/caps.csv", "column"),
        read=ReadOptions(("a", "b"), capacity_column="c"),
        range=((Span("/caf\udce9", 1, 2), Tally(3, 4, 2**64 - 1)),),
    )
    write_result(tmp_path, answer, "csv")
    plain = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    implied = {
        "objective": "max-weight",
        "cost": None,
        "lower_bound": 5.5,
        "optimal": False,
        "infeasible": False,
        "locked": 0,
        "held": 0,
        "refused_locks": 0,
        "as_of": None,
    }
    assert plain | implied == summary_dict(answer.summary) and not plain.keys() & implied.keys()
    assert next(iter(plain.items())) == ("matchstream_result", 1)
    assert plain["range"] == [
        {"part": "/caf\udce9", "start": 1, "end": 2, "edges": 3, "skipped": 4, "digest": "f" * 16}
    ]
    assert read_summary(tmp_path / "summary.json") == answer.summary


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"matchstream_result": 3}, InputError, "upgrade"),
        ({"weight": "5"}, VerificationError, "'weight'"),
        ({"weight": 10**400}, VerificationError, "too large"),
        ({"pairs": True}, VerificationError, "'pairs'"),
        ({"problem": {"window": 1}}, VerificationError, "'problem.window'"),
        ({"range": [{"digest": "0" * 16}]}, VerificationError, "'range.part'"),
        ({"range": [{"digest": "-1"}]}, VerificationError, "'range.digest'"),
        ({"range": None}, VerificationError, "'range'"),
    ],
)
def test_a_wrong_summary_is_refused(tmp_path, change, error, message):
    (tmp_path / "summary.json").write_text(json.dumps(summary_dict(fixture_answer().summary) | change))
    with pytest.raises(error, match=message):
        read_summary(tmp_path / "summary.json")


def test_a_missing_foreign_or_cut_summary_is_refused(tmp_path):
    path = tmp_path / "summary.json"
    with pytest.raises(InputError, match="No such file"):
        read_summary(path)
    path.write_text("[]")
    with pytest.raises(InputError, match="not matchstream's"):
        read_summary(path)
    path.write_text('{"matchstream_result": 1, "wei')
    with pytest.raises(VerificationError, match="damaged"):
        read_summary(path)


def test_version_1_is_still_written_and_read(tmp_path):
    answer = fixture_answer()
    write_result(tmp_path, restated(answer, seconds=9.0), "csv")
    for name in ("certificate.msgpack", "matching.csv"):
        assert (tmp_path / name).read_bytes() == (FIXTURE / name).read_bytes()
    assert read_summary(FIXTURE / "summary.json") == answer.summary
    np.testing.assert_equal(
        read_certificate(FIXTURE),
        (answer.names, answer.proof, answer.capacity, answer.retained, answer.further, Uses(), Uses()),
    )


def test_a_newer_certificate_asks_for_an_upgrade(tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(container, "VERSION", 2)
        write_result(tmp_path, fixture_answer(), "csv")
    with pytest.raises(InputError, match="upgrade"):
        read_certificate(tmp_path)


def test_strided_columns_are_written_as_their_values(tmp_path):
    answer = disjoint([(1, 2, 3.0), (4, 5, 6.0)])
    strided = answer.matching._replace(count=np.array([1, 9, 1, 9])[::2])
    write_result(tmp_path, replace(answer, matching=strided), "csv")
    assert read_matching(tmp_path).count.tolist() == [1, 1]


def test_pandas_is_not_imported(tmp_path):
    script = f"""
import sys
from pathlib import Path
import numpy as np
from pipeline.results.answer import Answer
from pipeline.results import *
from state.edges import Matching
names, proof, capacity, edges, *_ = read_certificate(Path({str(FIXTURE)!r}))
summary = read_summary(Path({str(FIXTURE / "summary.json")!r}))
answer = Answer(summary, names, Matching(edges, np.ones(2, np.int64)), proof, capacity, edges)
for format in {FORMATS}:
    write_result(Path({str(tmp_path)!r}), answer, format)
    read_matching(Path({str(tmp_path)!r}))
    assert "pandas" not in sys.modules, format
"""
    subprocess.run([sys.executable, "-c", script], check=True)
