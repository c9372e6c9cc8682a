"""Fetches schemas from a Confluent Schema Registry, each once.

Only the registry's own word can make a record bad. Any failure to get that word is an error.
"""

import asyncio
import json
from collections.abc import Iterable
from functools import partial
from http import HTTPStatus
from typing import Any, NoReturn
from urllib.parse import quote

import aiohttp

from consumers.decode.cells import shown
from consumers.decode.json_rows import parse_record
from consumers.errors import InputError, MatchstreamError
from consumers.kafka.client.clients import FIRST_CONTACT_SECONDS
from consumers.kafka.client.security import registry_authorization, registry_context
from consumers.kafka.options import REGISTRY_LOGIN_VARIABLE, ClientOptions
from consumers.kafka.records.formats import Parser, Parsers, schema_ids
from consumers.limits import MAX_RECORD_BYTES

_NO_SUCH_SCHEMA = 40403  # the registry's error_code
_MAX_REFERENCES = 256
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)  # and every 5xx


class _UnavailableError(Exception):
    """The registry may answer if it is asked again."""


def _refuse(cause: str, _: bytes) -> NoReturn:
    raise ValueError(cause)


class Registry:
    """The parsers of the schemas that records name."""

    def __init__(self, url: str, options: ClientOptions) -> None:
        self._url, self._timeout = url.rstrip("/"), options.broker_timeout
        self._headers = registry_authorization(options)
        self._context = registry_context(options)
        self._parsers: dict[int, Parser] = {}
        self._turn = asyncio.Lock()
        self._has_answered = False

    async def parsers(self, records: Iterable[bytes | None]) -> Parsers:
        """A parser for each schema id in these keys or values."""
        found = {}
        for number in schema_ids(records):
            found[number] = self._parsers.get(number) or await self._fetched(number)
        return found

    async def _fetched(self, number: int) -> Parser:
        async with self._turn:
            if number not in self._parsers:
                answer = await self._schema(f"schemas/ids/{number}", may_lack=True)
                if answer is None:  # not remembered: the id may yet be given out
                    return partial(_refuse, "the registry has no such schema; check --schema-registry")
                self._parsers[number] = await self._parser(answer)
            return self._parsers[number]

    async def _parser(self, answer: dict[str, Any]) -> Parser:
        kind = answer.get("schemaType") or "AVRO"
        if kind == "JSON":
            return parse_record
        if kind != "AVRO":
            return partial(_refuse, f"it is {shown(kind)}, and only Avro and JSON can be read")
        try:
            from consumers.kafka.records.avro import avro_parser
        except ImportError:
            raise InputError(
                "reading Avro records needs the extra matchstream[avro]: in a checkout, pip install '.[avro]'"
            ) from None
        references = await self._references(answer, set())
        try:
            return avro_parser(answer["schema"], references)
        except ValueError as error:
            return partial(_refuse, str(error))

    async def _references(self, answer: dict[str, Any], seen: set[str]) -> list[str]:
        """The schemas that this one depends on, each after those that it needs itself."""
        schemas = []
        for path in answer["references"]:
            if path not in seen:
                seen.add(path)
                if len(seen) > _MAX_REFERENCES:
                    raise InputError(self._cannot(path, f"a schema refers to over {_MAX_REFERENCES} others"))
                referred = await self._schema(path, may_lack=False)
                assert referred is not None
                schemas += [*await self._references(referred, seen), referred["schema"]]
        return schemas

    async def _schema(self, path: str, *, may_lack: bool) -> dict[str, Any] | None:
        """The registry's answer, with its references as paths."""
        status, body = await self._retry(path)
        kind = MatchstreamError if self._has_answered else InputError
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            remedy = f"Check {REGISTRY_LOGIN_VARIABLE} or --schema-registry-login-file"
            raise kind(self._cannot(path, f"permission denied. {remedy}"))
        try:
            answer = _understood(status, body, may_lack)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            cause = f"its answer (HTTP {status}) is no schema. Check --schema-registry"
            raise kind(self._cannot(path, cause)) from None
        self._has_answered = True
        return answer

    async def _retry(self, path: str) -> tuple[int, bytes]:
        clock = asyncio.get_running_loop().time
        began, pause = clock(), 0.05
        while True:
            limit = self._timeout
            try:
                async with asyncio.timeout(min(limit / 2, began + limit - clock())):
                    return await self._get(path)
            except aiohttp.ClientSSLError:
                cause = "the TLS handshake failed. Check the URL, and give its authority with --tls-ca"
                raise (MatchstreamError if self._has_answered else InputError)(
                    self._cannot(path, cause)
                ) from None
            except TimeoutError:
                cause = f"no answer for {self._timeout:g} s. Check the registry, or raise --broker-timeout"
            except _UnavailableError as error:
                cause = f"it answers HTTP {error}. Check the registry"
            except (aiohttp.ClientError, OSError):
                cause = "no connection. Check the URL, and that the registry is running"
                limit = limit if self._has_answered else min(limit, FIRST_CONTACT_SECONDS)
            if clock() + pause >= began + limit:
                raise MatchstreamError(self._cannot(path, cause))
            await asyncio.sleep(pause)
            pause = min(2 * pause, 1.0)

    async def _get(self, path: str) -> tuple[int, bytes]:
        """A redirect is not followed, so the login goes nowhere else. Too long an answer is cut."""
        async with (
            aiohttp.ClientSession(headers=self._headers) as session,
            session.get(f"{self._url}/{path}", allow_redirects=False, ssl=self._context) as response,
        ):
            if response.status in _PASSING or response.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
                raise _UnavailableError(response.status)
            body = bytearray()
            while len(body) <= MAX_RECORD_BYTES and (piece := await response.content.read(2**16)):
                body += piece
            return response.status, bytes(body)

    def _cannot(self, path: str, cause: str) -> str:
        return f"cannot get {path} from the schema registry at {self._url}: {cause}"


def _understood(status: int, body: bytes, may_lack: bool) -> dict[str, Any] | None:
    answer = json.loads(body)
    if may_lack and status == HTTPStatus.NOT_FOUND and answer["error_code"] == _NO_SUCH_SCHEMA:
        return None
    if status != HTTPStatus.OK or not isinstance(answer["schema"], str):
        raise ValueError(status)
    paths = [
        f"subjects/{quote(each['subject'], safe='')}/versions/{int(each['version'])}"
        for each in answer.get("references") or ()
    ]
    return answer | {"references": paths}
