import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from consumers.errors import InputError
from tests.support.tables_of_points import points, refusal

TABLE = {"id": ["a", "b", "c"], "word": ["p", "qq", "rrr"], "x": [1.0, None, 4.0], "t": [0, 1, 0]}


def blocks_of(table, rows=(0,), others=(2, 1), **options):
    seen = []

    def cost(a, b):
        seen.extend((a, b))
        return np.zeros((len(rows), len(others)))

    points(table, cost=cost, **options).costs(np.array(rows), np.array(others))
    return seen


@pytest.mark.parametrize(
    "form", [pd.DataFrame, pl.DataFrame, pa.table, dict, lambda x: pa.table(pl.DataFrame(x))]
)
def test_the_function_gets_rows_in_the_form_of_the_table(form):
    left, right = blocks_of(form(TABLE), split="t")
    assert type(left) is type(form(TABLE))
    assert (np.asarray(left["id"]).tolist(), np.asarray(right["word"]).tolist()) == (["b"], ["rrr", "p"])
    _, chosen = blocks_of(form(TABLE), features="word,id")
    assert type(chosen) is type(left)
    assert pa.table(chosen).select([0, 1]).to_pydict() == {"word": ["rrr", "qq"], "id": ["c", "b"]}
    assert "x" not in pa.table(chosen).column_names


def test_arrays_and_lists_give_arrays():
    array = np.arange(9, dtype=np.int16).reshape(3, 3)
    assert blocks_of(array)[1].dtype == np.int16
    assert blocks_of(array, features="3,1")[1].tolist() == [[8, 6], [5, 3]]
    assert blocks_of([["a", 1], ["b", 2], ["c", 3]])[1].tolist() == [["c", 3], ["b", 2]]
    assert blocks_of(["ann", "bob", "cy"])[1].tolist() == ["cy", "bob"]


def test_a_file_gives_typed_arrow(file):
    _, block = blocks_of(file("n,x,zip,word\n1,0.5,02134,a\n2,,10001,b\n3,2,10002,4\n"))
    assert block.to_pydict() == {"n": [3, 2], "x": [2.0, None], "zip": ["10002", "10001"], "word": ["4", "b"]}
    assert block.schema.types[:2] == [pa.int64(), pa.float64()]


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_nothing_that_the_function_does_lasts(form):
    own = np.empty((2, 1))

    def cost(a, b):
        own[:] = np.asarray(a) - np.asarray(b).T
        a *= 0
        b *= 0
        return own

    found = points(form([[1.0], [2.0]]), form([[10.0], [20.0]]), cost, features="1")
    first = found.costs(np.array([0, 1]), np.array([2]))
    assert found.costs(np.array([3]), np.array([0, 1])).tolist() == [[-19, -18]]
    assert first.tolist() == [[-9], [-8]]
    assert found.features.tolist() == [[1], [2], [10], [20]]


def called(cost):
    return points(TABLE, cost=cost, split="t").costs(np.array([0]), np.array([1, 2]))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ([[1, np.nan]], "nan for the ids 'b' and 'c'"),
        ([[-np.inf, 1]], "-inf for the ids 'b' and 'a'"),
        ([[1], [2]], "the shape (2, 1), and not (1, 2)"),
        (3.0, "the shape ()"),
        (None, "a NoneType"),
        ([["1", "2"]], "not a matrix of numbers"),
        ([[1j, 2]], "complex128"),
        ([[1], [2, 3]], "an uneven list"),
        (np.ma.masked_equal([[1, 2]], 2), "masked values"),
    ],
)
def test_a_bad_result_names_the_block(result, message):
    with pytest.raises(
        InputError, match=r"block of 1 by 2 rows \(ids 'b' to 'b', and 'a' to 'c'\)"
    ) as raised:
        called(lambda a, b: result)
    assert message in str(raised.value)


def test_inf_and_negative_costs_pass():
    assert called(lambda a, b: np.float32([[np.inf, -2]])).tolist() == [[np.inf, -2]]


def test_an_exception_keeps_its_type_and_gets_a_note():
    with pytest.raises(KeyError) as raised:
        called(lambda a, b: a["absent"])
    assert "'a' to 'c'" in raised.value.__notes__[0]


def test_the_digest_covers_the_cells_that_the_function_gets():
    def digest(features=None, **changed):
        table = TABLE | {"tags": [[1], [2, 3], []], "thing": [object(), object(), object()]} | changed
        return points(table, cost=min, features=features).range[0][1].digest

    changes = [{}, {"word": ["pq", "q", "rrr"]}, {"x": [1.0, 4.0, None]}, {"tags": [[1, 2], [3], []]}]
    assert len({digest(**change) for change in changes}) == len(changes)
    assert digest() == digest()
    assert digest("x", word=list("xyz")) == digest("x")


def test_a_metric_and_a_function_exclude_each_other():
    assert "give only one" in refusal([[1]], cost=min, metric="cosine")
    assert "has no column 'y'" in refusal(TABLE, cost=min, features="y")
