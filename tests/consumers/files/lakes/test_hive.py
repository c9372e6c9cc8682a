import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import matchstream
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog
from tests.support.reading import read_path, unpack

EDGES = [("a b/é=%", 1, 5.0), ("a b/é=%", 2, 3.0), ("007", 1, 4.0), ("x", 3, 2.0)]


def write_parquet(path, rows):
    pq.write_table(pa.Table.from_pylist(rows), path)


def write_csv(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [rows[0], *map(dict.values, rows)]))


def write_json(path, rows):
    path.write_bytes(gzip.compress("".join(json.dumps(row) + "\n" for row in rows).encode()))


@pytest.fixture(params=[write_parquet, write_csv, write_json])
def lake(request, tmp_path):
    def lake(folders):
        for folder, rows in folders.items():
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            request.param(tmp_path / folder / "part-0", rows)
        return tmp_path

    return lake


@pytest.mark.parametrize("names", [("u", "v", "weight"), ("src", "dst", "cost"), ("user", "item", "rating")])
@pytest.mark.parametrize("keys", [[0], [1], [2], [0, 1], [2, 0]])
def test_what_pyarrow_partitions_is_read_back(tmp_path, names, keys):
    table = pa.table(dict(zip(names, zip(*EDGES, strict=True), strict=True)))
    table = table.append_column("date", pa.array(["2026-03-01"] * 4))
    pq.write_to_dataset(table, tmp_path, partition_cols=["date", *(names[at] for at in keys)])
    found = read_path(tmp_path)
    assert (sorted(found.edges), found.bad, found.traits.warnings) == (sorted(EDGES), [], ())


def test_keys_are_ids_in_every_format(lake):
    rows = [{"v": "p", "weight": 2}, {"v": "q", "weight": 3}]
    found = read_path(lake({"u=7": rows, "u=a%2Fb+%22c": rows[:1], "u=__HIVE_DEFAULT_PARTITION__": rows[:1]}))
    assert found.edges == [(7, "p", 2), (7, "q", 3), ('a/b+"c', "p", 2)]
    assert [bad.endswith("the first id is missing") for bad in found.bad] == [True]


def test_keys_are_weights_and_times(lake):
    old, new = [{"u": "a", "v": "p"}], [{"u": "b", "v": "q"}]
    folder = lake({"date=2026-03-01/weight=9": old, "date=2026-03-05/weight=2.5": new})
    assert matchstream.solve(folder).weight == 11.5
    assert matchstream.solve(folder, window="1d").weight == 2.5
    assert matchstream.solve(folder, time_column="date", window="1d").weight == 2.5


@pytest.mark.parametrize("key", ["date=2026-03-01", "region=eu", "year=2026", "source=web", "score=3", "w=1"])
@pytest.mark.parametrize("names", [("u", "v", "weight"), ("a", "b", "w"), ("user", "item", "rating")])
def test_a_key_beside_complete_columns_changes_nothing(lake, key, names):
    assert read_path(lake({key: [dict(zip(names, "ab3", strict=True))]})).edges == [("a", "b", 3)]


@pytest.mark.parametrize("key", ["year=2026", "bucket=3"])
def test_a_number_in_a_key_is_no_weight_unless_it_is_named(lake, key):
    folder = lake({key: [{"u": "a", "v": "b"}]})
    assert read_path(folder).edges == [("a", "b", 1)]
    name, value = key.split("=")
    for weight in (name, "3"):
        assert read_path(folder, columns=("u", "v", weight)).edges == [("a", "b", int(value))]


@pytest.mark.parametrize("row", [{"b": "p", "c": 2}, {"b": "p", "weight": 2}])
def test_a_guess_about_a_key_is_reported(lake, row):
    folder = lake({"_k=x": [row]})
    assert any("'_k'" in line and "--columns" in line for line in read_path(folder).traits.warnings)
    assert read_path(folder, columns=("_k", "1", "2")).edges == [("x", "p", 2)]


def test_only_folders_below_the_named_path_count(lake):
    folder = lake({"weight=5": [{"u": "a", "v": "b"}]})
    assert read_path(folder).edges == [("a", "b", 5)]
    assert read_path(folder / "weight=5").edges == [("a", "b", 1)]
    assert read_path(folder, by_position=True).edges == [("a", "b", 1)]


def test_text_without_a_header_as_spark_writes_it(tmp_path):
    (tmp_path / "user=ann").mkdir()
    (tmp_path / "user=ann/part-0.csv").write_text("p,3\nq,4\n")
    assert any("'user'" in line for line in read_path(tmp_path).traits.warnings)
    assert read_path(tmp_path, columns=("user", "1", "2")).edges == [("ann", "p", 3), ("ann", "q", 4)]


def test_a_key_is_refused_where_it_cannot_be_a_column(tmp_path):
    (tmp_path / "date=2026-03-01").mkdir()
    write_parquet(tmp_path / "date=2026-03-01/part-0", [{"v": "p", "weight": 2}])
    with pytest.raises(InputError, match="too few columns"):
        read_path(tmp_path)


async def test_a_worker_sees_the_keys(lake):
    log = FileLog([lake({"u=x": [{"v": "p", "weight": 2}]})], ReadOptions())
    await log.open()
    [span] = await log.pin()
    assert unpack(log.sharing().remake().batches(span)).edges == [("x", "p", 2)]


def test_a_folder_of_removals(lake):
    edges = [{"u": "a", "v": "b", "weight": 5}, {"u": "c", "v": "d", "weight": 2}]
    assert matchstream.solve(lake({"op=add": edges, "op=remove": edges[:1]}), repeats="latest").weight == 2


def test_keys_alone_may_be_the_edge(tmp_path):
    (tmp_path / "u=1/v=2").mkdir(parents=True)
    write_parquet(tmp_path / "u=1/v=2/part-0", [{"note": "x"}, {"note": "y"}])
    assert read_path(tmp_path).edges == [(1, 2, 1)] * 2
