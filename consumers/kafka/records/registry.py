"""Fetches schemas from a Confluent Schema Registry, each once.

Only the registry's own word can make a record bad. Any failure to get that word is an error.
"""

import asyncio
import json
import re
from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any, NoReturn
from urllib.parse import quote

import aiohttp
import pyarrow as pa

from consumers.decode.cells import shown
from consumers.decode.json_rows import parse_record
from consumers.errors import InputError, MatchstreamError
from consumers.kafka.client.clients import FIRST_CONTACT_SECONDS
from consumers.kafka.client.security import registry_authorization, web_context
from consumers.kafka.options import REGISTRY_LOGIN_VARIABLE, ClientOptions
from consumers.kafka.records.formats import Parser, Parsers
from consumers.kafka.records.schemas.framing import NO_SCHEMA, SchemaId, rows_by_schema
from consumers.limits import MAX_RECORD_BYTES

_NO_SUCH_SCHEMA = 40403  # the registry's error_code
_MAX_REFERENCES = 256
_EXTRAS = {"AVRO": "avro", "PROTOBUF": "protobuf"}
_SERIALIZED = "format=serialized"
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)  # and every 5xx but 501
_OTHER_SUBJECT = (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN)  # as under another subject name strategy
_NO_SUCH_FORMAT = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.NOT_IMPLEMENTED)
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


class _UnavailableError(Exception):
    """The registry may answer if it is asked again."""


def _refuse(cause: str, _: bytes) -> NoReturn:
    raise ValueError(cause)


_refuse_unknown = partial(_refuse, "the registry has no such schema; check --schema-registry")


class Registry:
    """The parsers of the schemas that records name."""

    def __init__(self, url: str, options: ClientOptions) -> None:
        self._url, self._timeout = url.rstrip("/"), options.broker_timeout
        self._headers = registry_authorization(options)
        self._context = web_context(options)
        self._parsers: dict[tuple[str, SchemaId], Parser] = {}  # by subject too: each context has its own ids
        self._by_content: dict[str, Parser] = {}
        self._turn = asyncio.Lock()
        self._has_answered = False

    async def parsers(self, topic: str, values: pa.Array, keys: pa.Array | None = None) -> Parsers:
        """A parser for each schema that these binary arrays name. Equal schemas have the same parser."""
        found: dict[SchemaId, Parser] = {}
        for subject, cells in ((f"{topic}-value", values), (f"{topic}-key", keys)):
            for schema in () if cells is None else rows_by_schema(cells).keys() - {NO_SCHEMA}:
                parser = self._parsers.get((subject, schema)) or await self._fetched(schema, subject)
                if found.setdefault(schema, parser) is not parser:
                    raise InputError(
                        f"the keys and values of topic {topic} mean different schemas by the id {schema}; "
                        "register both subjects in one context"
                    )
        return found

    async def _fetched(self, schema: SchemaId, subject: str) -> Parser:
        async with self._turn:
            if (subject, schema) not in self._parsers:
                found = await self._find(schema, subject)
                if found is None:  # not remembered: the id may yet be given out
                    return _refuse_unknown
                self._parsers[subject, schema] = await self._parser(*found)
            return self._parsers[subject, schema]

    async def _find(self, schema: SchemaId, subject: str) -> tuple[str, dict[str, Any]] | None:
        """The path that gives a schema, and its answer."""
        path = f"schemas/{'ids' if isinstance(schema, int) else 'guids'}/{schema}"
        if isinstance(schema, int):
            within = _with(path, f"subject={quote(subject, safe='')}")
            status, body = await self._retry(within)
            if status not in _OTHER_SUBJECT:
                return within, self._answer(within, status, body)
        status, body = await self._retry(path)
        if status == HTTPStatus.NOT_FOUND and _error_code(body) == _NO_SUCH_SCHEMA:
            self._has_answered = True
            return None
        return path, self._answer(path, status, body)

    async def _parser(self, path: str, answer: dict[str, Any]) -> Parser:
        kind = str(answer.get("schemaType") or "AVRO")
        if kind == "JSON":
            return parse_record
        if kind not in _EXTRAS:
            return partial(_refuse, f"it is {shown(kind)}, and only Avro, Protobuf and JSON can be read")
        make = _parser_class(kind)
        if serialized := kind == "PROTOBUF":
            answer = await self._schema(path, serialized)
        references = await self._references(answer, serialized, set())
        content = repr((answer["schema"], references))
        if content not in self._by_content:
            try:
                self._by_content[content] = make(answer["schema"], references)
            except ValueError as error:
                self._by_content[content] = partial(_refuse, str(error))
        return self._by_content[content]

    async def _references(self, answer: dict[str, Any], serialized: bool, seen: set[str]) -> list[Any]:
        """The schemas that this one depends on, each after those that it needs itself."""
        schemas = []
        for path in answer["references"]:
            if path not in seen:
                seen.add(path)
                if len(seen) > _MAX_REFERENCES:
                    raise InputError(self._cannot(path, f"a schema refers to over {_MAX_REFERENCES} others"))
                referred = await self._schema(path, serialized)
                schemas += [*await self._references(referred, serialized, seen), referred["schema"]]
        return schemas

    async def _schema(self, path: str, serialized: bool) -> dict[str, Any]:
        """An answer that must exist. If `serialized`, its schema is the bytes of a Protobuf descriptor."""
        path = _with(path, _SERIALIZED) if serialized else path
        status, body = await self._retry(path)
        if not (serialized and status in _NO_SUCH_FORMAT):
            answer = self._answer(path, status, body)
            with suppress(ValueError):  # the text of a .proto file is never Base64
                return (
                    answer | {"schema": b64decode(answer["schema"], validate=True)} if serialized else answer
                )
        cause = f"it does not give Protobuf schemas as descriptors ({_SERIALIZED}), only as text"
        raise InputError(self._cannot(path, f"{cause}. Upgrade the registry, or use Avro or JSON"))

    def _answer(self, path: str, status: int, body: bytes) -> dict[str, Any]:
        """The registry's answer, with its references as paths."""
        kind = MatchstreamError if self._has_answered else InputError
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            remedy = f"Check {REGISTRY_LOGIN_VARIABLE} or --schema-registry-login-file"
            raise kind(self._cannot(path, f"permission denied. {remedy}"))
        try:
            answer = _understood(status, body)
        except _MALFORMED:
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
            failed = response.status >= HTTPStatus.INTERNAL_SERVER_ERROR
            if response.status in _PASSING or (failed and response.status != HTTPStatus.NOT_IMPLEMENTED):
                raise _UnavailableError(response.status)
            body = bytearray()
            while len(body) <= MAX_RECORD_BYTES and (piece := await response.content.read(2**16)):
                body += piece
            return response.status, bytes(body)

    def _cannot(self, path: str, cause: str) -> str:
        return f"cannot get {path.partition('?')[0]} from the schema registry at {self._url}: {cause}"


def _parser_class(kind: str) -> Callable[[Any, list[Any]], Parser]:
    try:
        if kind == "AVRO":
            from consumers.kafka.records.schemas.avro import AvroParser

            return AvroParser
        from consumers.kafka.records.schemas.protobuf import ProtobufParser

        return ProtobufParser
    except ImportError:
        extra = _EXTRAS[kind]
        raise InputError(
            f"reading {kind.title()} records needs the extra matchstream[{extra}]: "
            f"in a checkout, pip install '.[{extra}]'"
        ) from None


def _with(path: str, parameter: str) -> str:
    return f"{path}{'&' if '?' in path else '?'}{parameter}"


def _error_code(body: bytes) -> object:
    try:
        return json.loads(body)["error_code"]
    except _MALFORMED:
        return None


def _understood(status: int, body: bytes) -> dict[str, Any]:
    answer = json.loads(body)
    if status != HTTPStatus.OK or not isinstance(answer["schema"], str):
        raise ValueError(status)
    context = re.match(r":\.[^:]*:", answer.get("subject") or "")

    def path(subject: str, version: int) -> str:
        """A subject that names no context is in that of the schema which refers to it."""
        qualified = context[0] + subject if context and not subject.startswith(":.") else subject
        return f"subjects/{quote(qualified, safe='')}/versions/{int(version)}?deleted=true"

    paths = [path(each["subject"], each["version"]) for each in answer.get("references") or ()]
    return answer | {"references": paths}
