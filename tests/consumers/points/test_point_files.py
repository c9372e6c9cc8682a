import gzip
import io
import json
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.support.tables_of_points import ids, points, refusal

XY = [[1.5, 2.0], [3.0, -4.25], [5.0, 6.0]]
FRAME = pd.DataFrame({"id": ["a", "b", "c"], "x": [1.5, 3, 5], "y": [2, -4.25, 6], "note": ["p", "q", "r"]})
CSV = FRAME.to_csv(index=False)


def saved(write):
    data = io.BytesIO()
    write(data)
    return data.getvalue()


NAMED = {
    "csv": CSV,
    "tabs": CSV.replace(",", "\t"),
    "blanks": CSV.replace(",", "  "),
    "german": CSV.replace(",", ";").replace(".", ","),
    "windows": ("\ufeff" + CSV.replace("\n", "\r\n")).encode("utf-16-le"),
    "gzip": gzip.compress(CSV.encode()),
    "title": "Depots,,,\n,,,\n" + CSV + ",,,\n,,,\n",
    "comments": "#made today\n# by us\n" + CSV,
    "header in a comment": "# " + CSV,
    "trailing commas": CSV.replace("\n", ",,\n"),
    "joined": CSV.replace("c,", "id,x,y,note\nc,"),
    "pandas index": FRAME.set_axis([7, 3, 9]).to_csv(),
    "pandas index twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "r": '"id" "x" "y"\n"4" "a" 1.5 2\n"2" "b" 3 -4.25\n"9" "c" 5 6\n',
    "parquet": FRAME.set_axis([7, 3, 9]).to_parquet(),
    "xlsx": saved(lambda data: FRAME.to_excel(data, startrow=2, startcol=1, engine="openpyxl")),
    "jsonl": FRAME.to_json(orient="records", lines=True),
    "json rows": json.dumps([list(FRAME), *FRAME.to_numpy().tolist()]),
    "json columns": json.dumps(FRAME.to_dict("list")),
    "json wrapper": json.dumps({"count": 3, "data": FRAME.to_dict("records")}, indent=1),
    **{f"json {x}": FRAME.to_json(orient=x) for x in ("records", "split", "columns", "index", "table")},
    "npy": saved(
        lambda data: np.save(data, FRAME.to_records(index=False, column_dtypes={"id": "U1", "note": "S1"}))
    ),
}


@pytest.mark.parametrize("form", NAMED)
def test_every_format_gives_the_same_points(file, form):
    found = points(file(NAMED[form]))
    assert (ids(found), found.feature_names, found.features.tolist()) == ([["a", "b", "c"]], ("x", "y"), XY)
    assert found.warnings == ()
    assert found.sources == (str(Path("t").resolve()),)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,-4.25\n5,6\n",
        "#my points\n1.5,2\n3,-4.25\n5,6",
        "1,5;2\n3;-4,25\n5;6\n",
        "a,1.5,2\nb,3,-4.25\nc,5,6\n",
        pd.DataFrame(XY).to_csv(),
        saved(lambda data: np.savetxt(data, XY, header="some points")),
        saved(lambda data: np.save(data, np.asfortranarray(XY, ">f4"))),
        json.dumps(XY),
        "\n".join(map(json.dumps, XY)),
        "\n".join(json.dumps({"at": {"v": row}}) for row in XY),
        pd.DataFrame({"v": XY}).to_parquet(),
    ],
)
def test_a_table_without_names_keeps_its_first_row(file, content):
    found = points(file(content))
    assert (ids(found), found.features.tolist(), found.warnings) == ([[0, 1, 2]], XY, ())


@pytest.mark.parametrize(
    "content", [",0\n0,3\n1,1\n2,2\n", "3\n1\n2\n", "age\n3\n1\n2\n", saved(lambda x: np.save(x, [3, 1, 2]))]
)
def test_one_column_is_one_feature(file, content):
    assert points(file(content)).features.tolist() == [[3], [1], [2]]


@pytest.mark.parametrize("first", ["0,1", "2019,2020", "400,410"])
def test_numbers_that_may_be_names_are_a_point_with_a_warning(file, first):
    file(f"{first}\n1.5,2.0\n3.0,-4.25\n5.0,6.0\n")
    assert len(points("t").features) == 4
    assert "pass --header" in points("t").warnings[0]
    assert points("t", header=True).features.tolist() == XY
    assert points("t", header=False).warnings == ()


def test_names_beside_numbers_make_a_header(file):
    assert points(file("id,0,1\na,1.5,2\nb,3,-4.25\nc,5,6\n")).features.tolist() == XY
    assert points(file("0,1,t\n1.5,2,1\n3,-4.25,0\n5,6,0\n"), split="t").features.tolist() == XY


def test_a_comma_in_another_column_does_not_change_the_features(file):
    assert points(file('x,tags\n1.500,"1,2"\n2.250,"3,4"\n'), features="x").features.tolist() == [
        [1.5],
        [2.25],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n3,\n5,6\n", "t line 3, column 'y': the feature is missing"),
        ("x,y\n1,NA\n3,NA\n5,6\n", "t line 2, column 'y': the feature is missing ('NA')"),
        ("x,y\n1,2\n\n3,4o\n5,6\n", "t line 4, column 'y': '4o' is not a finite number"),
        ("x,y\n1,2\n,\n5,6\n", "t line 3, column 'x': the feature is missing"),
        ("x,y\n1,2\n3\n5,6\n", "t line 3, column 'y': the feature is missing"),
        ("x,y\n1,2\n3,4,5\n5,6\n", "t line 3: '3,4,5' has 3 fields, not 2"),
        ("x,y\n1,2\n3,-inf\n", "t line 3, column 'y': '-inf' is not a finite number"),
        ("x,y\n1,2\n3,1e101\n", "t line 3, column 'y': '1e101' is beyond the limit of 1e+100"),
        ("oops,2\n3,4\n5,6\n", "t line 1, column 1: 'oops' is not a finite number"),
        ("NA,NA\n3,4\n5,6\n", "t line 1, column 1: the feature is missing"),
        ("Points\n8,2\n3,4\n5,6\n", "t line 2: '8,2' has 2 fields, not 1"),
        ('x\n"1,234"\n"2,345"\n', "may be decimal or group thousands"),
        ("name,x\na,1\nb,2\nTotal,3\n", "t line 4 has 'Total' and the sum of column 'x'"),
        ("id,x\n7,1\n8,2\n7,3\n", "t line 4, column 'id': the id '7' is repeated from t line 2"),
        ("id,x\n7,1\n,2\n", "t line 3, column 'id': the id is missing"),
        ("", "t has no rows"),
        ("x,y\n", "t has no rows"),
        ("[]", "t has no rows"),
        ("name\nann\nbob\n", "t has no numeric column"),
        ('{"x":1,"y":2}\n\n{"x":3}\n', "t line 3, column 'y': the feature is missing"),
        ('{"x":1}\n{"x":"far"}\n{"x":2}\n', "t line 2, column 'x': 'far' is not a finite number"),
        ('{"id":7,"x":1}\n{"id":"7","x":2}\n', "the id '7' is repeated"),
        ('{"v":[1,2]}\n{"v":[1,null]}\n', "t line 2, column 'v': at index 1 of the vector, the feature is"),
        ('{"v":[1,2]}\n{"v":[1]}\n{"v":[3,4]}\n', "t line 2, column 'v': the vector has 1 values, not 2"),
        ('{"v":[1,2]}\n{"v":null}\n', "t line 2, column 'v': the vector is missing"),
        ('{"x":1}\n{"x":2}\n{"x":', "cut short or not valid"),
        ("[[1,2],[3]]", "record 2 holds a list of 1, but the first row holds a list of 2"),
        ('{"left":[[1,2],[3,4]],"right":[[5,6],[7,8]]}', "nothing tells where its rows are"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 3\n", "is a graph in the format mtx"),
        (pd.DataFrame({"x": [1, None]}).to_parquet(), "t row 2, column 'x': the feature is missing"),
        (FRAME.to_parquet()[:-9], "truncated, damaged or not Parquet"),
        (saved(lambda data: np.save(data, XY))[:-8], "but its header says"),
        (saved(lambda data: np.save(data, np.array([{}]))), "it holds Python objects"),
        (saved(lambda data: np.save(data, np.ones((2, 2, 2)))), "t has the shape (2, 2, 2)"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(file, content, message):
    assert message in refusal(file(content))


def test_a_bad_cell_far_down_has_its_line(file):
    lines = ["0.123456789,0.987654321"] * 200_000
    lines[190_000] = "0.5,?"
    assert "t line 190002, column 'y': the feature is missing" in refusal(file("\n".join(["x,y", *lines])))


def test_wide_json_lines(file):
    line = json.dumps({f"e{at}": at for at in range(1536)}) + "\n"
    assert points(file(line * 2)).features.tolist() == [list(range(1536))] * 2


def test_what_is_no_file_is_refused(file):
    assert "no such file" in refusal("absent.csv")
    assert "kafka:// URLs are not supported" in refusal("kafka://localhost/topic")
    assert "--input-format takes one of csv" in refusal(file(CSV), input_format="matrix")


def test_a_folder_is_one_table_with_its_keys(file):
    file("id,x,y\na,1.5,2\n", "d/treated=1/0.csv")
    file(pd.DataFrame({"y": [-4.25, 6], "x": [3, 5], "id": ["b", "c"]}).to_parquet(), "d/treated=0/0.parquet")
    file("", "d/treated=0/1.csv")
    found = points("d", split="treated", features="x,y")
    assert (ids(found), found.features.tolist()) == ([["a"], ["b", "c"]], XY)
    file("id,x,y\nd,1,\n", "d/treated=1/1.csv")
    assert "d/treated=1/1.csv line 2, column 'y': the feature is missing" in refusal("d")
    file("id,x\nd,1\n", "d/treated=1/1.csv")
    assert "but d/treated=1/1.csv has 'id, x, treated'" in refusal("d")


def test_a_delta_table_is_read_without_its_deleted_rows(tmp_path):
    deltalake = pytest.importorskip("deltalake")
    rows = pa.table({"id": [1, 2, 3], "x": [0.5, 1.5, 2.5], "zone": ["n", "n", "s"]})
    deltalake.write_deltalake(tmp_path, rows, partition_by=["zone"])
    deltalake.DeltaTable(tmp_path).delete("id = 2")
    found = points(tmp_path, group="zone")
    read = zip(ids(found)[0], found.features.tolist(), found.group.tolist(), strict=True)
    assert sorted(read) == [(1, [0.5], 0), (3, [2.5], 1)]


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(CSV,), daemon=True).start()
    assert points(pipe).features.tolist() == XY


TSP = (
    "NAME: t\nTYPE : TSP\nDIMENSION: 3\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n"
    " 001 1.5 2\n2\t3 -4.25e0\n4 5 6\nDEMAND_SECTION\n1 0\nEOF\n"
)


def test_tsplib(file):
    found = points(file(TSP))
    assert (ids(found), found.features.tolist(), found.warnings) == ([[1, 2, 4]], XY, ())
    assert "not rounded" in found.detected[0]
    assert "DDD.MM" in points(file(TSP.replace("EUC_2D", "GEO"))).warnings[0]
    assert "--metric manhattan" in points(file(TSP.replace("EUC", "MAN"))).warnings[0]
    assert points("t", metric="manhattan").warnings == ()
    assert "EXPLICIT" in refusal(file(TSP.replace("EUC_2D", "EXPLICIT")))
    assert "holds 2 nodes, but its DIMENSION is '3'" in refusal(file(TSP[: TSP.index("4 5")]))
    assert "t line 8: '4 5' is not" in refusal(file(TSP.replace("4 5 6", "4 5")))
    assert "t line 8, column 'y'" in refusal(file(TSP.replace("4 5 6", "4 5 x")), features="x,y")
    assert "t line 8, column 'y'" in refusal("t")
