"""The HTTP interface, asked through a real socket about results that the tests make up."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager
from http.client import IncompleteRead
from urllib.parse import quote, urlsplit

import pyarrow as pa
import pytest
from aiohttp.test_utils import make_mocked_request

import matchstream
from pipeline.monitoring.listener import Bound
from pipeline.monitoring.status import Observer
from pipeline.service.http import queries, trend
from pipeline.service.http import server as http
from pipeline.service.http.access import Access
from pipeline.service.status import ServiceStatus
from tests.support.served import healthy, served, shown
from tests.support.service import request

ODD_IDS = [
    *("a/b", "/", "a//b/", "..", "50%", "%2F", "a b+c", "?x=1#y", "{id}", "<b>x</b>", "=1+1", 'a,"b"'),
    *("line\nbreak", "é☃", "007", "-0", 7, -3, 2**63 - 1),
]
ROWS = [(u, f"to {u}", 1.5 + row, 1) for row, u in enumerate(ODD_IDS)]
FREE = {"locked": False, "held": False}
DATA_PATHS = ["/metrics", "/v1/status", "/v1/result", "/v1/matching", "/v1/vertices/7", "/v1/vertices?id=7"]


async def get(url, path, headers=None, method="GET"):
    return await asyncio.to_thread(request, url, path, headers, method)


async def test_before_the_first_result():
    async with shown(ServiceStatus()) as url:
        for path in ("/v1/result", "/v1/matching", "/v1/vertices/a", "/v1/archive"):
            reply = await get(url, path)
            assert (reply.status, reply.json) == (503, {"error": "the first result is not ready"})
        assert (await get(url, "/readyz")).status == 503
        for path in ("/", "/healthz", "/metrics", "/v1/status"):
            assert (await get(url, path)).status == 200


async def test_an_outage_fails_readiness_but_not_the_answers():
    status = healthy(served(ROWS))
    async with shown(status) as url:
        assert (await get(url, "/readyz")).status == 200
        status.contact_timestamp = 0
        reply = await get(url, "/readyz")
        assert (reply.status, reply.text) == (503, "the broker does not answer\n")
        assert (await get(url, "/healthz")).status == 200
        assert (await get(url, "/v1/result")).json == status.served.summary


@pytest.mark.parametrize("bipartite", [True, False])
@pytest.mark.parametrize("format", ["csv", "jsonl"])
async def test_the_matching_has_the_bytes_that_solve_writes(tmp_path, monkeypatch, bipartite, format):
    monkeypatch.setattr(queries, "CHUNK_PAIRS", 4)
    lines = [json.dumps({"u": u, "v": v, "weight": weight}) for u, v, weight, _ in ROWS]
    (tmp_path / "log.jsonl").write_text("\n".join(lines))
    await matchstream.solve_async(
        tmp_path / "log.jsonl", bipartite=bipartite, epsilon=1e-6, out=tmp_path / "out", format=format
    )
    async with shown(healthy(served(ROWS, bipartite, free=["free"], dead=["dead"]))) as url:
        reply = await get(url, "/v1/matching" + "?format=jsonl" * (format == "jsonl"))
    assert reply.body == (tmp_path / "out" / f"matching.{format}").read_bytes()
    assert (reply.headers["Matchstream-Result"], reply.headers["Transfer-Encoding"]) == ("7", "chunked")


@pytest.mark.parametrize(
    ("query", "accept", "status", "content_type"),
    [
        ("", "*/*", 200, "text/csv"),
        ("", "text/html, application/x-ndjson;q=0.9", 200, "application/jsonl"),
        ("?format=csv", "application/jsonl", 200, "text/csv"),
        ("?format=parquet", "*/*", 400, "application/json"),
    ],
)
async def test_the_format_of_an_empty_matching(query, accept, status, content_type):
    async with shown(healthy(served([]))) as url:
        reply = await get(url, "/v1/matching" + query, {"Accept": accept})
    assert (reply.status, reply.headers.get_content_type()) == (status, content_type)
    if status == 200:
        assert reply.text == ("u,v,weight,count\n" if content_type == "text/csv" else "")


async def test_a_download_keeps_to_the_result_that_it_began_with(monkeypatch):
    monkeypatch.setattr(queries, "CHUNK_PAIRS", 1)
    status, write = healthy(served([(1, 2, 1, 1), (3, 4, 1, 1)])), queries.write_matching

    def write_while_results_come(*arguments):
        status.served = served([(5, 6, 1, 1), (7, 8, 1, 1)], result=8)
        write(*arguments)

    monkeypatch.setattr(queries, "write_matching", write_while_results_come)
    async with shown(status) as url:
        replies = [await get(url, "/v1/matching") for _ in range(2)]
    assert [(reply.headers["Matchstream-Result"], reply.text.split()[1:]) for reply in replies] == [
        ("7", ["1,2,1,1", "3,4,1,1"]),
        ("8", ["5,6,1,1", "7,8,1,1"]),
    ]


class Warnings(Observer):
    def __init__(self):
        self.lines = []

    def warn(self, message):
        self.lines.append(message)


async def test_a_download_that_fails_midway_cannot_pass_for_whole(monkeypatch):
    def failing(pairs, format):
        yield b"u,v,weight,count\n"
        raise pa.ArrowMemoryError("no room")

    monkeypatch.setattr(http, "matching_chunks", failing)
    warnings = Warnings()
    async with shown(healthy(served(ROWS)), observer=warnings) as url:
        with pytest.raises(IncompleteRead):
            await get(url, "/v1/matching")
    assert warnings.lines == ["cannot answer /v1/matching: ArrowMemoryError: no room"]


async def test_a_download_that_stalls_is_cut_off(monkeypatch):
    released, loop = asyncio.Event(), asyncio.get_running_loop()

    def endless(pairs, format):
        try:
            while True:
                yield bytes(1 << 20)
        finally:
            loop.call_soon_threadsafe(released.set)

    monkeypatch.setattr(http, "matching_chunks", endless)
    monkeypatch.setattr(http, "STALL_SECONDS", 0.05)
    async with shown(healthy(served(ROWS))) as url:
        with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as client:
            client.sendall(b"GET /v1/matching HTTP/1.1\r\nHost: localhost\r\n\r\n")
            await asyncio.wait_for(released.wait(), 60)


async def test_any_id_can_be_looked_up():
    async with shown(healthy(served(ROWS))) as url:
        for u, v, weight, _ in ROWS:
            encoded = quote(str(u), safe="")
            for path in (
                f"/v1/vertices/{encoded}",
                f"/v1/vertices/{quote(str(u))}",
                f"/v1/vertices?id={encoded}",
            ):
                (vertex,) = (await get(url, path)).json["vertices"]
                assert (vertex["id"], vertex["partners"]) == (
                    u,
                    [{"id": v, "weight": weight, "count": 1} | FREE],
                )


async def test_an_id_on_both_sides_has_two_answers():
    rows = [("a", "x", 2, 1), ("a", "a", 5, 2)]  # numbered: right x, right a, left a, left free
    async with shown(healthy(served(rows, free=["free"]))) as url:
        both, free = [(await get(url, f"/v1/vertices/{name}")).json for name in ("a", "free")]
    twice, once = {"id": "a", "weight": 5, "count": 2} | FREE, {"id": "x", "weight": 2, "count": 1} | FREE
    rest = {"capacity": 3, "set_price": 0, "objective": "max-weight", "alternatives": []}
    assert both == {
        "result": 7,
        "vertices": [
            {"id": "a", "side": "left", "price": 0.5, "partners": [twice, once]} | rest,
            {"id": "a", "side": "right", "price": 0.25, "partners": [twice]} | rest,
        ],
    }
    assert free["vertices"] == [{"id": "free", "side": "left", "price": 0.75, "partners": []} | rest]


async def test_what_is_not_there():
    result = served([("a", 7, 1, 1)], bipartite=False, dead=["dead"])
    hash_of_a = result.pairs.names.key[result.pairs.u[0]]
    async with shown(healthy(result)) as url:
        assert (await get(url, "/v1/vertices/7")).json["vertices"][0]["side"] is None
        for name in ("dead", "never", "07", "%FF", "", hash_of_a):
            assert (await get(url, f"/v1/vertices/{name}")).status == 404
        for path in ("/v1/vertices", "/v1/status?after=noon"):
            assert (await get(url, path)).status == 400
        for method in ("POST", "PUT", "DELETE"):
            reply = await get(url, "/v1/result", method=method)
            assert (reply.status, reply.json) == (405, {"error": "method not allowed"})


async def test_a_token_guards_all_data():
    async with shown(healthy(served(ROWS)), "sesame") as url:
        for path in DATA_PATHS:
            for wrong in ("", "Bearer", "Bearer sesam", "Bearer sesame2", "Basic sesame", "Bearer sésame"):
                reply = await get(url, path, {"Authorization": wrong} if wrong else None)
                assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
            assert (await get(url, path, {"Authorization": "bearer sesame", "Host": "a.test"})).status == 200
        for path in ("/", "/page.js", "/healthz", "/readyz"):
            assert (await get(url, path)).status == 200


async def test_loopback_without_a_token_answers_only_to_local_names():
    async with shown(healthy(served(ROWS))) as url:
        for host in ("localhost", "LOCALHOST:80", "127.0.0.1:1", "[::1]:9464"):
            assert (await get(url, "/v1/result", {"Host": host})).status == 200
        for host in ("a.test", "localhost.a.test", "127.0.0.1.a.test:80", "192.0.2.1"):
            assert (await get(url, "/v1/result", {"Host": host})).status == 403


@pytest.mark.parametrize(
    ("loopback", "token", "warned"), [(False, None, True), (False, "sesame", False), (True, None, False)]
)
async def test_an_open_address_without_a_token_gets_a_warning(monkeypatch, loopback, token, warned):
    @asynccontextmanager
    async def pretend_to_listen(*arguments):
        yield Bound("http://a.test:1", loopback)

    monkeypatch.setattr(http, "listening", pretend_to_listen)
    warnings = Warnings()
    async with shown(ServiceStatus(), token, warnings):
        assert ["--token-file" in line for line in warnings.lines] == [True] * warned


def test_an_open_address_answers_to_any_name():
    access = Access(None, "a.test")
    access.loopback = False
    assert not access.names_foreign_host(make_mocked_request("GET", "/", {"Host": "b.test"}))


async def test_every_answer_forbids_sniffing_and_outside_content():
    async with shown(healthy(served(ROWS))) as url:
        for path in ("/", "/readyz", "/missing", *DATA_PATHS):
            for method in ("GET", "HEAD"):
                headers = (await get(url, path, method=method)).headers
                assert headers["X-Content-Type-Options"] == "nosniff"
                assert headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")


async def test_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(trend, "MAX_SAMPLES", 3)
    monkeypatch.setattr(trend, "INTERVAL_SECONDS", 0)
    status = healthy(served([("a", "x", 2, 1)]))
    status.log_ends = {"offers/0": 5, "offers/1": 6}
    async with shown(status) as url:
        for _ in range(10):
            await asyncio.sleep(0)
        history = (await get(url, "/v1/status")).json["history"]
        assert (await get(url, "/v1/status?after=1e12")).json["history"] == []
    assert [(sample["weight"], sample["lag"]) for sample in history] == [(2, 10)] * 3
    assert history[0]["memory_bytes"] > 10**7
