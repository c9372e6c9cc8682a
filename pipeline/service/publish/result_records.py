"""The records of the results topic, format 1. docs/publishing.md describes them for readers."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from json.encoder import encode_basestring_ascii as quoted
from typing import Any

import numpy as np
import pyarrow as pa

from consumers.decode.cells import spellings
from consumers.ids import Ids
from consumers.kafka.write.transactions import Record
from pipeline.results.columns import strings
from pipeline.service.difference import Rows
from pipeline.service.served import Pairs
from state.names import INTEGER
from state.vertices import VertexTable

FORMAT = 1
_MANIFEST_KEY = b'{"format":1,"manifest":true}'
PAIR_KEY_START = b'{"format":1,"pair":['
_ID = rb'(-?[0-9]+|"(?:[^"\\]|\\.)*+")'
_PAIR_VALUE = re.compile(rb'\{"format":1,"u":%b,"v":%b,"weight":' % (_ID, _ID))
_OF_ONE_PROCESS = ("result", "replays", "timestamp")  # keys of a summary that a restart changes
_DERIVED = ("objective", "cost", "lower_bound", "optimal")  # they follow from the problem, pairs and ratio
_FIXED = ("locked", "held", "refused_locks")  # left out at 0, so that ids from before these keys still hold
_OF_THE_CLOCK = ("as_of", "redated")  # in a summary or its `read`; they change with no new record
_ROWS_AT_ONCE = 16_384


def pair_records(pairs: Pairs, rows: Rows, bipartite: bool) -> Iterator[tuple[bytes, bytes]]:
    """The key and value of some pairs. Equal pairs give equal bytes, however they are numbered or turned."""
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        ends = [
            zip(
                spellings(pairs.names, end).to_pylist(),
                (pairs.names.kind[end] == INTEGER).tolist(),
                strict=True,
            )
            for end in (pairs.u[some], pairs.v[some])
        ]
        for left, right, weight, count in zip(
            *ends, pairs.weight[some].tolist(), pairs.count[some].tolist(), strict=True
        ):
            (u, u_is_integer), (v, v_is_integer) = (
                (left, right) if bipartite or left < right else (right, left)
            )
            u_text, v_text = quoted(u), quoted(v)
            key = f'{{"format":1,"pair":[{u_text},{v_text}]}}'
            ids = f'"u":{u if u_is_integer else u_text},"v":{v if v_is_integer else v_text}'
            yield key.encode(), f'{{"format":1,{ids},"weight":{weight!r},"count":{count}}}'.encode()


def key_of(value: bytes) -> bytes | None:
    """The key that goes with a pair's value, or None if it is no such value."""
    match = _PAIR_VALUE.match(value)
    if match is None:
        return None
    u, v = (end if end.startswith(b'"') else b'"%b"' % end for end in match.groups())
    return b"%b%b,%b]}" % (PAIR_KEY_START, u, v)


def manifest_of(value: bytes) -> dict[str, Any] | None:
    """The manifest that a value holds, or None if it is none."""
    try:
        manifest = json.loads(value)
    except (ValueError, RecursionError):
        return None
    complete = isinstance(manifest, dict) and manifest.keys() >= {"format", "id", "bipartite", "digest"}
    return manifest if complete and manifest["format"] == FORMAT else None


def digest_of(values: Iterable[bytes]) -> int:
    """Adds up over pairs, modulo 2**64, so a reader can keep it current record by record."""
    return sum(int.from_bytes(hashlib.sha256(value).digest()[:8]) for value in values) % 2**64


def result_id(digest: int, summary: dict[str, Any]) -> str:
    """The same for the same matching, bound and range, whichever process found them, and whenever."""
    ignored = {*_OF_ONE_PROCESS, *_DERIVED, *_OF_THE_CLOCK, *(key for key in _FIXED if not summary.get(key))}
    lasting = {key: value for key, value in summary.items() if key not in ignored}
    if "read" in lasting:
        lasting["read"] = {key: value for key, value in lasting["read"].items() if key not in _OF_THE_CLOCK}
    return hashlib.sha256(json.dumps([digest, lasting], sort_keys=True).encode()).hexdigest()[:32]


def manifest_record(identity: str, digest: int, summary: dict[str, Any], **facts: Any) -> Record:
    """The record that ends a result."""
    manifest = {"format": FORMAT, "id": identity, **facts, "digest": f"{digest:016x}", "summary": summary}
    return _MANIFEST_KEY, json.dumps(manifest, separators=(",", ":"), allow_nan=False).encode()


def pairs_of(values: Iterable[bytes], bipartite: bool) -> Pairs:
    """The matching that these pair records hold."""
    us, vs, weights, counts = [], [], [], []
    for value in values:
        pair = json.loads(value)
        us.append(pair["u"])
        vs.append(pair["v"])
        weights.append(pair["weight"])
        counts.append(pair["count"])
    table = VertexTable()
    u, v = table.number(_ids(us).column, 0), table.number(_ids(vs).column, int(bipartite))
    return Pairs(table.names, u, v, np.array(weights, np.float64), np.array(counts, np.int64))


def _ids(values: list[int | str]) -> Ids:
    is_string = np.array([isinstance(value, str) for value in values], np.bool_)
    if not is_string.any():
        return Ids.from_integers(np.array(values, np.int64))
    return Ids.from_text(strings([str(value) for value in values]).cast(pa.string()), is_string)
