import json
from datetime import datetime
from itertools import permutations

import pyarrow as pa
import pytest

from consumers.decode.columns import choose_columns, choose_fields
from consumers.decode.options import ReadOptions
from consumers.decode.typed_tables import choose_paths
from consumers.errors import InputError

VALUES = {
    "n": "0 1 2 3",  # row numbers
    "a": "ann ann bob cho",
    "b": "uma vic uma wes",
    "i": "7 7 4 9",
    "j": "5 3 5 8",
    "k": "2 9 4 4",
    "f": "12.5 11 11.5 9",
    "g": "0,5 1,25 3 2",
    "y": "1900000000 1000000001 1500000000 700000000",
    "x": "1772357400 1772357401 1772357460 1772357399",
    "d": "2026-03-01 2026-03-01T08:00Z 2026-03-02 2026-03-04",
    "e": "01/03/2026 13/03/2026 13/03/2026 14/03/2026",
    "_": "   ",
}


def choose(header, kinds, **options):
    """The chosen positions from 1 as one string, and the warnings."""
    names = header.split(",") if header else [""] * len(kinds)
    sample = [VALUES[kind].encode().split(b" ") for kind in kinds]
    choice = choose_columns(names, ReadOptions(**options), "edges", sample)
    return "".join(str(at + 1) for _, at in choice.columns.items()), choice.warnings


@pytest.mark.parametrize(
    ("header", "kinds", "expected"),
    [
        ("id,source,target,weight", "nabf", "234"),
        ("id,source,target", "nij", "23"),
        ("Source,Target,Type,id,weight", "abbnk", "125"),
        ("dst_id,score,src_id", "ikj", "312"),
        ("toNodeId,fromNodeId", "ij", "21"),
        ("node2,node1,cost", "ijk", "213"),
        ("time,from,to,amount", "dijk", "234"),
        ("source,target,timestamp", "abx", "12"),
        ("a,b,created_at", "abx", "12"),
        ("a,b,when", "abe", "12"),
        ("userId,movieId,rating,timestamp", "ijfx", "123"),
        ("rider,driver,price,time", "abfd", "123"),
        ("X,from,to,weight", "nabf", "234"),
        ("...1,a,b,fit", "nijf", "234"),
        ("Unnamed: 0,a,b,c", "nijk", "234"),
        (",a,b,weight", "nijk", "234"),
        ("level_0,index,driver,rider,price", "nnabf", "345"),
        ("offer_id,driver_id,rider_id,fare", "nijk", "234"),
        ("fare,driver,rider", "fab", "231"),
        ("price,a,b", "kij", "231"),
        ("label,driver,rider,price", "babf", "234"),
        ("worker,task,travel_time", "abk", "123"),
        ("id,partner,weight", "nif", "123"),
        ("id,other,x", "nik", "123"),
        ("X,Y,Z", "nik", "123"),
        ("index,variable,value", "naf", "123"),
        ("level_0,level_1,0", "ijf", "123"),
        (",rider,price", "abf", "123"),
        ("a,,b,c", "a_bg", "134"),
        ("v,u,price,weight", "ijfk", "214"),
        ("", "nik", "123"),
        ("", "xxk", "123"),
        ("", "ab", "12"),
    ],
)
def test_plain_evidence_needs_no_warning(header, kinds, expected):
    assert choose(header, kinds) == (expected, ())


@pytest.mark.parametrize(
    ("header", "kinds", "expected"),
    [
        ("", "ijx", "12"),
        ("", "ijy", "123"),
        ("", "ijkx", "123"),
        ("", "nikx", "123"),
        ("", "nijk", "234"),
        ("", "nab", "23"),
        ("", "fij", "231"),
        ("", "kab", "231"),
        ("", "dab", "23"),
        ("", "xif", "123"),
        ("type,rating,index", "afn", "132"),
        ("a,b,c,d", "ijkk", "123"),
        ("id,a,b,weight", "nijk", "234"),
        ("driver,rider,price,distance", "abfg", "123"),
        ("driver,rider,age,price", "abkf", "124"),
        ("driver,rider,zone_id", "abk", "12"),
        ("user,item,shift,score", "abik", "124"),
        ("student,first,second,third", "nijk", "12"),
        ("nurse,date,preference", "adk", "123"),
        ("driver,rider,price,from,to", "abfij", "123"),
        ("worker,task,time", "abk", "123"),
        ("source,target,from_node,to_node", "abij", "12"),
    ],
)
def test_a_doubtful_choice_is_reported(header, kinds, expected):
    chosen, [warning] = choose(header, kinds)
    assert chosen == expected and "--columns" in warning
    assert choose(header, kinds, columns=tuple(expected)) == (expected, ())


@pytest.mark.parametrize(
    ("header", "kinds", "readings"),
    [
        ("driver,rider,from,to,price", "abijf", ["driver,rider,price", "from,to,price"]),
        ("id,other,weight,city", "nifb", ["id,other,weight", "other,city,weight"]),
        ("", "xik", ["1,2,3", "2,3"]),
        ("", "nifj", ["1,2,3", "2,4,3"]),
    ],
)
def test_conflicting_evidence_shows_both_readings(header, kinds, readings):
    with pytest.raises(InputError) as error:
        choose(header, kinds)
    assert all(f"(--columns {reading})" in str(error.value) for reading in readings)


def test_unweighted_settles_a_third_column():
    assert choose("", "ijx", unweighted=True) == choose("", "ijk", unweighted=True) == ("12", ())
    assert choose("fare,a,b", "fab", unweighted=True) == ("23", ())


@pytest.mark.parametrize(
    ("header", "kinds", "expected"),
    [
        ("id,source,target,weight", "nabf", "124"),
        ("source,target,timestamp", "abx", "123"),
        ("target,source", "ab", "12"),
        (",a,,b,c", "na_bf", "124"),
        (",a,b,c", "nabf", "234"),
        ("driver,rider,price,from,to", "abfij", "123"),
    ],
)
def test_the_first_release_went_by_position(header, kinds, expected):
    assert choose(header, kinds, by_position=True) == (expected, ())


@pytest.mark.parametrize(("name", "kind"), [("ts", "x"), ("Date", "e"), ("createdAt", "x"), ("seen", "d")])
def test_a_window_finds_the_only_time(name, kind):
    assert choose(f"{name},a,b,fare", f"{kind}abf", window="1d") == ("2341", ())
    with pytest.raises(InputError, match="--time-column"):
        choose(f"{name},a,b,fare", f"{kind}abf", window="1d", by_position=True)


def test_a_window_does_not_guess_between_times():
    with pytest.raises(InputError, match=r"'created_at', 'updated_at'.*--time-column"):
        choose("a,b,created_at,updated_at", "abdd", window="1d")
    chosen, [warning] = choose("", "ijkx", window="1d")
    assert chosen == "1234" and "--time-column" in warning


def test_types_count_in_a_table():
    table = pa.table({"p": [datetime(2026, 3, 1)] * 2, "q": [0.5, 1.5], "from": [1, 2], "to": [3, 4]})
    columns = choose_paths(table.schema, ReadOptions(window="1d"), "table", table).columns
    assert columns.distinct() == [("from",), ("to",), ("q",), ("p",)]


def test_a_stored_index_is_an_id_only_for_want_of_another():
    metadata = {"pandas": json.dumps({"index_columns": ["label0"]})}
    for data, expected in [
        ({"a": [1, 1], "b": [2, 3], "label0": [8, 5]}, ["a", "b"]),
        ({"a": [1, 1], "price": [2, 3], "label0": [8, 5]}, ["a", "label0", "price"]),
    ]:
        table = pa.table(data, metadata=metadata)
        columns = choose_paths(table.schema, ReadOptions(), "table", table).columns
        assert [name for (name,) in columns.distinct()] == expected


def fields_of(record, **options):
    return [
        ".".join(path) for path in choose_fields([record], ReadOptions(**options), "t").columns.distinct()
    ]


@pytest.mark.parametrize("names", [("source", "target", "score"), ("driver_id", "rider_id", "fare")])
def test_a_topic_is_read_by_names_in_any_order(names):
    for keys in permutations([*names, "id", "ts"]):
        assert fields_of(dict.fromkeys(keys, 3)) == list(names)
    assert fields_of(dict.fromkeys(names, 3), by_position=True) == ["u", "v", "weight"]


def test_a_topic_keeps_u_and_v_and_is_not_guessed_at():
    assert fields_of({"source": 1, "target": 2, "u": 1, "v": 2, "price": 3}) == ["u", "v"]
    assert fields_of({"driver": 1, "worker": 2, "weight": 3}) == ["u", "v", "weight"]
    with pytest.raises(InputError, match=r"--columns from,to,price.*--columns from,to,distance"):
        fields_of({"from": 1, "to": 2, "price": 3, "distance": 4})
