"""The service's read-only HTTP interface. It reads a ServiceStatus, and knows nothing of how that is made."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any, TypeVar
from urllib.parse import unquote

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry

from consumers.errors import MatchstreamError
from pipeline.monitoring.listener import listening, metrics_route, parse_address
from pipeline.monitoring.status import Observer
from pipeline.service.http.access import Access
from pipeline.service.http.archives import Archives, BusyError
from pipeline.service.http.queries import matching_chunks, vertices_named
from pipeline.service.http.trend import Trend
from pipeline.service.served import Served
from pipeline.service.status import ServiceStatus

T = TypeVar("T")

RESULT_HEADER = "Matchstream-Result"
STALL_SECONDS = 60.0  # a download keeps its result in memory, so one that stops reading is cut off
_WATCH_SECONDS = 0.1  # between looks at whether a client still waits for its archive
_VERTICES = "/v1/vertices"
_MATCHING_TYPES = {"csv": "text/csv; charset=utf-8", "jsonl": "application/jsonl"}
_JSON_LINES_TYPES = {"application/jsonl", "application/x-ndjson", "application/jsonlines"}
_FILES = {
    "/": ("page/index.html", "text/html"),
    "/page.css": ("page/page.css", "text/css"),
    "/page.js": ("page/page.js", "text/javascript"),
    "/plot.js": ("page/plot.js", "text/javascript"),
    "/icon.svg": ("page/icon.svg", "image/svg+xml"),
    "/openapi.json": ("openapi.json", "application/json"),
}
_OPEN_PATHS = {"/healthz", "/readyz", *_FILES}  # those files hold no data; the page asks for the token
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@asynccontextmanager
async def serving(
    address: str, token: str | None, status: ServiceStatus, registry: CollectorRegistry, observer: Observer
) -> AsyncIterator[str]:
    """Answer requests about `status`, and yield the server's URL."""
    access, trend = Access(token, parse_address(address)[0]), Trend(status)
    threads = ThreadPoolExecutor(2, "matchstream-http")  # its own, so that requests cannot starve the reading
    archives = Archives(status, observer)
    routes = [metrics_route(registry), *_Answers(status, trend, archives, threads).routes(), *_file_routes()]
    recording = asyncio.create_task(trend.record())
    try:
        async with listening(address, routes, [_gate(access, observer)]) as bound:
            access.loopback = bound.loopback
            observer.note(f"listening on {bound.url}")
            if access.unguarded:
                observer.warn(
                    f"anyone who can reach {bound.url} can read the matching: "
                    "set a token with --token-file or MATCHSTREAM_TOKEN"
                )
            yield bound.url
    finally:
        recording.cancel()
        await archives.close()
        threads.shutdown(wait=False, cancel_futures=True)


class _Refusal(Exception):
    """Ends a request with an error."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        self.response = _json({"error": message}, status, headers)


def _gate(access: Access, observer: Observer) -> Any:
    """Checks each request, gives every error one form, and sets the headers that every answer has."""

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if access.names_foreign_host(request):
                raise _Refusal(403, "this host name is not local: use localhost, or give the service a token")
            if request.path not in _OPEN_PATHS and access.lacks_token(request):
                challenge = {"WWW-Authenticate": "Bearer"}
                raise _Refusal(401, "send the service's token as 'Authorization: Bearer TOKEN'", challenge)
            response = await handler(request)
        except _Refusal as refusal:
            response = refusal.response
        except web.HTTPException as error:
            allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            response = _json({"error": error.reason.lower()}, error.status, allowed)
        except Exception as error:
            observer.warn(f"cannot answer {request.path}: {type(error).__name__}: {error}")
            raise
        if not response.prepared:
            response.headers.update(_HEADERS)
        return response

    return gate


class _Answers:
    """Each handler takes the served result once, so that an answer never mixes two."""

    def __init__(
        self, status: ServiceStatus, trend: Trend, archives: Archives, threads: ThreadPoolExecutor
    ) -> None:
        self._status, self._trend, self._archives, self._threads = status, trend, archives, threads

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._health),
            web.get("/readyz", self._readiness),
            web.get("/v1/status", self._overview),
            web.get("/v1/result", self._result),
            web.get("/v1/matching", self._matching),
            web.get("/v1/archive", self._archive),
            web.get(_VERTICES, self._vertex_by_query),
            web.get(_VERTICES + r"/{id:[\s\S]+}", self._vertex_by_path),
        ]

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        reason = self._status.unready
        text = (reason or "ready").encode(errors="backslashreplace").decode()
        return web.Response(text=f"{text}\n", status=503 if reason else 200)

    async def _overview(self, request: web.Request) -> web.Response:
        try:
            after = float(request.query.get("after", 0))
        except ValueError:
            raise _Refusal(400, "'after' must be a time in Unix seconds") from None
        status, served = self._status, self._status.served
        return _json(
            {
                "unready": status.unready,
                "replaying": status.replaying,
                "publish_problem": status.publish_problem,
                "result": served.summary if served else None,
                "now": self._trend.now()._asdict(),
                "history": [sample._asdict() for sample in self._trend.after(after)],
            }
        )

    async def _result(self, request: web.Request) -> web.Response:
        served = self._served()
        return _json(served.summary, headers=_naming(served))

    async def _matching(self, request: web.Request) -> web.StreamResponse:
        format, served = _format_asked(request), self._served()
        headers = _HEADERS | _naming(served) | {"Content-Type": _MATCHING_TYPES[format], "Vary": "Accept"}
        response = web.StreamResponse(headers=headers)
        if request.method == "HEAD":
            return response
        return await self._send(request, response, matching_chunks(served.pairs, format))

    async def _archive(self, request: web.Request) -> web.StreamResponse:
        served, headers = self._served(), _HEADERS | {"Content-Type": "application/x-tar"}
        if request.method == "HEAD":
            return web.StreamResponse(headers=headers | _naming(served))
        try:
            with self._archives.claim(served.summary["result"]) as build:
                while not (await asyncio.wait([build], timeout=_WATCH_SECONDS))[0]:
                    if request.transport is None or request.transport.is_closing():
                        raise _Refusal(503, "the client has left")
                    self._archives.require_progress()
                archive = build.result()
                headers[RESULT_HEADER] = str(archive.result)
                headers["Content-Disposition"] = f'attachment; filename="result-{archive.result}.tar"'
                response = web.StreamResponse(headers=headers)
                response.content_length = archive.size
                return await self._send(request, response, archive.chunks())
        except BusyError as error:
            raise _Refusal(503, str(error), {"Retry-After": "1"}) from None
        except MatchstreamError as error:
            raise _Refusal(500, str(error)) from None

    async def _send(
        self, request: web.Request, response: web.StreamResponse, chunks: Iterator[bytes]
    ) -> web.StreamResponse:
        chunk = await self._aside(next, chunks, None)
        try:
            await response.prepare(request)
            while chunk is not None:
                async with asyncio.timeout(STALL_SECONDS):
                    await response.write(chunk)
                chunk = await self._aside(next, chunks, None)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()  # so that a part cannot pass for the whole
        return response

    async def _vertex_by_query(self, request: web.Request) -> web.Response:
        if "id" not in request.query:
            raise _Refusal(400, f"name a vertex: {_VERTICES}/ID or {_VERTICES}?id=ID")
        return await self._vertex(request.query["id"])

    async def _vertex_by_path(self, request: web.Request) -> web.Response:
        spelled = request.rel_url.raw_path.split("/", 3)[3]  # decoded here, exactly once
        return await self._vertex(unquote(spelled, errors="surrogateescape"))

    async def _vertex(self, text: str) -> web.Response:
        served = self._served()
        vertices = await self._aside(vertices_named, served, text)
        if not vertices:
            raise _Refusal(404, "no vertex with a live edge has this id", _naming(served))
        return _json({"result": served.summary["result"], "vertices": vertices}, headers=_naming(served))

    def _served(self) -> Served:
        served = self._status.served
        if served is None:
            raise _Refusal(503, self._status.unready or "try again", {"Retry-After": "1"})
        return served

    async def _aside(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)


def _format_asked(request: web.Request) -> str:
    if "format" in request.query:
        if request.query["format"] not in _MATCHING_TYPES:
            raise _Refusal(400, f"'format' must be {' or '.join(_MATCHING_TYPES)}")
        return request.query["format"]
    accepted = {
        item.partition(";")[0].strip() for item in request.headers.get("Accept", "").lower().split(",")
    }
    return "jsonl" if accepted & _JSON_LINES_TYPES and "text/csv" not in accepted else "csv"


def _file_routes() -> list[web.RouteDef]:
    def route(path: str, name: str, content_type: str) -> web.RouteDef:
        body = (files(__package__) / name).read_bytes()

        async def send(request: web.Request) -> web.Response:
            return web.Response(body=body, content_type=content_type, charset="utf-8")

        return web.get(path, send)

    return [route(path, *file) for path, file in _FILES.items()]


def _naming(served: Served) -> dict[str, str]:
    return {RESULT_HEADER: str(served.summary["result"])}


def _json(value: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    text = json.dumps(value, allow_nan=False) + "\n"
    return web.Response(text=text, status=status, headers=headers, content_type="application/json")
