"""Dense and sparse matrices that the caller holds."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
import scipy.sparse
from scipy.optimize import linear_sum_assignment

import matchstream
from consumers.arrays import matrices
from consumers.arrays.log import ArrayLog
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from tests.support.cli import run_cli
from tests.support.reading import read_log

ROWS = [[5, None, 2], [None, 3, 1.5]]
ARRAY = np.array(ROWS, float)
EDGES = [(0, 0, 5), (0, 2, 2), (1, 1, 3), (1, 2, 1.5)]
LABELLED = pd.DataFrame(ARRAY, ["a", "b"], ["x", "y", "z"])
TRIANGLE = np.array([[0, 3, 2], [3, 0, 4], [2, 4, 0]])


def read(source, **options):
    return read_log(ArrayLog(source, ReadOptions(input_format="matrix", **options)))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(matrices, "BATCH_EDGES", 4)


@pytest.mark.parametrize(
    "source",
    [
        ROWS,
        tuple(map(tuple, ROWS)),
        ARRAY,
        np.asfortranarray(ARRAY, np.float32),
        np.array(ROWS, object),
        np.ma.array(np.nan_to_num(ARRAY, nan=99), mask=np.isnan(ARRAY)),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS).convert_dtypes(),
        pd.DataFrame(ROWS).convert_dtypes().astype(object),
    ],
)
def test_ids_count_from_0_and_an_empty_cell_is_no_edge(source):
    found = read(source)
    assert (found.edges, found.bad, found.traits.bipartite) == (EDGES, [], True)


@pytest.mark.parametrize("source", [LABELLED, LABELLED.reset_index(), pl.from_pandas(LABELLED.reset_index())])
def test_labels_are_the_ids(source):
    assert read(source).edges == [("ab"[u], "xyz"[v], weight) for u, v, weight in EDGES]


def test_a_cell_without_a_number_is_a_bad_record():
    assert read([[1, 2, 3], [4, "many", 6]]).bad == [
        "the row at index 1: the weight 'many' in column '1' is not a finite number"
    ]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([[1, 2], [3]], {}, "row at index 1 is not a list as long"),
        (np.zeros((2, 2, 2)), {}, "takes a 2-D array"),
        (np.zeros((2, 2), complex), {}, "real numbers"),
        (LABELLED.set_axis([7, "7"]), {}, "two rows of the matrix have the label '7'"),
        (LABELLED.set_axis(["x", None, "z"], axis=1), {}, "column at index 1: the label is missing"),
        (ARRAY, {"columns": ("1", "2")}, "no columns to choose"),
        (ARRAY, {"one_set": True}, "2 rows and 3 columns"),
        (scipy.sparse.eye(2, 3), {"one_set": True}, "2 rows and 3 columns"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        read(source, **options)


@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (5, 5), (9, 3), (3, 9), (20, 7)])
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.ndarray.tolist,
        pd.DataFrame,
        pl.DataFrame,
        lambda x: pd.DataFrame(x).rename(index="r{}".format),
    ],
)
def test_a_matrix_is_solved_when_asked_and_never_misread_in_silence(shape, form):
    weights = np.random.default_rng(1).uniform(1, 99, shape).round(0 if shape[0] == shape[1] else 2)
    best = weights[linear_sum_assignment(weights, maximize=True)].sum()
    assert matchstream.solve(form(weights), input_format="matrix", epsilon=1e-7).weight == pytest.approx(best)
    try:
        said = " ".join(read_log(ArrayLog(form(weights), ReadOptions())).traits.warnings)
    except InputError as error:
        said = str(error)
    assert "--input-format matrix" in said


@pytest.mark.parametrize("form", ["sparse", "dense", "file"])
@pytest.mark.parametrize(("bipartite", "weight"), [(None, 9), (True, 9), (False, 4)])
def test_a_square_matrix_is_one_set_only_when_told(form, bipartite, weight, tmp_path):
    scipy.io.mmwrite(tmp_path / "m.mtx", scipy.sparse.coo_array(TRIANGLE), symmetry="general")
    source = {"sparse": scipy.sparse.csr_array(TRIANGLE), "dense": TRIANGLE, "file": tmp_path / "m.mtx"}[form]
    options = {"input_format": "matrix" if form == "dense" else None, "out": tmp_path / "out"}
    assert matchstream.solve(source, bipartite=bipartite, **options).weight == weight
    assert matchstream.verify(tmp_path / "out", source).weight == weight


@pytest.mark.parametrize(("layout", "cost", "said"), [("dia", 10, "are not read"), ("bsr", 2, "are read")])
def test_zeros_that_may_only_fill_a_diagonal_or_a_block_get_a_warning(layout, cost, said):
    def stored(corner):
        dense = np.array([[corner, 5], [5, 2]])
        return (
            scipy.sparse.dia_array(dense)
            if layout == "dia"
            else scipy.sparse.bsr_array(dense, blocksize=(2, 2))
        )

    with pytest.warns(UserWarning, match=f"this {layout.upper()} matrix stores {said} as edges"):
        assert matchstream.solve(stored(0), minimize=True).cost == cost
    with warnings.catch_warnings(action="error"):
        assert matchstream.solve(stored(1), minimize=True).cost == 3
        assert matchstream.solve(stored(0)).weight == 10


def test_no_bipartite_on_files_that_have_two_sides(tmp_path):
    scipy.io.mmwrite(tmp_path / "m.mtx", scipy.sparse.eye(2, 3))
    outcome = run_cli("solve", tmp_path / "m.mtx", "--no-bipartite")
    assert outcome.status == 2 and "2 rows and 3 columns" in outcome.stderr
    (tmp_path / "konect").write_text("% bip unweighted\n1 1\n")
    outcome = run_cli("solve", tmp_path / "konect", "--no-bipartite", "--json")
    assert outcome.json["weight"] == 1 and "--no-bipartite is ignored" in outcome.stderr


def test_bipartite_false_leaves_no_trace_where_it_changes_nothing(tmp_path):
    first = matchstream.solve(([1], [2]), state=tmp_path)
    again = matchstream.solve(([1], [2]), state=tmp_path, bipartite=False)
    assert again.summary["read"] == first.summary["read"] and again.summary["resumed_from_pass"] == 1
