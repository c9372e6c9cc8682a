"""Retries what a cluster is asked to do, and puts its failures into words."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError, TopicAuthorizationFailedError

from consumers.errors import InputError, MatchstreamError
from consumers.kafka.client.connections import FAILURES as FAILURES
from consumers.kafka.client.connections import Connections
from consumers.kafka.client.diagnosis import diagnose
from consumers.kafka.client.oauth import NoTokenError, tokens_for
from consumers.kafka.client.security import security_settings
from consumers.kafka.options import OAUTH, ClientOptions

T = TypeVar("T")

FIRST_CONTACT_SECONDS = 3.0  # refusing connections for this long from the start suggests a wrong address

# aiokafka logs every failed attempt. What matters of that is reported in our own errors.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class DeniedError(KafkaError):  # type: ignore[misc]
    """The cluster's ACLs lack a permission, which the one argument names."""


DENIALS = (DeniedError, TopicAuthorizationFailedError)


class Clients:
    """The way to one cluster: its connections, and how long to keep trying them."""

    def __init__(self, servers: tuple[str, ...], options: ClientOptions) -> None:
        self.name = ",".join(servers)
        self.timeout = options.broker_timeout
        self.has_answered = False
        self._servers, self._security = servers, security_settings(options)
        if options.sasl_mechanism == OAUTH:
            self._security["sasl_oauth_token_provider"] = tokens_for(options)
        self.connections = Connections(servers, self._security, self.timeout)

    async def retry(self, doing: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat `attempt` until it succeeds or the timeout passes."""
        clock = asyncio.get_running_loop().time
        began, pause = clock(), 0.02
        while True:
            try:
                async with asyncio.timeout_at(began + self.timeout):
                    result = await attempt()
            except DENIALS as error:
                raise self.failure(doing, error) from error
            except FAILURES as error:
                self.connections.rotate()
                await self._consider(doing, error, clock() + pause - began)
                await asyncio.sleep(pause)
                pause = min(2 * pause, 0.5)
            else:
                self.has_answered = True
                return result

    async def _consider(self, doing: str, error: Exception, waited: float) -> None:
        """Raise unless another attempt is worthwhile."""
        limit, no_token = self.timeout, error if isinstance(error, NoTokenError) else None
        if not self.has_answered:
            if no_token and no_token.refused:
                raise InputError(str(self.failure(doing, error))) from None
            if isinstance(error, KafkaConnectionError) or (no_token and no_token.unreachable):
                limit = min(limit, FIRST_CONTACT_SECONDS)
        if self.has_answered:
            in_doubt = waited >= limit and isinstance(error, KafkaConnectionError | NodeNotReadyError)
        else:  # one silent server hides that the others refused
            silent = isinstance(error, TimeoutError) and len(self._servers) > 1
            in_doubt = silent or isinstance(error, KafkaConnectionError)
        if in_doubt:
            await self._refuse_wrong_security(doing)
        if waited >= limit:
            raise self.failure(doing, error) from error

    async def _refuse_wrong_security(self, doing: str) -> None:
        """Settings that worked before are not the user's fault: the cluster has changed, and may again."""
        causes = await asyncio.gather(*(diagnose(server, self._security) for server in self._servers))
        for server, cause in zip(self._servers, causes, strict=True):
            if cause:
                kind = MatchstreamError if self.has_answered else InputError
                raise kind(f"cannot {doing} on Kafka at {server}: {cause}") from None

    def failure(self, doing: str, error: Exception) -> MatchstreamError:
        """The error to show for one of FAILURES."""
        if isinstance(error, TimeoutError):
            cause = f"no progress for {self.timeout:g} s. Check the broker, or raise --broker-timeout"
        elif isinstance(error, NodeNotReadyError):
            cause = (
                "no connection to a broker that it names. Check the brokers and their advertised.listeners"
            )
        elif isinstance(error, KafkaConnectionError | OSError):
            cause = "no connection. Check the address, and that the broker is running"
        elif isinstance(error, DENIALS):  # only a reader leaves a denial as the broker gave it
            needed = error.args[0] if isinstance(error, DeniedError) else "Read on this topic"
            cause = f"permission denied. The cluster's ACLs must allow {needed}"
        elif isinstance(error, NoTokenError):
            cause = error.cause
        else:
            cause = str(error)
        return MatchstreamError(f"cannot {doing} on Kafka at {self.name}: {cause}")
