import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import matchstream
from consumers.errors import InputError
from consumers.files import text
from consumers.files.formats import npy
from consumers.files.formats.matrix import reader, split
from consumers.limits import MAX_MATRIX_COLUMNS
from tests.support.reading import read_path
from tests.support.workbooks import workbook

VALUES = np.array([[7.5, 2, np.nan, 4], [1, 0, 6.25, 9], [np.nan] * 4, [3, -8, 5, 2], [6, 6, 1, np.nan]])
BARE = pd.DataFrame(VALUES)
LABELLED = pd.DataFrame(VALUES, ["kim", "lou", "max, jr", "007", "NA"], ["oak", "elm", "a\nsh", "yew"])
NUMBERED = pd.DataFrame(VALUES, pd.Index([31, 7, 12, 90, 5], name="userId"), [204, 11, 58, 3])


def edges_of(frame):
    cells = ((u, v, w) for u, row in frame.iterrows() for v, w in row.items())
    return [cell for cell in cells if not np.isnan(cell[2])]


def saved(write, *arguments, **options):
    out = io.BytesIO()
    write(out, *arguments, **options)
    return out.getvalue()


FORMS = {
    "labels": (LABELLED, LABELLED.to_csv()),
    "a named corner": (LABELLED, LABELLED.to_csv(index_label="pupil", na_rep="N/A")),
    "as R writes": (LABELLED, LABELLED.to_csv(sep=" ", index_label=False, quoting=2, na_rep="NA")),
    "decimal commas": (LABELLED, LABELLED.to_csv(sep=";", decimal=",", na_rep="-")),
    "tabs": (LABELLED, LABELLED.to_csv(sep="\t", na_rep="null")),
    "a title": (LABELLED, "Costs,,,,\n,,,,\nExported,2026-03-01\n" + LABELLED.to_csv(na_rep="#N/A")),
    "gzip": (LABELLED, gzip.compress(LABELLED.to_csv().encode("utf-16"))),
    "joined": (LABELLED, LABELLED[:2].to_csv() + LABELLED[2:].to_csv()),
    "only row labels": (LABELLED.set_axis(range(4), axis=1), LABELLED.to_csv(header=False)),
    "only column labels": (LABELLED.reset_index(drop=True), LABELLED.to_csv(index=False)),
    "labels last": (LABELLED[:3], LABELLED.assign(pupil=LABELLED.index)[:3].to_csv(index=False)),
    "numbers as labels": (NUMBERED, NUMBERED.to_csv()),
    "pandas' numbers": (BARE, BARE.to_csv()),
    "pandas' column numbers": (BARE, BARE.to_csv(index=False)),
    "bare": (BARE, BARE.to_csv(index=False, header=False)),
    "bare with decimal commas": (BARE, BARE.to_csv(index=False, header=False, sep=";", decimal=",")),
    "savetxt": (BARE, saved(np.savetxt, VALUES, fmt="%8.3f", header="a note")),
    "separators at the end": (BARE, BARE.to_csv(index=False, header=False, lineterminator=",\n")),
    "a sheet": (LABELLED, saved(LABELLED.to_excel)),
    "within a sheet": (LABELLED, saved(LABELLED.to_excel, startrow=3, startcol=2)),
    "a bare sheet": (BARE, saved(BARE.to_excel, index=False, header=False, startrow=1, startcol=1)),
    "parquet": (LABELLED, saved(LABELLED.to_parquet, row_group_size=2)),
    "parquet, labels first": (LABELLED, saved(LABELLED.reset_index().to_parquet)),
    "parquet, numbers": (NUMBERED, saved(NUMBERED.to_parquet)),
    "parquet, a range": (BARE.set_axis(range(10, 20, 2)), saved(BARE.set_axis(range(10, 20, 2)).to_parquet)),
    "npy": (BARE, saved(np.save, VALUES)),
    "npy, by column": (BARE, saved(np.save, np.asfortranarray(VALUES.astype(">f2")))),
}


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_cells(read, monkeypatch, form, small):
    if small:
        monkeypatch.setattr(text, "CHUNK_BYTES", 11)
        monkeypatch.setattr(reader, "_BATCH_CELLS", 5)
        monkeypatch.setattr(npy, "_FORTRAN_BLOCK_CELLS", 9)
    frame, content = FORMS[form]
    found = read(content, input_format="matrix")
    assert (found.edges, found.bad, found.traits.warnings) == (edges_of(frame), [], ())
    assert found.traits.bipartite


@pytest.mark.parametrize(
    "content",
    [
        *(content for _, content in FORMS.values()),
        "5,2,8\n1,9,4\n6,3,7\n",
        saved(np.save, np.eye(3, dtype=int)),
    ],
    ids=[*FORMS, "3 by 3", "npy, 3 by 3"],
)
def test_a_matrix_is_never_an_edge_list_in_silence(read, content):
    try:
        said = " ".join(read(content).traits.warnings)
    except InputError as error:
        said = str(error)
    assert "--input-format matrix" in said


@pytest.mark.parametrize(
    "content",
    [
        "1,2,5\n2,3,4\n3,4,1\n4,1,2\n",
        "1 2 0.5\n2 3 1.5\n3 4 2\n",
        "u,v,weight\n1,2,5\n2,3,4\n3,4,1\n",
        "1,2,5,1772357400\n2,3,4,1772357401\n",
        "kim,1,5\nlou,2,4\nmax,1,3\n",
        "1,2\n3,4\n",
    ],
)
def test_an_edge_list_is_not_called_a_matrix(read, content):
    assert "matrix" not in " ".join(read(content).traits.warnings)


def test_doubt_about_labels_is_reported_and_can_be_settled(read):
    content = "0,1,2\n5,9,4\n8,3,7\n"
    found = read(content, input_format="matrix")
    assert found.edges[0] == (0, 0, 5) and "--no-header" in found.traits.warnings[0]
    found = read(content, input_format="matrix", header=False)
    assert (len(found.edges), found.traits.warnings) == (9, ())
    content = "pupil,30,10\nkim,1,2\nlou,3,4\n"
    assert "--header" in read(content, input_format="matrix").traits.warnings[0]
    assert read(content, input_format="matrix", header=True).edges[0] == ("kim", 30, 1)
    found = read("pupil,oak,elm\n17,1,2\n5,3,4\n", input_format="matrix")
    assert "the first column is read as weights" in found.traits.warnings[0]
    assert "--header" in read("310,104,227\n5,9,4\n8,3,7\n", input_format="matrix").traits.warnings[0]
    assert "first column" in read("310,5,9\n104,4,8\n227,3,7\n", input_format="matrix").traits.warnings[0]
    found = read("0,1,2\n1,0,1\n2,1,0\n", input_format="matrix")
    assert len(found.edges) == 9 and "--header" in found.traits.warnings[0]


@pytest.mark.parametrize(
    ("row", "cause", "edges"),
    [
        ("lou,1", "the row has 2 fields, not 3", 4),
        ("lou,1,2,3", "the row has 4 fields, not 3", 4),
        ("lou,1,inf", "the weight 'inf' in column 'elm' is not a finite number", 5),
        ("lou,x1,2", "the weight 'x1' in column 'oak' is not a finite number", 5),
        ("lou,1e306,-inf", "the weight '1e306' in column 'oak' is above the limit", 4),
        (",1,2", "the row's label is missing", 4),
        ("kim,1,2", "an earlier row has the label 'kim' too", 4),
    ],
)
def test_bad_records(read, monkeypatch, row, cause, edges):
    content = f",oak,elm\nkim,1,2\n{row}\nmax,3,4\n"
    found = read(content, input_format="matrix")
    assert len(found.edges) == edges and found.edges[-1] == ("max", "elm", 4) and found.tally.skipped == 1
    assert found.bad[0].startswith(f"edges line 3: {cause}")
    monkeypatch.setattr(split, "_split_in_bulk", lambda *_: None)
    assert read(content, input_format="matrix") == found


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet"])
def test_totals_are_skipped_with_a_warning(read, write):
    beside = LABELLED.assign(Total=LABELLED.sum(axis=1))
    below = pd.concat([LABELLED, LABELLED.sum().to_frame("Sum").T])
    means = LABELLED.assign(All=LABELLED.mean(axis=1))
    means.loc["All"] = means.mean()
    for frame, warnings in ((beside, 1), (below, 1), (means, 2)):
        found = read(saved(getattr(frame, write)), input_format="matrix")
        assert (found.edges, found.bad) == (edges_of(LABELLED), [])
        assert ["skipped as totals" in line for line in found.traits.warnings] == [True] * warnings


def test_what_only_resembles_totals_is_matched_with_a_warning(read):
    found = read(",oak,Total,elm\nkim,1,9,2\nAll,3,1,4\nlou,1,1,1\n", input_format="matrix")
    assert len(found.edges) == 9 and ["is matched" in line for line in found.traits.warnings] == [True] * 2
    lines = [f"r{at},1,2\n" for at in range(1500)]
    found = read("".join([",oak,elm\n", *lines, "Subtotal,5,5\nlou,1,1\n"]), input_format="matrix")
    assert "line 1502: the label 'Subtotal' marks a row of totals" in found.bad[0]


def test_grouped_thousands_are_not_labels(read):
    found = read('"1,200.5","3,000.25"\n"2,400.5",7\n', input_format="matrix")
    assert found.edges == [(0, 0, 1200.5), (0, 1, 3000.25), (1, 0, 2400.5), (1, 1, 7)]


def test_remarks_are_skipped_with_a_warning(read):
    found = read(LABELLED.assign(note="seen").to_csv(), input_format="matrix")
    assert (found.edges, found.bad) == (
        edges_of(LABELLED),
        [],
    ) and "'note' is skipped" in found.traits.warnings[0]


def test_a_formula_that_failed_is_not_a_gap(read):
    found = read(
        workbook(Plan=[[None, "oak", "elm"], ["kim", "#N/A", 2], ["lou", 3, "#DIV/0!"]]),
        input_format="matrix",
    )
    assert found.edges == [("kim", "elm", 2), ("lou", "oak", 3)]
    assert found.bad == ["edges row 3: the weight '#DIV/0!' in column 'elm' is not a finite number"]


def test_a_zero_is_no_edge_of_weight_one(read):
    found = read("0,3\n2,0\n", input_format="matrix", unweighted=True, header=False)
    assert [w for _, _, w in found.edges] == [0, 1, 1, 0]


@pytest.mark.parametrize("dtype", [bool, np.int8, ">u4", np.uint64, np.float32, np.longdouble])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_real_type(read, dtype, order):
    array = np.array([[1, 0, 4], [0, 2, 3], [5, 1, 1], [7, 1, 2]]).astype(dtype, order=order)
    assert read(saved(np.save, array), input_format="matrix").edges == edges_of(
        pd.DataFrame(array.astype(float))
    )
    found = read(saved(np.save, array))
    assert (found.edges, found.traits.warnings) == (list(map(tuple, array.astype(int).tolist())), ())


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (",oak,oak\nkim,1,2\n", {}, "2 columns have the label 'oak'"),
        (",oak\nkim,1\n", {"columns": ("1", "2")}, "leave out --columns"),
        (",oak\nkim,1\n", {"window": "1d"}, "leave out --window"),
        ("kim\nlou\n", {}, "has no weights"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", {}, "is in the format mtx"),
        ("1," * MAX_MATRIX_COLUMNS + "1\n", {}, "more than 1,048,576 fields"),
        (saved(np.save, np.array([[{}]], object)), {}, "no two-dimensional array of real numbers"),
        (saved(np.save, np.ones((2, 2), complex)), {}, "no two-dimensional array of real numbers"),
        (saved(np.save, np.ones(3)), {}, "no two-dimensional array of real numbers"),
        (saved(np.save, VALUES)[:-1], {}, "but its header says"),
        (saved(np.save, VALUES) * 2, {}, "one array in each file"),
        (saved(np.save, np.ones((0, 2**40))), {}, "more than 1,048,576 columns"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff", {}, "a header of more than"),
        (workbook(Plan=[[None, "oak", "oak"], ["kim", 1, 2]]), {}, "2 columns have the label"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, input_format="matrix", **options)


def test_rows_of_several_files_are_not_merged_in_silence(read):
    Path("more").write_text("5.5,6\n")
    read("1.5,2\n", input_format="matrix")
    assert "share" in read_path(Path(), input_format="matrix").traits.warnings[0]


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_a_matrix_is_solved_resumed_and_verified(tmp_path, write):
    values = np.random.default_rng(4).integers(0, 1000, (30, 40))
    path, out = tmp_path / "costs", tmp_path / "result"
    getattr(pd.DataFrame(values), write)(path)
    options = {"input_format": "matrix", "epsilon": 1e-6, "state": tmp_path / "state"}
    matchstream.solve(path, max_passes=1, **options)
    best = values[linear_sum_assignment(values, maximize=True)].sum()
    assert matchstream.solve(path, out=out, **options).weight == best
    assert matchstream.verify(out, path).weight == best
