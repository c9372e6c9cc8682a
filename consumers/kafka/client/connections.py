"""Sends single requests to the servers of one cluster, each under a deadline.

A frozen broker still accepts connections, so only a deadline tells it from a live one. The deadline is
short at first and doubles with each miss, so that a slow broker or link is heard in the end.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from typing import Any

from aiokafka.errors import (
    IncompatibleBrokerVersion,
    KafkaConnectionError,
    KafkaError,
    SaslAuthenticationFailed,
)

from consumers.errors import MatchstreamError
from consumers.kafka.client import internals
from consumers.kafka.client.oauth import Tokens

FAILURES = (KafkaError, OSError)  # TimeoutError is an OSError
FIRST_DEADLINE_SECONDS = 2.0
_MARGIN = 3  # a deadline is this many times what the last answer took, if that was slow
_CLOSE_SECONDS = 0.5

# By API key: the request's name, and the first Kafka that takes it in the form in which we send it.
_NEEDED_SINCE = {
    0: ("Produce", "0.11"),
    1: ("Fetch", "0.11"),
    2: ("ListOffsets", "0.11"),
    3: ("Metadata", "0.11"),
    10: ("FindCoordinator", "0.11"),
    19: ("CreateTopics", "2.4"),
    22: ("InitProducerId", "2.5"),
    24: ("AddPartitionsToTxn", "0.11"),
    26: ("EndTxn", "0.11"),
    32: ("DescribeConfigs", "0.11"),
    65: ("DescribeTransactions", "3.0"),
}


class UnsupportedError(MatchstreamError):
    """The broker does not know a request."""


class Connections:
    """Each request has a connection to itself, so none waits for another. A server is a HOST:PORT."""

    def __init__(self, servers: tuple[str, ...], security: dict[str, Any], timeout: float) -> None:
        self._given, self._security, self._timeout = servers, security, timeout
        self._servers = list(servers)  # in the order in which they are asked, apart from failures
        self._informant: str | None = None  # the last to answer `ask_any`
        self._tokens: Tokens | None = security.get("sasl_oauth_token_provider")
        self._idle: dict[str, list[Any]] = defaultdict(list)
        self._failed: dict[str, int] = {}  # by server, until it answers again; later failures are higher
        self._failures = count(1)
        self._deadlines: dict[tuple[str, int], float] = {}  # in seconds, by server and API key
        self._throttled_until: dict[str, float] = {}  # by server, on the event loop's clock

    def learn(self, brokers: Iterable[str]) -> None:
        """From now on these may be asked too, in place of those learned before."""
        known = dict.fromkeys((*self._given, *brokers))
        self._servers = list(dict.fromkeys(each for each in (*self._servers, *known) if each in known))

    def rotate(self) -> None:
        """Ask another server first, since the last one asked may be out of date."""
        informant, self._informant = self._informant, None
        self._servers.sort(key=lambda server: server == informant)

    async def ask_any(self, request: Any, but: str | None = None) -> Any:
        """The answer of the first server that gives one. Those that have failed are asked last."""
        failure: Exception = KafkaConnectionError("no other server")
        for server in self._in_order():
            if server != but:
                try:
                    response = await self.ask(server, request)
                except (KafkaConnectionError, TimeoutError) as error:
                    if not isinstance(failure, TimeoutError):  # a slow server is worth waiting for
                        failure = error
                else:
                    self._informant = server
                    return response
        raise failure

    async def ask(self, server: str, request: Any) -> Any:
        """The answer of one server."""
        clock, kind = asyncio.get_running_loop().time, (server, request.API_KEY)
        if (throttled := self._throttled_until.get(server, 0) - clock()) > 0:
            await asyncio.sleep(throttled)  # over a quota, a broker is silent for as long as it said
        connection = self._reused(server)
        if connection is None and self._tokens is not None:
            await self._tokens.renew()  # outside the deadline, which is the broker's
        shortest = min(FIRST_DEADLINE_SECONDS, self._timeout / 4)
        began, deadline = clock(), max(shortest, self._deadlines.get(kind, 0))
        try:
            async with asyncio.timeout(deadline):
                response = await self._exchange(server, connection, request)
        except (NotImplementedError, IncompatibleBrokerVersion):
            name, version = _NEEDED_SINCE.get(request.API_KEY, (type(request).__name__, "3.0"))
            raise UnsupportedError(
                f"the broker at {server} lacks the request {name} as Kafka {version} and newer have it"
            ) from None
        except FAILURES as error:
            self.give_up(server)
            if isinstance(error, SaslAuthenticationFailed) and self._tokens is not None:
                self._tokens.discard()
            # Without their causes, whose frames may hold a login.
            if not isinstance(error, TimeoutError):
                raise KafkaConnectionError(server) from None
            self._deadlines[kind] = min(2 * deadline, self._timeout)
            raise TimeoutError(server) from None
        self._failed.pop(server, None)
        if milliseconds := getattr(response, "throttle_time_ms", 0):
            self._throttled_until[server] = clock() + milliseconds / 1000
        self._deadlines[kind] = min(max(_MARGIN * (clock() - began), deadline / 2), self._timeout)
        return response

    def give_up(self, server: str) -> None:
        """Ask this server last, and through a new connection."""
        self._failed[server] = next(self._failures)
        for connection in self._idle.pop(server, ()):
            internals.abort(connection)

    async def close(self) -> None:
        """Drop the connections. A later request makes new ones."""
        connections = [connection for idle in self._idle.values() for connection in idle]
        self._idle.clear()
        if connections:
            await asyncio.wait([connection.close() for connection in connections], timeout=_CLOSE_SECONDS)

    def _in_order(self) -> list[str]:
        return sorted(self._servers, key=lambda server: self._failed.get(server, 0))

    async def _exchange(self, server: str, connection: Any, request: Any) -> Any:
        connection = connection or await connect(server, self._security, self._timeout)
        try:
            response = await connection.send(request)
        except BaseException:
            internals.abort(connection)
            raise
        self._idle[server].append(connection)
        return response

    def _reused(self, server: str) -> Any:
        idle = self._idle[server]
        while idle:
            connection = idle.pop()
            if connection.connected():
                return connection
            internals.abort(connection)
        return None


async def connect(server: str, security: dict[str, Any], seconds: float) -> Any:
    """A connection that has logged in. No step on it takes longer than `seconds`."""
    host, _, port = server.rpartition(":")
    return await internals.create_conn(
        host.strip("[]"), int(port), client_id="matchstream", request_timeout_ms=seconds * 1000, **security
    )
