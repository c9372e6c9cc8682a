import gzip
import json
import pickle
import socket
import uuid

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from consumers.decode.options import ReadOptions
from consumers.errors import LogChangedError
from consumers.files import FileLog, text
from consumers.files.lakes.stores import place_of
from tests.support.cli import run_cli
from tests.support.object_store import FORBIDDEN, KEY, SECRET, point_clients_at, running_store
from tests.support.reading import read_path, unpack

EDGES = [(1, 4, 5.0), (1, 5, 3.0), (2, 4, 4.0)]
TABLE = pa.table(dict(zip(("u", "v", "weight"), zip(*EDGES, strict=True), strict=True)))
LINES = b"".join(b"%d,%d,1\n" % (row, row + 1) for row in range(150_000))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with running_store(root := tmp_path_factory.mktemp("store")) as url:
        yield root, url


@pytest.fixture(autouse=True)
def only_the_stand_in(store, monkeypatch):
    point_clients_at(store[1], monkeypatch)


@pytest.fixture(params=["s3", "gs"])
def scheme(request):
    return request.param


@pytest.fixture
def bucket(store, scheme):
    """An empty bucket's folder and URL."""
    (folder := store[0] / uuid.uuid4().hex).mkdir()
    return folder, f"{scheme}://{folder.name}"


def test_every_format_and_a_prefix(bucket):
    folder, url = bucket
    (folder := folder / "all of it").mkdir()
    (folder / "a.csv").write_text("u,v,weight\n1,4,5\n1,5,3\n2,4,4\n")
    (folder / "b.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, TABLE.to_pylist())).encode()))
    pq.write_table(TABLE, folder / "c é.parquet")
    book = openpyxl.Workbook()
    for row in [TABLE.column_names, *EDGES]:
        book.active.append(row)
    book.save(folder / "d.xlsx")
    (folder / "e.mtx").write_text(
        "%%MatrixMarket matrix coordinate real symmetric\n5 5 3\n1 4 5\n1 5 3\n2 4 4\n"
    )
    for path in folder.iterdir():
        assert read_path(place_of(f"{url}/all of it/{path.name}")).edges == EDGES
    (folder / "_SUCCESS").write_text("no edges")
    (folder / "empty").touch()
    pq.write_to_dataset(TABLE, folder / "hive", partition_cols=["u"])
    for prefix in (url, f"{url}/all of it/"):
        assert read_path(place_of(prefix)).edges == EDGES * 6


def test_a_delta_table_is_solved_and_verified_at_its_version(bucket, tmp_path):
    folder, url = bucket
    write_deltalake(folder / "t", TABLE, partition_by=["u"])
    DeltaTable(folder / "t").delete("weight = 3")
    solved = run_cli("solve", f"{url}/t", "--out", tmp_path / "out", "--json")
    assert solved.json["weight"] == 5
    told = solved.stdout + solved.stderr + (tmp_path / "out/summary.json").read_text()
    assert f"{url}/t@v1" in told and KEY not in told and SECRET not in told
    DeltaTable(folder / "t").delete()
    assert run_cli("verify", tmp_path / "out", f"{url}/t").status == 0
    assert "Delta table" in run_cli("solve", f"{url}/t/u=1").stderr
    DeltaTable(folder / "t").vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert "vacuumed" in run_cli("verify", tmp_path / "out", f"{url}/t").stderr


async def test_a_long_object_is_read_by_a_worker_up_to_its_pinned_end(bucket):
    folder, url = bucket
    (folder / "edges").write_bytes(LINES)
    log = FileLog([place_of(url)], ReadOptions())
    [span] = await log.pin()
    (folder / "edges").write_bytes(LINES + b"0,9,9\n")
    remake = pickle.dumps(log.sharing().remake)
    assert SECRET.encode() not in remake
    assert unpack(pickle.loads(remake)().batches(span)).edges == [(x, x + 1, 1) for x in range(150_000)]


@pytest.mark.parametrize("midway", [False, True])
@pytest.mark.parametrize(
    "change", [lambda path: path.unlink(), lambda path: path.write_bytes(LINES[:1000])], ids=["gone", "short"]
)
async def test_a_lost_object_is_noticed(bucket, monkeypatch, change, midway):
    monkeypatch.setattr(text, "CHUNK_BYTES", 50_000)
    (path := bucket[0] / "edges").write_bytes(LINES)
    log = FileLog([place_of(f"{bucket[1]}/edges")], ReadOptions())
    batches = log.batches(*await log.pin())
    if midway:
        next(batches)
    change(path)
    with pytest.raises(LogChangedError, match=r"edges (was removed|shrank|was rewritten)"):
        list(batches)


async def test_an_object_of_the_same_size_is_told_apart(bucket, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 50_000)
    (path := bucket[0] / "edges").write_bytes(LINES)
    log = FileLog([place_of(f"{bucket[1]}/edges")], ReadOptions())
    next(batches := log.batches(*await log.pin()))
    path.write_bytes(LINES.replace(b",1\n", b",2\n"))
    with pytest.raises(LogChangedError, match="was rewritten"):
        list(batches)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("nowhere/edges.csv", "there is no bucket nowhere"),
        ("nowhere", "there is no bucket nowhere"),
        ("{bucket}/edges.csv", "no such object or prefix"),
        (f"{FORBIDDEN}/edges.csv", "is denied"),
        (f"{KEY}:{SECRET}@{{bucket}}/edges.csv", "no login and no query"),
        (f"{KEY}:a/{SECRET}@{{bucket}}/edges.csv", "no login and no query"),
        (f"{{bucket}}/edges.csv?signature={SECRET}", "no login and no query"),
    ],
)
def test_errors_name_the_cause_and_no_secret(bucket, scheme, place, message):
    outcome = run_cli("solve", f"{scheme}://{place.format(bucket=bucket[0].name)}")
    assert outcome.status == 2 and message in " ".join(outcome.stderr.split())
    assert KEY not in outcome.stderr and SECRET not in outcome.stderr


@pytest.mark.parametrize("scheme", ["s3"])
def test_wrong_keys_and_none(bucket, monkeypatch):
    folder, url = bucket
    write_deltalake(folder / "t", TABLE)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "mistaken")
    outcome = run_cli("solve", url)
    assert outcome.status == 2 and "denied" in outcome.stderr and "mistaken" not in outcome.stderr
    monkeypatch.setenv("AWS_SKIP_SIGNATURE", "true")
    assert read_path(place_of(url)).edges == EDGES


def test_a_store_that_does_not_answer_is_no_fault_of_the_input(monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        outcome = run_cli("solve", "s3://bucket/edges.csv")
    assert outcome.status == 1 and "the request failed" in outcome.stderr
