"""Checks of one option's value. Each takes the flag and the value, and returns the value to use."""

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence, Set
from pathlib import Path
from typing import Any

from consumers.decode.options import MAX_AS_OF, Bound, milliseconds
from consumers.decode.time_format import check_time_format
from consumers.errors import InputError
from consumers.kafka.options import CLIENT_SECRET_VARIABLE, REGISTRY_LOGIN_VARIABLE
from consumers.limits import MAX_CAPACITY
from pipeline.requests import AUTO, LOCAL, ClusterOptions

Check = Callable[[str, Any], Any]

_WEB_URL = re.compile(
    r"https?://(?:(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[0-9a-f:.]+\])(?::([0-9]{1,5}))?(?:/[\w.~%:/-]*)?",
    re.ASCII | re.IGNORECASE,
)
_EXTENSION = re.compile(r"(?!auth=)([A-Za-z]+)=([!-~][ -~]*)")  # as RFC 7628 allows


def must_be(wanted: str, holds: Callable[[Any], object]) -> Check:
    """A check that says in these words what it wants."""

    def check(flag: str, value: Any) -> Any:
        if not holds(value):
            raise InputError(f"{flag} must be {wanted}, not {value!r:.80}")
        return value

    return check


def between(least: int, most: int) -> Check:
    """Both ends are allowed."""
    return must_be(f"from {least} to {most}", lambda value: least <= value <= most)


positive = must_be("at least 1", lambda value: value >= 1)
capacity = between(0, MAX_CAPACITY)
finite = must_be("a finite number", math.isfinite)
amount = must_be("a finite number, 0 or more", lambda value: 0 <= value < math.inf)
timeout = must_be("a positive number of seconds", lambda value: 0 < value < math.inf)


def path(flag: str, value: str | os.PathLike[str]) -> Path:
    """Absolute, since the working folder may change while a job runs. An empty one would mean it."""
    if not value:
        raise InputError(f"{flag} is empty: give it a path")
    return Path(os.path.expanduser(value)).absolute()  # noqa: PTH111 (Path's raises for an unknown user)


def capacities(flag: str, value: object) -> object:
    """A path, or else the rows of the data, which may be readable only once."""
    if isinstance(value, str):
        return path(flag, value)
    from consumers.arrays.capacities import read_table

    return read_table(value)


def pairs(flag: str, value: object) -> object:
    """A path, or else any source of edges in memory."""
    if isinstance(value, str):
        return path(flag, value)
    return list(value) if isinstance(value, Set) else value


def place(flag: str, value: str) -> str:
    """A path or a URL, which Path would mangle."""
    return os.path.expanduser(value)  # noqa: PTH111


def duration(flag: str, value: str) -> str:
    """Kept as typed, as results and snapshots record it."""
    milliseconds(value, flag)
    return value


def seconds(flag: str, value: str) -> float:
    """Of a duration."""
    return milliseconds(value, flag) / 1000


def seconds_or_forever(flag: str, value: str) -> float:
    """Infinite for ever."""
    return math.inf if value == "forever" else seconds(flag, value)


def time_format(flag: str, value: str) -> str:
    """In strptime's terms."""
    check_time_format(value)
    return value


def bound(flag: str, value: str) -> str:
    """One end of a range, kept as typed."""
    Bound.parse(flag, value)
    return value


def moment(flag: str, value: str | float) -> float:
    """In Unix seconds."""
    from consumers.decode.times import iso_time

    try:
        found = float(value)
    except ValueError:
        found = math.nan if (time := iso_time(str(value))) is None else time / 1000
    if not abs(found) <= MAX_AS_OF:
        raise InputError(
            f"{flag} takes a time such as 2026-03-01T09:30:00Z, or Unix seconds; not {value!r:.80}"
        )
    return round(found, 3)


def columns(flag: str, value: str | Sequence[str | int]) -> tuple[str, ...]:
    """Two or three names or positions."""
    names = tuple(map(str.strip, value.split(",")) if isinstance(value, str) else map(str, value))
    if len(names) not in (2, 3) or "" in names:
        raise InputError(f"{flag} must be U,V or U,V,W (names, or positions from 1), not {value!r}")
    return names


def column(flag: str, value: str | int) -> str:
    """One name or position."""
    if value == "":
        raise InputError(f"{flag} is empty: give it a column")
    return str(value)


def features(flag: str, value: str | Sequence[str | int]) -> tuple[str, ...]:
    """One or more names or positions, each once."""
    names = tuple(map(str.strip, value.split(",")) if isinstance(value, str) else map(str, value))
    if not names or "" in names:
        raise InputError(f"{flag} must be one or more columns with commas between them, not {value!r:.80}")
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"{flag} names {name!r:.80} twice")
    return names


def values(flag: str, value: str | Sequence[str | int]) -> tuple[str, ...]:
    """One or more values of a column."""
    words = tuple(map(str.strip, value.split(",") if isinstance(value, str) else map(str, value)))
    if not words or "" in words:
        raise InputError(f"{flag} must be one or more values with commas between them, not {value!r}")
    return words


def edge_capacity(flag: str, value: str | int) -> tuple[int | str, str | None]:
    """Problem.edge_capacity, and the column that holds it, if any."""
    text = str(value).strip()
    if text == "unlimited":
        return text, None
    if re.fullmatch(r"[+-]?[0-9]{1,100}", text):
        return between(1, MAX_CAPACITY)(flag, int(text)), None
    column = text.removeprefix("column:")
    if not column or re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        raise InputError(f"{flag} must be a whole number, a column or 'unlimited', not {text!r}")
    return "column", column


def uniform_edge_capacity(flag: str, value: str | int) -> tuple[int | str, str | None]:
    """As `edge_capacity`, where pairs have no records, and so no column."""
    if not re.fullmatch(r"unlimited|[+-]?[0-9]{1,100}", str(value).strip()):
        raise InputError(f"{flag} must be a whole number or 'unlimited', not {value!r:.80}")
    return edge_capacity(flag, value)


def ray_address(flag: str, value: str) -> str:
    """A cluster that this machine can start, or is a node of."""
    if value not in (LOCAL, AUTO) and ClusterOptions(value).head is None:
        raise InputError(
            f"{flag} takes {LOCAL}, {AUTO} or the head's HOST:PORT, not {value!r:.80}. "
            "To use a remote cluster, run matchstream on one of its nodes, as a Ray job does"
        )
    return value


def registry_url(flag: str, value: str) -> str:
    """The address of a schema registry."""
    return _web_url(flag, value, f"A login goes in {REGISTRY_LOGIN_VARIABLE} or --schema-registry-login-file")


def token_url(flag: str, value: str) -> str:
    """The address of an OAuth token endpoint."""
    return _web_url(flag, value, f"The secret goes in {CLIENT_SECRET_VARIABLE} or --oauth-client-secret-file")


def printable(value: str) -> bool:
    """Whether there is some text, and all of it can be shown."""
    return bool(value) and value.isprintable()


def extensions(flag: str, value: str) -> tuple[tuple[str, str], ...]:
    """SASL extensions, as names and values."""
    found = [_EXTENSION.fullmatch(each.strip()) for each in value.split(",")]
    pairs = {each[1]: each[2] for each in found if each}
    if len(pairs) < len(found):
        raise InputError(f"{flag} must be NAME=VALUE,... with distinct names of letters, other than 'auth'")
    return tuple(pairs.items())


def _web_url(flag: str, value: str, advice: str) -> str:
    """A wrong one is not echoed, since it may hold a password."""
    if not (found := _WEB_URL.fullmatch(value)) or int(found[1] or 0) > 65535:
        raise InputError(f"{flag} must be http[s]://HOST[:PORT][/PATH]. {advice}")
    return value
