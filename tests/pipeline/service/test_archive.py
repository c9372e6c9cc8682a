"""Archives of a real service: against `verify`, `explain` and `replay`, and as clients come and go."""

import asyncio
import dataclasses
import errno
import json
import random
import threading
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from urllib.parse import urlsplit

import numpy as np
import pytest

import matchstream
from pipeline.explain import explain
from pipeline.results import folder as result_folder
from pipeline.results import read_held
from pipeline.service import archive
from pipeline.service.http import archives
from state.proof import Proof
from tests.support.archives import running, unpacked
from tests.support.cli import run_cli
from tests.support.service import Service
from tests.support.topics import create_topic, edge, produce

CASES = {
    "plain": {"bipartite": True},
    "general": {"repeats": "latest", "max_edges": 60},
    "capacities": {"bipartite": True, "capacity_left": 3, "capacities": "r1,2\n999,4\n", "window": "1h"},
    "costs": {"bipartite": True, "minimize": True, "unmatched_cost": 1.3, "capacities": "999,4\n"},
    "fixed": {"bipartite": True, "capacity": 2, "hold": "forever", "repeats": "sum"},
    "fixed costs": {"minimize": True, "unmatched_cost": 2.1, "hold": "forever", "window": "1h"},
}
COUNTS = (
    "vertices",
    "edges",
    "skipped",
    "self_loops",
    "nonpositive",
    "unknown_capacity_ids",
    "problem",
    "read",
)


def records(rng, case):
    def pair():
        return {
            "u": rng.randrange(25),
            "v": f"r{rng.randrange(20)}" if "bipartite" in CASES[case] else rng.randrange(25),
        }

    found = [pair() | {"weight": rng.randrange(-5, 60) / 10} for _ in range(80)]
    if case != "plain":
        found.insert(40, {"op": "remove", "u": rng.randrange(25)})
    if "fixed" in case:
        found += [{"op": "lock", **pair()} for _ in range(3)] + [{"op": "lock", "u": 77, "v": 78}]
        found += [{"op": "capacity", "u": u, "capacity": 0} for u in (rng.randrange(25), 88)]
    return [json.dumps(record).encode() for record in found] + [b"not a record"]


@pytest.mark.parametrize("case", CASES)
async def test_an_archive_is_the_served_result_and_can_be_checked(case, bootstrap, topic, tmp_path):
    rng, url, keywords, sent, taken = random.Random(case), f"kafka://{bootstrap}/{topic}", CASES[case], 0, []
    if "capacities" in keywords:
        (tmp_path / "capacities.csv").write_text(keywords["capacities"])
        keywords = keywords | {"capacities": tmp_path / "capacities.csv"}
    await create_topic(bootstrap, topic, 3)
    async with running(url, state=tmp_path / "state", **keywords) as service:
        for step in range(3):
            await service.covers(sent)
            reply = await service.get("/v1/archive")
            folder, served = (
                unpacked(reply.body, tmp_path / str(step)),
                (await service.get("/v1/result")).json,
            )
            if reply.headers["Matchstream-Result"] == str(served["result"]):  # no fresh solve came between
                taken.append((folder, served))
                await compare_answers(service, folder, served)
            await produce(bootstrap, topic, values := records(rng, case), step % 2)
            sent += len(values)
    assert len(taken) > 1
    for folder, served in taken:  # the topic has grown since each
        found = await matchstream.verify_async(folder, url)
        for key in ("weight", "cost", "lower_bound", "upper_bound", "ratio", "certified", "pairs"):
            assert getattr(found, key) == served[key]
    stored = json.loads((folder / "summary.json").read_text())
    done = await asyncio.to_thread(
        run_cli, "replay", folder, "--exact", "--json", "--out", tmp_path / "again"
    )
    assert {key: done.json[key] for key in COUNTS} == {key: stored[key] for key in COUNTS}
    best = done.json["weight"] if served["cost"] is None else done.json["cost"]
    assert served["lower_bound"] - 1e-9 <= best <= served["upper_bound"] + 1e-9
    assert "no longer holds the records" not in done.stderr
    assert read_held(tmp_path / "again") == read_held(folder)
    assert bool(served["held"]) == bool(served["locked"]) == ("fixed" in case)


async def compare_answers(service, folder, served):
    def plain(vertex):
        by_id = sorted(vertex["partners"], key=lambda partner: str(partner["id"]))
        shortfalls = [each["shortfall"] for each in vertex["alternatives"]]  # ties may come in any order
        return vertex | {"partners": by_id, "alternatives": shortfalls}

    replies = [await service.get(path) for path in ("/v1/matching", *(f"/v1/vertices/{u}" for u in range(6)))]
    matching, *vertices = replies
    if {reply.headers["Matchstream-Result"] for reply in replies} == {str(served["result"])}:
        assert matching.body == (folder / "matching.csv").read_bytes()
        for reply in (each for each in vertices if each.status == 200):
            (vertex,) = reply.json["vertices"]
            (stored,) = map(dataclasses.asdict, explain(folder, str(vertex["id"])))
            assert plain(vertex) == plain(stored)


@pytest.fixture
async def service(bootstrap, topic, tmp_path):
    await create_topic(bootstrap, topic, 1)
    await produce(bootstrap, topic, [b'{"u": 1, "v": 2, "weight": 5}', b'{"u": 1, "v": 3, "weight": 2}'])
    async with running(f"kafka://{bootstrap}/{topic}", state=tmp_path, bipartite=True) as service:
        await service.covers(2)
        yield service


async def test_a_vertex_has_its_alternatives_and_what_is_fixed(service, bootstrap, topic):
    async def look(name):
        return (await service.get(f"/v1/vertices/{name}")).json["vertices"][0]

    one, three = await look(1), await look(3)
    (other,) = three["alternatives"]
    assert (other["id"], other["weight"], other["taken_by"], other["blocked"]) == (1, 2, [2], False)
    assert other["shortfall"] == pytest.approx(one["price"] + three["price"] - 2)
    await produce(bootstrap, topic, [b'{"op": "lock", "u": 1, "v": 3}'])
    await service.covers(3)
    one = await look(1)
    assert one["partners"] == [{"id": 3, "weight": 2, "count": 1, "locked": True, "held": False}]
    assert all(each["blocked"] for each in one["alternatives"])


@pytest.fixture
def builds(monkeypatch):
    """The file of each build, which waits to be packed until `go` is set."""
    pack, files = archive._pack, type("Files", (list,), {"go": threading.Event()})()

    def waiting(answer, folder, file):
        files.append(file)
        assert files.go.wait(100)
        return pack(answer, folder, file)

    monkeypatch.setattr(archive, "_pack", waiting)
    yield files
    files.go.set()


async def ask(service):
    """A client that has sent its request."""
    address = urlsplit(service.url)
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    writer.write(b"GET /v1/archive HTTP/1.0\r\nHost: localhost\r\n\r\n")
    await service.get("/healthz")  # by its answer, the request has been taken up
    return reader, writer


async def test_clients_share_builds_which_are_bounded_and_hold_up_nothing(
    service, builds, bootstrap, topic, tmp_path, monkeypatch
):
    monkeypatch.setattr(archives, "MAX_ARCHIVES", 1)
    clients = [await ask(service) for _ in range(3)]
    await service.until(lambda: builds)
    await produce(bootstrap, topic, [edge(8, 9)])
    await service.covers(3)
    refused = await service.get("/v1/archive")
    assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
    clients.pop()[1].close()
    builds.go.set()
    first, second = [(await reader.read()).partition(b"\r\n\r\n")[2] for reader, _ in clients]
    assert first == second and len(builds) == 1
    assert (unpacked(first, tmp_path / "got") / "matching.csv").read_text() == "u,v,weight,count\n1,2,5,1\n"
    await service.until(lambda: builds[0].closed)
    assert (await service.get("/v1/archive")).status == 200
    for _, writer in clients:
        writer.close()


async def test_a_build_is_given_up_when_its_client_leaves(service, builds, tmp_path, monkeypatch):
    stopped = []
    monkeypatch.setattr(archive.Worker, "stop_kernels", lambda worker: stopped.append(worker))
    _, writer = await ask(service)
    await service.until(lambda: builds)
    writer.close()
    await service.until(lambda: stopped)
    builds.go.set()
    await service.until(lambda: builds[0].closed)
    assert not (tmp_path / archive.BUILDING).exists()


async def test_a_full_disk_fails_only_that_request(service, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(result_folder, "write_certificate", full)
        reply = await service.get("/v1/archive")
    assert reply.status == 500 and reply.json["error"].startswith(f"cannot write an archive in {tmp_path}: ")
    assert not (tmp_path / archive.BUILDING).exists()
    assert (await service.get("/v1/archive")).status == 200


def test_a_files_result_keeps_its_clock(tmp_path):
    """One offer has expired by the wall clock alone, and one is dated a day ahead."""
    log, now = tmp_path / "offers.csv", datetime.now(UTC)
    rows = [("a,x,9", -90), ("b,y,4", -40), ("c,z,2", 24 * 60)]
    lines = [f"{row},{(now + timedelta(minutes=shift)).isoformat()}\n" for row, shift in rows]
    log.write_text("u,v,weight,time\n" + "".join(lines))
    options = ("--state", tmp_path / "state", "--bipartite", "--window", "1h", "--clock", "wall")
    with Service(log, *options) as service:
        service.wait_for({str(log): log.stat().st_size})
        folder = unpacked(service.get("/v1/archive").body, tmp_path / "served")
        (tmp_path / "result.json").write_bytes(service.get("/v1/result").body)
    with log.open("a") as file:
        file.write(f"d,w,50,{now.isoformat()}\n")
    assert matchstream.verify(folder, log).weight == 6
    for result in (folder, tmp_path / "result.json"):
        done = run_cli("replay", result, "--json")
        assert done.json["weight"] == 6 and "no longer holds" not in done.stderr
    assert run_cli("replay", folder, "--window", "2h", "--json").json["weight"] == 15


def test_three_proofs_become_two_that_cover_as_much_within_the_margin():
    rng = np.random.default_rng(0)
    prices = rng.random((3, 2000)) * 10.0 ** rng.integers(-20, 20, (3, 2000)) * [[1], [1], [-1]]
    prices[1, ::3] = 0
    folded = archive.two_proofs([*map(Proof.of, prices)])
    for three, two in zip(prices.T, zip(*(proof.prices for proof in folded), strict=True), strict=True):
        rise = sum(map(Fraction, two)) - sum(map(Fraction, three))
        assert 0 <= rise <= sum(map(Fraction, three[:2])) / 2**52


async def test_replay_cuts_within_a_served_range(service, bootstrap, topic, tmp_path):
    (tmp_path / "result.json").write_bytes((await service.get("/v1/result")).body)
    await produce(bootstrap, topic, [edge(8, 9, 100)])
    done = await asyncio.to_thread(run_cli, "replay", tmp_path / "result.json", "--from", 1, "--json")
    assert done.json["weight"] == 2
