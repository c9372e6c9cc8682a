"""Tokens for SASL OAUTHBEARER: from a file that is kept fresh, or from an OAuth 2 token endpoint."""

import asyncio
import base64
import json
import re
import time
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote_plus

from aiokafka.errors import KafkaError

from consumers.errors import InputError
from consumers.kafka.client import internals
from consumers.kafka.client.security import Secret, read_file, read_secret, web_context
from consumers.kafka.options import CLIENT_SECRET_VARIABLE, ClientOptions

_TOKEN = re.compile(r"[!-~]+")
_RENEW_AFTER = 0.75  # of a token's life
_UNSTATED_LIFE_SECONDS = 60.0
_RENEWAL_SECONDS = 2.0  # the wait for a new token while the old one is still good
_MAX_ANSWER_BYTES = 2**20
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)  # and every 5xx
# Only these words of a refusal are shown, since an endpoint may echo what it was sent.
_REFUSALS = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "invalid_scope",
    "unauthorized_client",
    "unsupported_grant_type",
)


class NoTokenError(KafkaError):  # type: ignore[misc]
    """There is no token to log in with. Unless it is `refused`, there may be one in a moment."""

    def __init__(self, cause: str, *, refused: bool = False, unreachable: bool = False) -> None:
        super().__init__(cause)
        self.cause, self.refused, self.unreachable = cause, refused, unreachable


class Tokens(internals.AbstractTokenProvider):  # type: ignore[misc]
    """Call `renew` before each new connection, which then takes `token`."""

    def __init__(self, options: ClientOptions) -> None:
        self._extensions = dict(options.oauth_extensions)
        self._token = Secret()

    async def token(self) -> str:
        """What the last `renew` left."""
        return self._token

    def extensions(self) -> dict[str, str]:
        """What is sent to the broker beside the token."""
        return self._extensions

    async def renew(self) -> None:
        """Have a token that is good now, or raise NoTokenError."""
        raise NotImplementedError

    def discard(self) -> None:
        """A broker has refused the token."""


def tokens_for(options: ClientOptions) -> Tokens:
    """The source of tokens that the options name."""
    path = options.oauth_token_file
    return _EndpointTokens(options) if path is None else _FileTokens(options, path)


class _FileTokens(Tokens):
    def __init__(self, options: ClientOptions, path: Path) -> None:
        super().__init__(options)
        self._path = path
        self._token = self._read()

    async def renew(self) -> None:
        try:
            self._token = await asyncio.to_thread(self._read)
        except InputError as error:  # it may be half written
            raise NoTokenError(str(error)) from None

    def _read(self) -> Secret:
        token = Secret(read_file("--oauth-token-file", self._path).strip().decode(errors="replace"))
        if not _TOKEN.fullmatch(token):
            raise InputError(f"--oauth-token-file {self._path} must hold one token, and nothing else")
        return token


class _EndpointTokens(Tokens):
    """By the client credentials grant of RFC 6749."""

    def __init__(self, options: ClientOptions) -> None:
        super().__init__(options)
        self._url, self._timeout = str(options.oauth_token_url), options.broker_timeout
        self._context = web_context(options)
        secret = read_secret(
            "client secret",
            "--oauth-client-secret-file",
            options.oauth_client_secret_file,
            CLIENT_SECRET_VARIABLE,
        )
        login = f"{quote_plus(str(options.oauth_client_id))}:{quote_plus(secret)}"
        self._headers = {"Authorization": Secret("Basic " + base64.b64encode(login.encode()).decode())}
        self._form = {"grant_type": "client_credentials"}
        if options.oauth_scope:
            self._form["scope"] = options.oauth_scope
        self._renew_at = self._expires_at = 0.0  # in Unix seconds, which also pass while a machine sleeps
        self._turn = asyncio.Lock()

    async def renew(self) -> None:
        async with self._turn:
            now = time.time()
            if now < self._renew_at:
                return
            try:
                wait = _RENEWAL_SECONDS if now < self._expires_at else self._timeout / 3
                self._token, life = self._understood(*await self._post(wait))
            except NoTokenError:
                if time.time() >= self._expires_at:
                    raise
                self._renew_at = (time.time() + self._expires_at) / 2
            else:
                self._renew_at, self._expires_at = now + _RENEW_AFTER * life, now + life

    def discard(self) -> None:
        self._renew_at = self._expires_at = 0.0

    async def _post(self, seconds: float) -> tuple[int, Secret]:
        """A redirect is not followed, so the secret goes nowhere else."""
        import aiohttp  # slow to import

        try:
            async with (
                asyncio.timeout(seconds),
                aiohttp.ClientSession(headers=self._headers) as session,
                session.post(self._url, data=self._form, allow_redirects=False, ssl=self._context) as answer,
            ):
                body = bytearray()
                while len(body) <= _MAX_ANSWER_BYTES and (piece := await answer.content.read(2**16)):
                    body += piece
                return answer.status, Secret(body.decode(errors="replace"))
        except aiohttp.ClientSSLError:
            cause = "the TLS handshake failed. Check the URL, and give its authority with --tls-ca"
            raise self._failure(cause, refused=True) from None
        except TimeoutError:
            raise self._failure("no answer. Check the endpoint, or raise --broker-timeout") from None
        except (aiohttp.ClientError, OSError):
            raise self._failure("no connection. Check --oauth-token-url", unreachable=True) from None

    def _understood(self, status: int, body: Secret) -> tuple[Secret, float]:
        """The token, and its life in seconds."""
        if status in _PASSING or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            raise self._failure(f"it answers HTTP {status}. Check the endpoint")
        if status in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            reason = next((f", {each}" for each in _REFUSALS if f'"{each}"' in body), "")
            raise self._failure(
                f"it refuses the client (HTTP {status}{reason}). Check --oauth-client-id, --oauth-scope, "
                f"and --oauth-client-secret-file or {CLIENT_SECRET_VARIABLE}",
                refused=True,
            )
        if status == HTTPStatus.OK and (granted := _granted(body)):
            return granted
        raise self._failure(
            f"its answer (HTTP {status}) holds no token. Check --oauth-token-url", refused=True
        )

    def _failure(self, cause: str, **kind: bool) -> NoTokenError:
        return NoTokenError(f"no token from {self._url}: {cause}", **kind)


def _granted(body: str) -> tuple[Secret, float] | None:
    try:
        answer = json.loads(body)
        token, life = answer["access_token"], float(answer.get("expires_in") or _UNSTATED_LIFE_SECONDS)
        return (Secret(token), life) if _TOKEN.fullmatch(token) and life > 0 else None
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return None
