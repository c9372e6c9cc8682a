"""Addresses of the form kafka://HOST:PORT[,HOST:PORT]/TOPIC."""

import re
from dataclasses import dataclass
from typing import Self

from consumers.errors import InputError

SCHEME = "kafka://"
_FORM = "kafka://HOST:PORT[,HOST:PORT]/TOPIC"
_SERVER = re.compile(r"(?:(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[0-9a-f:.]+\]):([0-9]{1,5})", re.ASCII)
_TOPIC = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)


@dataclass(frozen=True)
class Address:
    """A topic, and the servers through which its cluster is found."""

    servers: tuple[str, ...]  # HOST:PORT, sorted
    topic: str

    @classmethod
    def parse(cls, url: str) -> Self:
        """The address that `url` spells."""
        if "@" in url:  # not echoed: it may hold a password
            raise InputError(f"a Kafka address cannot hold a user or password; write {_FORM}")
        hosts, _, topic = url.removeprefix(SCHEME).partition("/")
        if not url.startswith(SCHEME) or not topic:
            raise InputError(f"{url!r} names no Kafka topic; write {_FORM}")
        servers = sorted(set(hosts.lower().split(",")))
        for server in servers:
            match = _SERVER.fullmatch(server)
            if not match or not 0 < int(match[1]) < 65536:
                raise InputError(f"{server!r} in {url!r} is not HOST:PORT; write {_FORM}")
        if not _TOPIC.fullmatch(topic):
            raise InputError(f"{topic!r} is no topic name: use up to 249 letters, digits, '.', '_' and '-'")
        return cls(tuple(servers), topic)

    def __str__(self) -> str:
        return f"{SCHEME}{','.join(self.servers)}/{self.topic}"


def without_servers(name: str) -> str:
    """A log's name with only the topics of its addresses."""
    return re.sub(f"{SCHEME}[^/]*", SCHEME, name)
