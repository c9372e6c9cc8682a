"""Who may ask the service over HTTP: the bearer token, and the defence against DNS rebinding."""

import hashlib
import hmac
import ipaddress
import re

from aiohttp import web

_HOST_HEADER = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:]+))(?::[0-9]*)?")


class Access:
    """With a token, it alone decides. Without one, a service on loopback answers only to local names."""

    def __init__(self, token: str | None, host: str) -> None:
        self._digest = _digest(token) if token else None
        self._local_names = {"localhost", host.lower()}
        self.loopback = True  # until the bound addresses are known

    @property
    def unguarded(self) -> bool:
        """Whether other machines may read everything."""
        return not self.loopback and self._digest is None

    def lacks_token(self, request: web.Request) -> bool:
        """Whether a token is set, and the request does not bear it."""
        if self._digest is None:
            return False
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(_digest(given.strip()), self._digest)
        return not (matches and scheme.lower() == "bearer")

    def names_foreign_host(self, request: web.Request) -> bool:
        """Whether this may be a web page that has pointed its own name at this machine."""
        header = request.headers.get("Host")
        if self._digest is not None or not self.loopback or header is None:
            return False
        found = _HOST_HEADER.fullmatch(header.lower())
        if not found:
            return True
        host = found["ipv6"] or found["name"]
        try:
            return not ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host not in self._local_names


def _digest(token: str) -> bytes:
    """Of one length, so that the comparison's time does not tell the token's."""
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()
