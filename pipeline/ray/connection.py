"""Starts or joins a Ray cluster. Only this touches Ray's private parts."""

import logging
import os
import socket
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import ray
from ray._private import node, ray_constants

from consumers.errors import MatchstreamError
from pipeline.requests import LOCAL, ClusterOptions

_CONNECT_SECONDS = 10


@contextmanager
def confined() -> Iterator[None]:
    """Ray nodes that start within this listen on loopback alone, and contact nothing outside.

    Ray otherwise trades a loopback address for the machine's own. And with no dashboard and no usage
    statistics, it still starts the dashboard's process, which asks cloud metadata services where it is.
    """
    with (
        _variables(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0"),
        _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
        _replaced(node.Node, "start_api_server", lambda *_, **__: None),
    ):
        yield


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """If a release of Ray lacks the name, this fails before anything has started."""
    earlier = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, earlier)


@contextmanager
def _variables(**values: str) -> Iterator[None]:
    earlier = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(earlier)


class _Connection:
    """Ray allows a process one connection, so runs share it. One that the host program made is left open."""

    def __init__(self) -> None:
        self._users: set[object] = set()
        self._ours = False
        # Puts calls in order. And Linux ends a local cluster with the thread that started it.
        self._thread = ThreadPoolExecutor(1, "matchstream-ray")

    def join(self, user: object, options: ClusterOptions) -> Future[None]:
        """Each call needs its `leave`, even if it fails."""
        return self._thread.submit(self._join, user, options)

    def leave(self, user: object) -> Future[None]:
        """The last user to leave disconnects, which stops a local cluster."""
        return self._thread.submit(self._leave, user)

    def _join(self, user: object, options: ClusterOptions) -> None:
        self._users.add(user)
        if not ray.is_initialized():
            self._ours = True
            _connect(options)

    def _leave(self, user: object) -> None:
        self._users.discard(user)
        if self._ours and not self._users:
            self._ours = False
            ray.shutdown()


CONNECTION = _Connection()


def _connect(options: ClusterOptions) -> None:
    init = partial(ray.init, options.ray, log_to_driver=False, logging_level=logging.ERROR)
    try:
        if options.head:  # Ray itself would keep trying for minutes
            socket.create_connection(options.head, _CONNECT_SECONDS).close()
        # That handler would print a stack on SIGTERM, which is an orderly stop here.
        with _replaced(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True):
            if options.ray == LOCAL:
                with confined():
                    init(num_cpus=options.ray_workers, include_dashboard=False)
            else:
                init()
    except Exception as error:
        doing = "start Ray" if options.ray == LOCAL else f"join the Ray cluster at {options.ray}"
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        raise MatchstreamError(f"cannot {doing}: {cause}") from error
