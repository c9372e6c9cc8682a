"""Respells a tombstone, whose key names a pair, as the JSON record that removes that pair."""

import json
from datetime import date
from typing import Any

from consumers.decode.columns import Columns, FieldPath
from consumers.decode.events import REMOVE
from consumers.decode.json_rows import lookup
from consumers.kafka.records.formats import Parsers, parse_single


def as_removal(
    key: bytes | None, timestamp: int, fields: Columns[FieldPath], parsers: Parsers | None
) -> bytes | None:
    """None unless the key holds both ids. Its time is the key's, or else the record's timestamp."""
    try:
        named = json.loads(key) if key and key.lstrip().startswith(b"[") else parse_single(key, parsers)
    except (ValueError, RecursionError):
        return None
    ids = named if isinstance(named, list) else [lookup(named, fields.u), lookup(named, fields.v)]
    if fields.op is None or len(ids) != 2 or not all(type(x) in (int, str) and x != "" for x in ids):
        return None
    values = {fields.op: REMOVE, fields.u: ids[0], fields.v: ids[1]}
    if fields.time is not None:
        time = lookup(named, fields.time)
        time = time.isoformat() if isinstance(time, date) else time
        values.setdefault(fields.time, time if isinstance(time, int | float | str) else timestamp / 1000)
    record: dict[str, Any] = {}
    for path, value in values.items():
        parent = record
        for name in path[:-1]:
            parent = parent.setdefault(name, {})
            if not isinstance(parent, dict):  # one field is named as the parent of another
                return None
        parent[path[-1]] = value
    return json.dumps(record).encode()
