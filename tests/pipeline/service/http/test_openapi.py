"""The OpenAPI file: it is valid, has exactly the routes, and describes what a real service answers."""

import asyncio
import json
from pathlib import Path

from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

from consumers.errors import MatchstreamError
from pipeline.service.http import archives, server, trend
from pipeline.service.status import ServiceStatus
from tests.matchstream.test_surface import Server, routes
from tests.support.archives import running
from tests.support.served import shown
from tests.support.service import request
from tests.support.topics import create_topic, produce

DESCRIPTION = json.loads(Path(server.__file__).with_name("openapi.json").read_text())
PATHS = DESCRIPTION["paths"]
BY_ID = "/v1/vertices/{id}"


def resolved(item):
    """Without references, and with every object closed, so that a key that is not described fails."""
    if isinstance(item, list):
        return list(map(resolved, item))
    if not isinstance(item, dict):
        return item
    if "$ref" in item:
        *_, kind, name = item["$ref"].split("/")
        return resolved(DESCRIPTION["components"][kind][name])
    closed = {"additionalProperties": False} if "properties" in item else {}
    return {key: resolved(value) for key, value in item.items()} | closed


def test_it_is_valid():
    OpenAPIV31SpecValidator(DESCRIPTION).validate()


async def test_it_is_served_and_lists_exactly_the_routes(monkeypatch):
    noted = Server(monkeypatch)
    async with shown(ServiceStatus(), "sesame") as url:
        assert (await asyncio.to_thread(request, url, "/openapi.json")).json == DESCRIPTION
    assert noted.routes == routes(" ".join(PATHS))
    assert all(item.keys() == {"get"} for item in PATHS.values())


async def test_every_described_answer_is_given_and_fits(bootstrap, topic, tmp_path, monkeypatch):
    seen = set()

    async def check(url, path, query="", headers=None, name="a"):
        reply = await asyncio.to_thread(request, url, path.format(id=name) + query, headers)
        described = resolved(PATHS[path]["get"]["responses"][str(reply.status)])
        content = described["content"][reply.headers.get_content_type()]
        assert all(header in reply.headers for header in described.get("headers", ()))
        if reply.headers.get_content_type() == "application/json":
            Draft202012Validator(content["schema"]).validate(reply.json)
        seen.add((path, str(reply.status)))
        return reply

    async def check_all(url, headers=None):
        return {path: await check(url, path, "?id=a" * (path == "/v1/vertices"), headers) for path in PATHS}

    async def failing(frozen):
        raise MatchstreamError("the disk is full")

    async with shown(ServiceStatus(), "sesame") as url:
        for path, reply in (await check_all(url)).items():
            assert (reply.status == 401) == (PATHS[path]["get"].get("security") != [])
        await check_all(url, {"Authorization": "Bearer sesame"})
    await create_topic(bootstrap, topic, 1)
    offers = [
        {"u": "a", "v": 1, "weight": 5},
        {"u": "a", "v": "a", "weight": 2},
        {"u": 3, "v": 1, "weight": 1},
    ]
    await produce(bootstrap, topic, [json.dumps(offer).encode() for offer in offers])
    monkeypatch.setattr(trend, "INTERVAL_SECONDS", 0.05)
    for at, keywords in enumerate(
        [{"bipartite": True, "window": "1h"}, {"minimize": True, "unmatched_cost": 9}]
    ):
        async with running(f"kafka://{bootstrap}/{topic}", state=tmp_path / str(at), **keywords) as service:
            await service.covers(len(offers))
            url, replies = service.url, await check_all(service.url)
            assert replies["/v1/status"].json["history"]
            assert any(each["alternatives"] for each in (await check(url, BY_ID, name=1)).json["vertices"])
            await check_all(url, {"Host": "elsewhere.example"})
            await check(url, BY_ID, name="nobody")
            await check(url, "/metrics", headers={"Accept": "application/openmetrics-text"})
            for path, query in [
                ("/v1/vertices", ""),
                ("/v1/vertices", "?id=nobody"),
                ("/v1/status", "?after=noon"),
                ("/v1/matching", "?format=xml"),
            ]:
                await check(url, path, query)
            pair = Draft202012Validator(resolved(DESCRIPTION["components"]["schemas"]["Pair"]))
            pair.validate(
                json.loads((await check(url, "/v1/matching", "?format=jsonl")).body.splitlines()[0])
            )
            with monkeypatch.context() as patched:
                patched.setattr(archives, "packed", failing)
                await check(url, "/v1/archive")
    assert seen == {(path, status) for path, item in PATHS.items() for status in item["get"]["responses"]}
