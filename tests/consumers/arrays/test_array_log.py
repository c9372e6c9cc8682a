from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

from consumers.arrays import log as arrays
from consumers.arrays.log import ArrayLog
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from tests.support.reading import read_log

U, V, W = [0, 1, 2], [2, 0, 1], [3, 4, 5]
EDGES = list(zip(U, V, W, strict=True))
NAMED = {"a": U, "b": V, "c": W}


def read(source, **options):
    return read_log(ArrayLog(source, ReadOptions(**options)))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(arrays, "BATCH_EDGES", 2)


@pytest.mark.parametrize(
    "source",
    [
        (U, V, W),
        (range(3), np.array(V, ">i2"), np.array(W, np.float16)),
        (pd.Series(U, index=[5, 3, 1]), pa.chunked_array([V[:1], V[1:]]), [3, 4.0, Decimal(5)]),
        (list(np.array(U)), pd.Categorical(V), pd.Series(W, dtype="Int64")),
        np.array(EDGES),
        np.array(EDGES, float),
        np.array(EDGES, object),
        np.array(EDGES, [("a", "i4"), ("b", "u8"), ("c", "f4")]),
        NAMED,
        pa.table(NAMED),
        pa.record_batch(NAMED),
        pa.table(NAMED).to_reader(1),
        pd.DataFrame({"Weight": W, "a": U, "b": V, "notes": [1, "x", object()]}, index=[7, 8, 1]),
        scipy.sparse.csr_array((W, (U, V))),
        scipy.sparse.coo_matrix(([1, 2, 4, 5], ([0, *U], [2, *V]))),
    ],
)
def test_every_source_gives_the_same_edges(source):
    found = read(source)
    assert (found.edges, found.tally) == (EDGES, read((U, V, W)).tally)
    assert found.traits.bipartite == scipy.sparse.issparse(source)


def test_two_columns_are_unweighted():
    found = read(np.array([[1, 2]]))
    assert (found.edges, found.traits.weighted) == ([(1, 2, 1)], False)
    assert read(([], [])).edges == []


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ([7, "7", "007", 2**53 + 1, 1.0, 2**70], [7, "7", "007", 2**53 + 1, 1, str(2**70)]),
        (pd.Series([7, "a"]), [7, "a"]),
        (pd.Series(["7", "é"]), ["7", "é"]),
        (np.array(["7", "é"]), ["7", "é"]),
        (np.array([1, 2**64 - 1], np.uint64), [1, str(2**64 - 1)]),
        (pa.array(["a", "7", "a"]).dictionary_encode(), ["a", "7", "a"]),
        (pa.array(["a", "b", "7"], pa.large_string()), ["a", "b", "7"]),
        (pa.array(["a", "b", "7"], pa.string_view()), ["a", "b", "7"]),
        (pa.array([b"a", b"b", b"c"], pa.binary(1)), ["a", "b", "c"]),
    ],
)
def test_ids_come_out_as_they_went_in(ids, expected):
    assert [u for u, _, _ in read((ids, range(len(ids)))).edges] == expected


@pytest.mark.parametrize(
    ("u", "weight", "cause"),
    [
        ([0, 1, None], W, "the first id is missing"),
        (pd.Series(["a", "b", None]), W, "the first id is missing"),
        (pd.Series(["a", 1, pd.NA]), W, "the first id is missing"),
        (np.array([0, 1, np.nan]), W, "the first id is missing"),
        (np.ma.array(U, mask=[0, 0, 1]), W, "the first id is missing"),
        (np.array([0, 1, 2.5]), W, "the first id '2.5' is a floating-point number"),
        (np.array([0, 1, 2.0**53]), W, "is a floating-point number"),
        ([0, 1, (2, 3)], W, "the first id is a tuple"),
        (pa.array([b"a", b"b", b"\xff"]), W, "is not UTF-8"),
        (U, [1, 2, np.inf], "the weight 'inf' is not a finite number"),
        (U, pa.array([1, 2, None]), "the weight is missing"),
        (U, ["1", "2", "x"], "the weight 'x' is not a finite number"),
        (U, [1, 2, 10**400], "is not a finite number"),
    ],
)
def test_bad_rows(u, weight, cause):
    found = read((u, V, weight))
    assert len(found.edges) == 2
    assert found.bad[0].startswith("the row at index 2: ") and cause in found.bad[0]


def test_capacities():
    found = read({"a": [1] * 4, "b": [2] * 4, "room": [3, -1, 0.5, 0]}, capacity_column="room")
    assert (found.edges, found.tally.skipped) == ([(1, 2, 1, 3), (1, 2, 1, 0)], 2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((U, V[:2]), "u has 3, v has 2"),
        (np.zeros((5, 5)), r"shape \(5, 5\)"),
        (np.zeros((4, 4)), "4 columns without names"),
        ((1, 2), "not a one-dimensional array"),
        (object(), "cannot read edges from this object"),
        (pa.table({"u": [[1]], "v": [1]}), "cannot hold the id"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read(source)
