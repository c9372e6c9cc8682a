import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.support.tables_of_points import ids, points, refusal

XY = [[1.5, 2.0], [3.0, -4.25], [5.0, 6.0]]
COLUMNS = {"x": [1.5, 3.0, 5.0], "y": [2.0, -4.25, 6.0]}


@pytest.mark.parametrize(
    "table",
    [
        XY,
        tuple(map(tuple, XY)),
        list(np.array(XY)),
        np.asfortranarray(XY, np.float32),
        np.array(XY, object),
        np.ma.masked_invalid(XY),
        np.rec.fromrecords(XY, names="x,y"),
        np.array([(row,) for row in XY], [("v", "f8", 2)]),
        COLUMNS,
        {"v": np.array(XY)},
        {"x": [Decimal("1.5"), 3, 5], "y": pd.Series(COLUMNS["y"]), "when": pd.date_range("2020", periods=3)},
        [{"x": x, "y": y} for x, y in XY],
        pd.DataFrame(XY),
        pd.DataFrame(COLUMNS).convert_dtypes().assign(kind=pd.Categorical(list("aab"))),
        pd.DataFrame({"v": list(np.array(XY))}),
        pd.Series(XY),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).lazy(),
        pl.DataFrame({"v": np.array(XY)}),
        pl.DataFrame({"": [4, 9, 2], **COLUMNS}),
        pa.record_batch(COLUMNS),
        pa.table({"v": pa.array([[0, 0], *XY], pa.list_(pa.float32(), 2))}).slice(1),
        pa.table({"v": pa.chunked_array([XY[:1], XY[1:]])}),
        pa.table({"at": [{"x": x, "y": y} for x, y in XY]}),
    ],
)
def test_every_form_in_memory_gives_the_same_points(table):
    found = points(table)
    assert (ids(found), found.features.tolist(), found.warnings) == ([[0, 1, 2]], XY, ())
    assert found.coordinates.flags.c_contiguous
    assert (found.group.dtype, found.group.tolist()) == (np.int32, [0, 0, 0])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.array([[1, 2], [3, np.nan]]), "row 1 (counting from 0), column 2: the feature is missing"),
        (np.array([[1, np.inf]]), "row 0 (counting from 0), column 2: 'inf' is not a finite number"),
        (
            np.ma.masked_equal([[1, 2], [3, 9]], 9),
            "row 1 (counting from 0), column 2: the feature is missing",
        ),
        ([[1, 2], [None, 4]], "row 1 (counting from 0), column 1: the feature is missing"),
        ([[1, 2], [3]], "row 1 (counting from 0) holds a list of 1"),
        ([[1, 2], [3, 10**400]], "column 2: '1000"),
        (pd.DataFrame({"x": [1, 2, 3], "y": ["1", "2", "x"]}), "row 2 (counting from 0), column 'y': 'x' is"),
        (pd.DataFrame({"x": [1, 2], "y": [True, None]}), "column 'y': the feature is missing"),
        (pd.DataFrame({"x": [1, 2]}, index=[5, 5]), "the index: the id '5' is repeated"),
        (pd.DataFrame({"x": [1, 2]}, index=[["a", "b"], [1, 2]]), "name another with --id"),
        ({"id": [7, "7"], "x": [1, 2]}, "the id '7' is repeated"),
        ({"id": [1.5, 2], "x": [1, 2]}, "no exact integer"),
        ({"x": [1, 2], "y": [1]}, "one entry per row"),
        ({"x": 1}, "no array or list under 'x'"),
        (np.empty((0, 2)), "has no rows"),
        ([], "has no rows"),
        ({}, "has no rows"),
        (np.empty((2, 0)), "no numeric column"),
        (np.array([1j, 2]), "no numeric column"),
        (3, "is of the type int"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    assert message in refusal(table)


def test_ids():
    frame = pd.DataFrame(COLUMNS, index=pd.Index([30, 10, 20], name="key"))
    assert (ids(points(frame)), points(frame).feature_names) == ([[30, 10, 20]], ("x", "y"))
    assert ids(points(frame.assign(ID=["007", "7", "b"]))) == [["007", "7", "b"]]
    assert ids(points(frame.assign(n=[3.0, 1.0, 2.0]), id="n")) == [[3, 1, 2]]
    assert ids(points(np.array([[9, 0.5], [4, 0.25]]), id="1")) == [[9, 4]]
    assert "has no column 'n'" in refusal(frame, id="n")


def test_default_features_are_named_and_doubts_are_told():
    table = {
        "user_id": [8, 3, 5, 1, 2],
        "n": [1, 2, 3, 4, 5],
        "member": [True, False, True, True, False],
        "zip": ["02134", "10001", "1", "2", "3"],
        "price": ["$5", "$6", "$7", "$8", "$9"],
        "name": list("abcde"),
    }
    found = points(table)
    assert found.features[:2].tolist() == [[8, 1, 1], [3, 2, 0]]
    assert "features = 'user_id', 'n', 'member'; left out: 'zip', 'price', 'name'" in found.detected[0]
    assert [warning.split("'")[1] for warning in found.warnings] == ["zip", "price", "user_id", "n"]
    chosen = points(table, features="zip,N")
    assert (chosen.features[0].tolist(), chosen.warnings) == ([2134, 1], ())
    assert "names column 'n' twice" in refusal(table, features="n,2")
    assert "row 0 (counting from 0), column 'name': 'a' is not" in refusal(table, features="name")


def test_two_tables_align_by_name_and_else_by_position():
    assert points(COLUMNS, {"Y": [1], "X": [2]}).features.tolist() == [*XY, [2, 1]]
    mixed = points(COLUMNS, [[1, 2]])
    assert (mixed.features.tolist(), ids(mixed)) == ([*XY, [1, 2]], [[0, 1, 2], [0]])
    assert "taken in order for 'x', 'y'" in mixed.warnings[0]
    assert "the left table has the features 'y', which the right" in refusal(COLUMNS, {"x": [1], "z": [2]})
    assert "the right table has the features 'z'" in refusal(COLUMNS, {"x": [1], "y": [1], "z": [2]})
    assert "are column 1, column 2, column 3" in refusal(XY, [[1, 2, 3]])


@pytest.mark.parametrize("split", [[0, 1, 0], [False, True, False], ["0.0", "TRUE", "false"], [0, "1", 0.0]])
def test_a_split_puts_the_left_side_first(split):
    found = points({**COLUMNS, "t": split, "g": ["b", "c", "c"]}, split="t", group="g")
    assert (ids(found), found.features.tolist(), found.warnings) == ([[1], [0, 2]], [XY[1], XY[0], XY[2]], ())
    assert found.group.tolist() == [1, 0, 1]


def test_doubtful_splits():
    def table(*split):
        return {**COLUMNS, "t": list(split)}

    assert "'2' is not 0, 1, true or false" in points(table(1, 2, 0), split="t").warnings[0]
    for absent in (None, np.nan, "", "NA"):
        assert "row 1 (counting from 0), column 't': the side is missing" in refusal(
            table(1, absent, 0), split="t"
        )
    assert "the left side is empty" in refusal(table("yes", "no", "no"), split="t")
    assert "the right side is empty" in refusal(table(1, 1, 1), split="t")
    assert "two tables were given" in refusal(table(1, 0, 0), COLUMNS, split="t")
    shared = points({**table(1, 0, 0), "id": [1, 1, 2]}, split="t")
    assert (ids(shared), "same ids" in shared.warnings[0]) == ([[1], [1, 2]], True)
    assert "row 2 (counting from 0), column 'id'" in refusal({**table(1, 0, 0), "id": [1, 2, 2]}, split="t")


def test_groups_agree_by_value():
    def groups(left, right):
        tables = ({"x": [0.5] * len(values), "g": values} for values in (left, right))
        return points(*tables, group="g")

    assert groups([2.0, 1.0, 0.1], ["1", "0.10", "2.0", "b", "01"]).group.tolist() == [2, 1, 0, 1, 0, 2, 4, 3]
    assert groups([True, False], [0, 1]).group.tolist() == [1, 0, 0, 1]
    assert groups([2**53, 2**53 + 1], [str(2**53 + 1)]).group.tolist() == [0, 1, 1]
    assert groups(pd.Categorical(["s", "n"], ["s", "n"]), ["n"]).group.tolist() == [1, 0, 0]
    assert "no value of --group is on both sides" in groups(["a"], ["b"]).warnings[0]
    assert "'NA' is read as the name of a group" in groups(["NA", "EU"], ["EU"]).warnings[0]
    for absent in (None, np.nan, "", "NA"):
        message = refusal({"x": [1, 2], "g": [1, absent]}, group="g")
        assert "row 1 (counting from 0), column 'g': the group is missing" in message


@pytest.mark.parametrize(
    "other", ["Zürich Ost", "zürich  ost", "zürich ost.", "zu\u0308rich ost", "\uff5aürich ost"]
)
def test_two_spellings_of_a_group_stay_apart_with_a_warning(other):
    read = points({"x": [1.5, 2.5, 3.5], "g": ["zürich ost", "bern", other]}, group="g")
    assert len(set(read.group)) == 3
    [warning] = read.warnings
    assert (
        f"row 2 (counting from 0), column 'g': {other!r} and 'zürich ost' are read as two groups" in warning
    )


def test_a_column_of_text_is_pointed_to_the_option_that_takes_it():
    table = {"name": ["ann", "bob"], "x": [1.5, 2.5]}
    assert "pass it as --group" in refusal(table, features=("x", "name"))
    assert "--group" not in refusal(table | {"x": [1.5, None]}, features=("x",))
    assert "pass --id" in points(table).detected[0]
    assert "pass --id" not in points(table, id="name").detected[0]


def test_spellings_are_compared_across_the_tables():
    left = {"x": [1.5, 2.5], "g": ["north", "south"]}
    [warning] = points(left, left | {"g": ["north", "South"]}, group="g").warnings
    assert "the right table" in warning and "'South' and 'south'" in warning
    assert not points(left, left, group="g").warnings


def test_the_digest_covers_ids_features_sides_and_groups():
    table = {"id": ["a", "b", "c"], "x": [0.0, 2, 3], "t": [1, 0, 0], "g": [1, 1, 2], "note": list("pqr")}

    def digest(**changed):
        [(span, tally)] = points(table | changed, split="t", group="g").range
        assert (span.start, span.end, tally.edges) == (0, 3, 3)
        return tally.digest

    changes = [{}, {"id": ["a", "b", "d"]}, {"x": [0, 2, 4]}, {"t": [1, 1, 0]}, {"g": [1, 2, 2]}]
    assert len({digest(**change) for change in changes}) == len(changes)
    assert digest(x=[-0.0, 2, 3], note=list("xyz")) == digest()


def test_the_points_share_no_memory_with_the_caller():
    array, names = np.array([[-0.0, 1], [2, 3]]), np.array([4, 9])
    found = points({"id": names, "v": array})
    assert np.signbit(array[0, 0])
    assert not np.shares_memory(found.ids[0].keys, names)
    assert not np.shares_memory(found.features, array)
    assert not np.shares_memory(points(array).features, array)


def test_pandas_is_not_imported(file, pytestconfig):
    pd.DataFrame({"id": ["a", "b"], "v": XY[:2], "g": ["n", "s"]}).to_parquet(file(b"", "p"))
    file("id,x,t,g,note\na,1,true,n,k\nb,2,false,n,l\n")
    script = f"""
import sys; sys.path.insert(0, {str(pytestconfig.rootpath)!r})
import numpy as np
from consumers.points.read import *
read_points(np.eye(2), [[1, 2]], PointOptions(), ReadOptions())
assert "consumers.files" not in sys.modules
read_points("p", None, PointOptions(group="g"), ReadOptions())
read_points("t", None, PointOptions(group="g", split="t"), ReadOptions())
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
