import json
import pickle
import shutil
import struct
import sys
import uuid
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import matchstream
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog
from consumers.log import Slice
from tests.support.cli import run_cli, run_cli_process
from tests.support.reading import read_path, unpack

EDGES = [("a b/%20é", 1, 5.0), ("a b/%20é", 2, 3.0), ("c", 1, 4.0), ("d", 3, 100.0)]


def table_of(edges, names=("u", "v", "weight")):
    return pa.table(dict(zip(names, zip(*edges, strict=True), strict=True)))


def actions_of(table, number):
    return [json.loads(line) for line in (table / f"_delta_log/{number:020}.json").read_text().splitlines()]


def commit(table, *actions):
    """Append to a table's log by hand, for what deltalake cannot write."""
    number = len(list(table.glob("_delta_log/*.json")))
    (table / f"_delta_log/{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def protocol(*features):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": versions | {"readerFeatures": features, "writerFeatures": features}}


@pytest.fixture
def table(tmp_path):
    """At version 1, which deleted the heaviest edge. The best matching weighs 7."""
    write_deltalake(path := tmp_path / "the table", table_of(EDGES))
    DeltaTable(path).delete("weight = 100")
    return path


@pytest.mark.parametrize("keys", [None, ["u"], ["v", "weight"], ["u", "v"]])
@pytest.mark.parametrize("settings", [{}, {"delta.columnMapping.mode": "name"}])
def test_deleted_and_overwritten_rows_are_not_edges(tmp_path, keys, settings):
    write_deltalake(tmp_path, table_of([("old", 9, 9.0)]), partition_by=keys, configuration=settings)
    write_deltalake(tmp_path, table_of(EDGES), mode="overwrite", partition_by=keys)
    DeltaTable(tmp_path).delete("weight = 100")
    DeltaTable(tmp_path).create_checkpoint()
    assert sorted(read_path(tmp_path).edges) == EDGES[:3]
    DeltaTable(tmp_path).delete()
    assert read_path(tmp_path).edges == []


def test_a_table_inside_a_named_folder(table):
    (table.parent / "more.csv").write_text("u,v,weight\ne,4,1\n")
    assert sorted(read_path(table.parent).edges) == [*EDGES[:3], ("e", 4, 1)]


def test_a_column_that_was_added_is_null_in_older_rows(tmp_path):
    write_deltalake(tmp_path, table_of([("a", "b")], ("u", "v")))
    write_deltalake(
        tmp_path, table_of([(2.0, "d", "c")], ("weight", "v", "u")), mode="append", schema_mode="merge"
    )
    found = read_path(tmp_path)
    assert found.edges == [("c", "d", 2)]
    assert [bad.endswith("row 1: the weight is missing") for bad in found.bad] == [True]


def map_columns(table, mode, names):
    [metadata] = [action["metaData"] for action in actions_of(table, 0) if "metaData" in action]
    schema = json.loads(metadata["schemaString"])
    renamed = {field["name"]: name for field, name in zip(schema["fields"], names, strict=True)}
    metadata["partitionColumns"] = [renamed[key] for key in metadata["partitionColumns"]]
    for number, (field, name) in enumerate(zip(schema["fields"], names, strict=True), 1):
        field["metadata"] = {
            "delta.columnMapping.id": number,
            "delta.columnMapping.physicalName": field["name"],
        }
        field["name"] = name
    settings = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "3"}
    changed = metadata | {"schemaString": json.dumps(schema), "configuration": settings}
    commit(table, protocol("columnMapping"), {"metaData": changed})


@pytest.mark.parametrize("keys", [None, ["u"]])
def test_columns_go_by_their_new_names(tmp_path, keys):
    write_deltalake(tmp_path, table_of([(1, 2, 3)]), partition_by=keys)
    map_columns(tmp_path, "name", ("weight", "u", "v"))
    assert read_path(tmp_path).edges == [(2, 3, 1)]


def test_unknown_features_are_refused_by_name(table):
    map_columns(table, "id", ("u", "v", "weight"))
    with pytest.raises(InputError, match="column mapping by 'id'"):
        read_path(table)
    commit(table, protocol("columnMapping", "someLaterFeature"))
    with pytest.raises(InputError, match="someLaterFeature"):
        read_path(table)


@pytest.mark.parametrize("keys", [None, ["u"]])
async def test_a_deletion_vector_hides_rows_in_any_slice(tmp_path, keys):
    edges, deleted, table = [("a b%", row, 1.0) for row in range(10)], [0, 3, 4], tmp_path / "a b"
    write_deltalake(table, table_of(edges), partition_by=keys)
    # The protocol's magic number, then one roaring bitmap with one container that is an array.
    bitmap = struct.pack("<IQIIIHHI3H", 1681511377, 1, 0, 12346, 1, 0, len(deleted) - 1, 16, *deleted)
    stored = b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    (table / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(stored)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1, "sizeInBytes": len(bitmap)}
    [add] = [action["add"] for action in actions_of(table, 0) if "add" in action]
    removal = {"remove": {"path": add["path"], "dataChange": True}}
    addition = {"add": add | {"deletionVector": vector | {"cardinality": len(deleted)}}}
    commit(table, protocol("deletionVectors"), removal, addition)
    log = FileLog([table], ReadOptions())
    [span] = await log.pin()
    for cut in range(11):
        halves = (Slice(span.part, 0, cut, span), Slice(span.part, cut, span.end, span))
        found = [edge for half in halves for edge in unpack(log.batches(half, stamped=True)).edges]
        assert found == [edge for edge in edges if edge[1] not in deleted]


async def test_one_version_is_read_here_and_by_workers(table):
    log = FileLog([table], ReadOptions())
    await log.open()
    write_deltalake(table, table_of([("new", 9, 9.0)]), mode="overwrite")
    [span] = await log.pin()
    assert span.part == f"{table}@v1"
    for reader in (log, pickle.loads(pickle.dumps(log.sharing().remake))()):
        assert sorted(unpack(reader.batches(span)).edges) == EDGES[:3]


def test_a_result_keeps_its_version_until_that_is_vacuumed(table, tmp_path):
    out = tmp_path / "out"
    assert matchstream.solve(table, out=out).weight == 7
    write_deltalake(table, table_of([("new", 9, 9.0)]), mode="overwrite")
    assert matchstream.solve(table).weight == 9
    assert matchstream.solve(table, range=out).weight == 7
    assert run_cli("verify", out, table).status == 0
    assert run_cli("verify", out, shutil.copytree(table, tmp_path / "moved")).status == 0

    def require_failure(message):
        for outcome in (run_cli("verify", out, table), run_cli("solve", table, "--range", out)):
            assert outcome.status != 0 and message in " ".join(outcome.stderr.split())

    DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    require_failure("has been vacuumed")
    DeltaTable(table).create_checkpoint()
    for number in (0, 1):
        (table / f"_delta_log/{number:020}.json").unlink()
    require_failure("no longer has version 1")


def test_a_resumed_run_keeps_its_version(tmp_path):
    edges = [(u, v, float((u + 1) * (v + 1))) for u in range(60) for v in range(60)]
    write_deltalake(table := tmp_path / "table", table_of(edges))
    command = ("solve", table, "--bipartite", "--max-edges", 300, "--epsilon", 0.001, "--json")
    whole = run_cli(*command).json
    assert whole["passes"] > 1
    run_cli(*command, "--state", tmp_path / "state", "--max-passes", 1)
    write_deltalake(table, table_of([(0, 0, 1.0)]), mode="overwrite")
    assert run_cli(*command, "--state", tmp_path / "state").json["weight"] == whole["weight"]
    assert run_cli(*command, "--state", tmp_path / "state").json["weight"] == 1


def test_the_first_release_saw_files_and_only_live_ones_verify(table):
    assert sorted(read_path(table, by_position=True).edges) == EDGES[:3]


def test_a_damaged_log_is_named(table):
    commit(table, "nonsense")
    with pytest.raises(InputError, match="cannot read the Delta table"):
        read_path(table)


def test_without_the_extra_a_table_is_refused_by_name(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    for path in (table, table.parent):
        with pytest.raises(InputError, match=r"is a Delta table.*matchstream\[delta\]"):
            read_path(path)


@pytest.mark.parametrize(
    ("marker", "kind"),
    [
        ("metadata/v1.metadata.json", "Iceberg"),
        (f"metadata/00001-{uuid.UUID(int=7)}.gz.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        (f"_delta_log/{0:020}.json", "Delta"),
    ],
)
@pytest.mark.parametrize("named", [".", "t", "t/data", "t/data/k=1", "t/data/k=1/0.parquet", "links"])
def test_no_table_is_read_as_plain_files(tmp_path, monkeypatch, marker, kind, named):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    for name in (f"t/{marker}", "t/data/k=1/0.parquet", "links/_none"):
        (tmp_path / name).parent.mkdir(parents=True)
        pq.write_table(table_of(EDGES), tmp_path / name)
    (tmp_path / "links/data").symlink_to(tmp_path / "t/data")
    with pytest.raises(InputError, match=f"{kind} table"):
        read_path(tmp_path / named)


def test_a_folder_named_metadata_makes_no_table(tmp_path):
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata/edges.metadata.json").write_text('{"u": 1, "v": 2}\n')
    assert read_path(tmp_path).edges == [(1, 2, 1)]


def test_a_table_is_no_matrix(table):
    with pytest.raises(InputError, match="leave out --input-format"):
        read_path(table, input_format="matrix")


def test_nested_columns_and_removals(tmp_path):
    pairs = [{"src": "a", "dst": "b"}, {"src": "c", "dst": "d"}, {"src": "a", "dst": None}]
    rows = pa.table({"pair": pairs, "weight": [5.0, 2.0, None], "op": ["add", None, "remove"]})
    write_deltalake(tmp_path, rows, configuration={"delta.columnMapping.mode": "name"})
    assert matchstream.solve(tmp_path).weight == 2


@pytest.mark.ray
def test_ray_workers_read_a_table_and_partition_folders(table):
    pq.write_to_dataset(
        table_of([("e", 8, 10.0), ("f", 9, 20.0)]), table.parent / "more", partition_cols=["u"]
    )
    assert run_cli_process("solve", table.parent, "--ray", "local", "--json").json["weight"] == 37
