"""The HTTP server behind --listen. It serves whatever routes it is given."""

import ipaddress
import logging
import os
import re
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Middleware
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from consumers.errors import InputError, MatchstreamError

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:/\[\]]*)):)?(?P<port>[0-9]{1,5})")

# aiohttp logs a traceback for each malformed request, which would reach stderr if no handler took it.
_logger = logging.getLogger("matchstream.http")
_logger.addHandler(logging.NullHandler())


class Bound(NamedTuple):
    """Where a server listens."""

    url: str  # with the port chosen, if the address asks for port 0
    loopback: bool  # whether only this machine can connect


def parse_address(address: str) -> tuple[str, int]:
    """The host and port of HOST:PORT, [IPV6]:PORT or PORT. No host means loopback."""
    found = _ADDRESS.fullmatch(address)
    if not found or int(found["port"]) > 65535:
        raise InputError(f"--listen must be PORT or HOST:PORT, with a port up to 65535, not {address!r}")
    return found["ipv6"] or found["host"] or LOOPBACK, int(found["port"])


def metrics_route(registry: CollectorRegistry) -> web.RouteDef:
    """GET /metrics, in the format that the scraper asks for."""

    async def scrape(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    return web.get("/metrics", scrape)


@asynccontextmanager
async def listening(
    address: str, routes: Iterable[web.RouteDef], middlewares: Iterable[Middleware] = ()
) -> AsyncIterator[Bound]:
    """Serve the routes."""
    host, port = parse_address(address)
    application = web.Application(middlewares=middlewares)
    application.add_routes(routes)
    runner = web.AppRunner(application, access_log=None, logger=_logger, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except UnicodeError as error:
            raise InputError(f"--listen {address}: {host!r} is not a host name") from error
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise MatchstreamError(
                f"cannot listen on {host}:{port}: {cause}. Give --listen another address, or port 0"
            ) from error
        host, port = runner.addresses[0][:2]
        yield Bound(
            f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}",
            all(ipaddress.ip_address(bound[0]).is_loopback for bound in runner.addresses),
        )
    finally:
        await runner.cleanup()
