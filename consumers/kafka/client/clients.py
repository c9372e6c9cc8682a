"""Makes every aiokafka client, retries what they are asked to do, and puts their failures into words."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from aiokafka import AIOKafkaProducer
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    KafkaConnectionError,
    NodeNotReadyError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)

from consumers.errors import InputError, MatchstreamError
from consumers.kafka.client.connections import FAILURES as FAILURES
from consumers.kafka.client.connections import Connections
from consumers.kafka.client.diagnosis import diagnose
from consumers.kafka.client.security import security_settings
from consumers.kafka.options import ClientOptions

T = TypeVar("T")

BATCH_BYTES = 260_000  # of a written batch of records: eight fill a fetch, which wastes a batch that it cuts
DENIALS = (TopicAuthorizationFailedError, ClusterAuthorizationFailedError, TransactionalIdAuthorizationFailed)
FIRST_CONTACT_SECONDS = 3.0  # refusing connections for this long from the start suggests a wrong address

# aiokafka logs every failed attempt. What matters of that is reported in our own errors.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class Clients:
    """The way to one cluster. Clients come unstarted, so that one that fails to start can be stopped."""

    def __init__(self, servers: tuple[str, ...], options: ClientOptions) -> None:
        self.name = ",".join(servers)
        self.timeout = options.broker_timeout
        self.has_answered = False
        self._servers, self._security = servers, security_settings(options)
        self._settings = self._security | {
            "bootstrap_servers": list(servers),
            "client_id": "matchstream",
            "request_timeout_ms": int(min(max(self.timeout, 1), 3600) * 1000),
        }

    def connections(self) -> Connections:
        """Connections for single requests."""
        return Connections(self._servers, self._security, self.timeout)

    def producer(self) -> AIOKafkaProducer:
        """A producer whose retries write nothing twice."""
        return AIOKafkaProducer(**self._settings, enable_idempotence=True, max_batch_size=BATCH_BYTES)

    async def retry(self, doing: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat `attempt` until it succeeds or the timeout passes. It must drop a client that fails."""
        clock = asyncio.get_running_loop().time
        began, pause = clock(), 0.02
        while True:
            try:
                async with asyncio.timeout(min(self.timeout / 2, began + self.timeout - clock())):
                    result = await attempt()
            except DENIALS as error:
                raise self.failure(doing, error) from error
            except FAILURES as error:
                limit = self.timeout
                if not self.has_answered and isinstance(error, KafkaConnectionError):
                    limit = min(limit, FIRST_CONTACT_SECONDS)
                giving_up = clock() + pause >= began + limit
                if isinstance(error, KafkaConnectionError) and (giving_up or not self.has_answered):
                    await self._refuse_wrong_security(doing)
                if giving_up:
                    raise self.failure(doing, error) from error
                await asyncio.sleep(pause)
                pause = min(2 * pause, 0.5)
            else:
                self.has_answered = True
                return result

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
        elif isinstance(error, DENIALS):
            cause = "permission denied. Check the cluster's ACLs"
        else:
            cause = str(error)
        return MatchstreamError(f"cannot {doing} on Kafka at {self.name}: {cause}")
