"""Debezium's and Kafka Connect's records, keys as columns and event types, in files and in chunks."""

import json
import random
from contextlib import closing

import pandas as pd
import pyarrow as pa
import pytest

import matchstream
from consumers.decode.change_rows import ChangeRows
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, UnexpectedChangeError, VerificationError
from consumers.history import History
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from tests.support.changes import (
    DECIMAL,
    FORMS,
    HISTORY,
    coded,
    encoded,
    envelope,
    key_of,
    offer,
    struct,
    wrapped,
    write_lines,
    written,
)
from tests.support.events import events_of

NOON = 1_772_366_400_000
ANN = offer("ann", "x", 9)


def decode(records, size=1000, sampled=100, **options):
    """The batches of (key, value) records, which all have one timestamp."""
    options = ReadOptions(**options)
    keys, values = ([encoded(record[at]) for record in records] for at in (0, 1))
    decoder = RecordDecoder(choose_layout(values[:sampled], options, "t", keys=keys)[0], options)
    batches = []
    for start in range(0, len(values), size):
        rows = range(len(values))[start : start + size]
        chunk = Chunk.of(
            rows.stop, values[start : rows.stop], rows, [50] * len(rows), keys[start : rows.stop]
        )
        batches += decoder.decode(chunk, "t", True)
    return batches


def live(batches, bipartite=True):
    options = ReadOptions(repeats="latest")
    with closing(History(options, bipartite=bipartite, folder=None, parts=["t/0"])) as history:
        history.track()
        for batch in batches:
            history.append("t/0", batch)
        rows = [zip(x.u.to_list(), x.v.to_list(), x.weight, strict=True) for x in history.changes().edges]
        return {(u, v): weight for some in rows for u, v, weight in some if weight}


@pytest.fixture
def solve(tmp_path):
    def run(values, **options):
        path = write_lines(tmp_path / "log.jsonl", values)
        return matchstream.solve(path, **{"bipartite": True, **options})

    return run


def random_history(rng):
    table, history = {}, []
    for _ in range(rng.randrange(1, 40)):
        pair, before = (rng.choice(["a", "b", "c"]), rng.choice(["x", "y", "a"])), None
        if pair in table:
            before = offer(*pair, table.pop(pair))
            pair = rng.choice([pair, None, (pair[0], "z"), ("d", pair[1])])
        if pair is None or pair in table:
            history.append((before, None))
        else:
            table[pair] = rng.choice([-300, -1, 1, 127, 128, 950, 70_000]) / 4
            history.append((before, offer(*pair, table[pair])))
    return history, table


@pytest.mark.parametrize("form", FORMS)
def test_a_random_history_leaves_what_a_dict_does(form):
    for seed in range(6):
        history, table = random_history(random.Random(seed))
        for size in (1, 5, 1000):
            batches = decode(written(history, form), size)
            assert (live(batches), sum(batch.skipped for batch in batches)) == (table, 0), (seed, size)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tombstones", [False, True])
def test_a_file_is_solved_and_verified(form, tombstones, solve, tmp_path):
    values = [value for _, value in written(HISTORY, form) if value or tombstones]
    assert solve(values, out=tmp_path / "out").weight == 7
    matchstream.verify(tmp_path / "out", tmp_path / "log.jsonl")
    summary = tmp_path / "out" / "summary.json"
    assert json.loads(summary.read_text())["read"]["repeats"] == "latest"
    summary.write_text(summary.read_text().replace('"latest"', '"sum"'))
    with pytest.raises(VerificationError):
        matchstream.verify(tmp_path / "out", tmp_path / "log.jsonl")
    for repeats in ("max", "sum"):
        with pytest.raises(InputError, match="would misread"):
            solve(values, repeats=repeats)


@pytest.mark.parametrize("form", FORMS)
def test_regular_records_are_decoded_in_bulk(form, monkeypatch):
    monkeypatch.delattr(ChangeRows, "of")
    records = [record for record in written(HISTORY, form) if record[1] or "envelope" in form]
    assert live(decode(records)) == {("ann", "y"): 4, ("bob", "x"): 3}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("form", FORMS)
def test_documents_and_single_records(form, indent, tmp_path):
    values = [value for _, value in written(HISTORY, form) if value]
    texts = {json.dumps(values, indent=indent): 7, json.dumps(values[0], indent=indent): 9}
    for text, weight in (texts | {"\n".join(json.dumps(x, indent=indent) for x in values): 7}).items():
        (tmp_path / "log").write_text(text)
        assert matchstream.solve(tmp_path / "log", bipartite=True).weight == weight


@pytest.mark.parametrize("prefix", ["", "after.", "payload.after."])
def test_columns_name_the_rows_fields(prefix, solve):
    values = [value for _, value in written(HISTORY, "wrapped envelope")]
    assert solve(values, columns=[prefix + name for name in ("rider", "driver", "fare")]).weight == 7


def test_an_update_that_swaps_the_ids_of_a_general_graph_keeps_its_pair():
    records = written([(None, offer("a", "b", 9)), (offer("a", "b", 9), offer("b", "a", 2))], "envelope")
    assert list(live(decode(records), bipartite=False).values()) == [2]


@pytest.mark.parametrize("op", ["d", "u"])
@pytest.mark.parametrize(
    "before",
    [None, {"id": 1}, offer(None, None, None), offer("", "", 0), offer(0, 0, 0), offer(7, 0, "0.00")],
)
def test_an_old_row_without_its_ids_stops_the_run_unless_the_key_has_them(op, before, solve):
    row = offer(7, 8, 9)
    values = [envelope(None, row), envelope(before, row | {"fare": 2} if op == "u" else None, op)]
    with pytest.raises(InputError, match=r"line 2: .*REPLICA IDENTITY FULL.*binlog_row_image=FULL"):
        solve(values, on_bad="skip")
    assert live(decode([(key_of(row), value) for value in values])) == ({(7, 8): 2} if op == "u" else {})


def test_an_id_of_zero_counts_where_the_whole_row_was_logged(solve):
    assert solve([envelope(None, offer(0, 0, 9)), envelope(offer(0, 0, 9), None)]).weight == 0
    row, mysql = {"driver": 0, "rider": 0}, {"source": {"connector": "mysql"}}
    assert solve([envelope(None, row) | mysql, envelope(row, None) | mysql]).weight == 0


def test_a_skipped_update_still_ends_the_offer(solve):
    for after in (offer("ann", "x", None), offer("ann", None, 9)):
        assert solve([envelope(None, ANN), envelope(ANN, after)], on_bad="skip").weight == 0
    flattened = [ANN | {"__deleted": "false"}, ANN | {"fare": None, "__deleted": "false"}]
    assert solve(flattened, on_bad="skip").weight == 0


def test_a_truncate_is_refused_and_a_message_is_nothing(solve):
    assert solve([envelope(None, ANN), {"op": "m", "source": {}, "message": {"prefix": "p"}}]).weight == 9
    for values in ([envelope(None, ANN), {"op": "t", "source": {}}], [ANN | {"__op": "c"}, {"__op": "t"}]):
        with pytest.raises(InputError, match="line 2: it is a truncate"):
            solve(values, on_bad="skip")


def test_a_tombstone_is_the_delete_of_a_flattened_row():
    for value in (ANN | {"__op": "c"}, wrapped(coded(ANN))):
        assert live(decode([(key_of(ANN), value), (wrapped(key_of(ANN)), None)])) == {}
        with pytest.raises(InputError, match=r"offset 1: .*handling\.mode=rewrite"):
            decode([({"id": 1}, value), ({"id": 1}, None)])


def test_flattened_rows_with_another_key_get_a_warning():
    values = [encoded(ANN | {"__deleted": "false"})]
    assert not choose_layout(values, ReadOptions(), "t", keys=[encoded(key_of(ANN))])[1].warnings
    assert "which pair" in choose_layout(values, ReadOptions(), "t", keys=[b'{"id": 1}'])[1].warnings[0]


@pytest.mark.parametrize(
    ("schema", "value", "weight"),
    [
        (DECIMAL, "BNI=", 12.34),
        (DECIMAL, "+y4=", -12.34),
        (DECIMAL, "AIA=", 1.28),
        (DECIMAL, "1234", -26_588.24),
        (DECIMAL, 12.34, 12.34),
        (DECIMAL | {"parameters": {"scale": "-2"}}, "Bw==", 700),
        (struct(scale={"type": "int32"}, value={"type": "bytes"}), {"scale": 3, "value": "BNI="}, 1.234),
    ],
)
def test_decimals(schema, value, weight):
    value = wrapped(offer("a", "x", value, unused="?"), struct(fare=schema, unused=DECIMAL))
    assert live(decode([(None, value)])) == {("a", "x"): weight}


def test_a_decimal_without_its_schema_is_refused(solve):
    for value in (envelope(None, coded(ANN)), coded(ANN) | {"__deleted": "false"}):
        with pytest.raises(InputError, match=r"decimal\.handling\.mode"):
            solve([value], on_bad="skip")


@pytest.mark.parametrize(
    ("name", "value", "time"),
    [
        ("org.apache.kafka.connect.data.Date", 20_513, NOON - 43_200_000),
        ("org.apache.kafka.connect.data.Timestamp", 5000, 5000),
        ("io.debezium.time.Date", 20_513, NOON - 43_200_000),
        ("io.debezium.time.Timestamp", NOON + 1, NOON + 1),
        ("io.debezium.time.MicroTimestamp", 7999, 7),
        ("io.debezium.time.NanoTimestamp", NOON * 10**6 + 999_999, NOON),
        ("io.debezium.time.ZonedTimestamp", "2026-03-01T13:00:00.000000+01:00", NOON),
    ],
)
def test_times(name, value, time):
    value = wrapped(ANN | {"at": value}, struct(at={"type": "int64", "name": name}))
    assert events_of(decode([(None, value)], time_column="at")) == [(time, 9, "ann", "x")]


def test_a_window_over_a_file_goes_by_the_envelopes_time(solve):
    values = [envelope(None, ANN, ts_ms=NOON), envelope(None, offer("bob", "y", 2), ts_ms=NOON + 61_000)]
    assert [solve(values, window=window).weight for window in ("1m", "2m")] == [2, 11]


def test_a_rows_own_time_never_puts_a_change_before_the_row(solve):
    row = ANN | {"at": NOON}
    assert solve([envelope(None, row), envelope(row, None)], time_column="at").weight == 0
    for change, cause in (
        (envelope(row | {"at": 0}, None), "no readable time"),
        (envelope(row, row | {"at": NOON - 1}), "time back"),
        (envelope(None, row | {"at": 20_513}), "days or seconds"),
    ):
        with pytest.raises(InputError, match=f"line 2: .*{cause}"):
            solve([envelope(None, row), change], time_column="at", on_bad="skip")


def test_a_wrapper_alone_allows_any_rule(solve):
    values = [wrapped(coded(ANN)), wrapped(coded(ANN | {"fare": 2}))]
    assert [solve(values, repeats=repeats).weight for repeats in (None, "max", "sum")] == [2, 9, 11]


@pytest.mark.parametrize("form", FORMS)
def test_a_change_after_plain_records_is_never_an_edge(form, solve):
    records = [(None, ANN)] * 100 + written(HISTORY[-1:], form)
    with pytest.raises(UnexpectedChangeError, match="offset 100"):
        decode(records)
    with pytest.raises(UnexpectedChangeError, match="line 101"):
        solve([value for _, value in records], on_bad="skip")


def test_a_plain_removal_among_changes_is_never_an_edge(solve):
    for first in (envelope(None, ANN), ANN | {"__op": "c"}):
        with pytest.raises(InputError, match=r"line 2: .*plain removal"):
            solve([first, ANN | {"op": "remove"}], on_bad="skip")


def test_a_late_mark_in_a_list_of_dicts_stops_the_run():
    with pytest.raises(InputError, match="has the key '__deleted'"):
        matchstream.solve([ANN] * 2000 + [ANN | {"__deleted": "true"}], on_bad="skip")


def sources(frame, folder):
    frame.to_csv(folder / "log.csv", index=False)
    frame.to_parquet(folder / "log.parquet")
    frame.to_json(folder / "log.jsonl", orient="records", lines=True)
    files = [folder / f"log.{kind}" for kind in ("csv", "parquet", "jsonl")]
    return [*files, frame, pa.table(frame), frame.to_dict("records")]


@pytest.mark.parametrize("marks", [{"__deleted": [False, False, True]}, {"__op": ["r", "c", "d"]}])
def test_every_table_has_its_deletes_read(marks, tmp_path):
    frame = pd.DataFrame({"__lsn": [5, 8, 9], "a": ["p", "q", "p"], "b": "x", "c": [9, 2, 9], **marks})
    assert [matchstream.solve(source).weight for source in sources(frame, tmp_path)] == [2] * 6
    for source in sources(frame.assign(b=["x", "x", None]), tmp_path):
        with pytest.raises(InputError, match="REPLICA IDENTITY FULL"):
            matchstream.solve(source, on_bad="skip")


@pytest.mark.parametrize(
    ("types", "ends"),
    [
        (["made", "made", "x", "offer.withdrawn", "off"], "offer.withdrawn,off"),
        ([False] * 3 + [True] * 2, "true"),
    ],
)
def test_every_source_has_event_types(types, ends, tmp_path):
    rows = {
        "type": types,
        "u": list("abcab"),
        "v": [*"xyzx", None],
        "weight": [9, 4, 2, None, None],
        "op": "?",
    }
    options = {"op_column": "type", "remove_when": ends}
    for source in sources(pd.DataFrame(rows), tmp_path):
        assert matchstream.solve(source, **options, out=tmp_path / "out").weight == 2
        matchstream.verify(tmp_path / "out", source)
        with pytest.raises(InputError, match="removing a pair needs"):
            matchstream.solve(source, **options, repeats="max", on_bad="skip")


def test_each_event_option_needs_the_other_unless_the_column_is_op(solve):
    with pytest.raises(InputError, match=r"needs .*remove.when"):
        solve([ANN], op_column="type")
    with pytest.raises(InputError, match="no column 'op'"):
        solve([ANN], remove_when="gone")
    assert solve([ANN | {"op": "new"}, ANN | {"op": "gone"}], remove_when="gone").weight == 0


def test_a_tombstone_removes_its_pair_under_event_types():
    records = [(None, ANN | {"type": "made"}), (key_of(ANN), None)]
    assert live(decode(records, op_column="type", remove_when=("gone",))) == {}


@pytest.mark.parametrize(
    ("key", "column", "name"),
    [
        ("zoë".encode(), "key", "zoë"),
        (b"007", "key", "007"),
        (b"7", "key", "7"),
        ("ann", "key", "ann"),
        (wrapped("ann", {"type": "string"}), "key", "ann"),
        ({"car": {"id": 3}}, "key.car.id", 3),
        (wrapped({"driver": "ann"}), "key.driver", "ann"),
        (b'\0\0\0\0\1{"driver": "ann"}', "key.driver", "ann"),
    ],
)
@pytest.mark.parametrize("sampled", [0, 1])
def test_a_key_is_a_column(key, column, name, sampled):
    batches = decode([(key, {"v": "x", "w": 2})], sampled=sampled, columns=(column, "v", "w"))
    assert live(batches) == {(name, "x"): 2}


def test_keys_that_are_no_column():
    assert live(decode([(b"k", {"key": "own", "v": "x"})], columns=("key", "v"))) == {("own", "x"): 1}
    [batch] = decode([(key, {"v": "x"}) for key in (None, b"\xff", (65).to_bytes(8))], columns=("key", "v"))
    assert [bad.cause for bad in batch.bad] == ["the first id is missing"] * 3
    records = [({"a": 1, "b": 2}, {"w": 5}), ({"a": 1, "b": 2}, None)]
    assert live(decode(records, columns=("key.a", "key.b", "w"), repeats="latest")) == {}
