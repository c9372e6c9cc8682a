"""A table's history as Debezium and Kafka Connect write it, and the plain dict that it leaves."""

import base64
import json
from decimal import Decimal

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
FORMS = ("envelope", "wrapped envelope", "flattened", "wrapped flattened", "op")


def offer(driver, rider, fare, **more):
    return {"driver": driver, "rider": rider, "fare": fare, **more}


# The best matching weighs 7. It would weigh 9 with the deleted offer, and 10 with the moved one.
HISTORY = [
    (None, offer("ann", "x", 9)),
    (None, offer("ann", "y", 1)),
    (None, offer("bob", "z", 6)),
    (offer("ann", "y", 1), offer("ann", "y", 4)),
    (offer("bob", "z", 6), offer("bob", "x", 3)),
    (offer("ann", "x", 9), None),
]


def op_of(before, after):
    return "c" if before is None else "d" if after is None else "u"


def envelope(before, after, op=None, **more):
    source = {"connector": "postgresql", "table": "offers"}
    return {"before": before, "after": after, "source": source, "op": op or op_of(before, after), **more}


def unscaled(number):
    whole = int(Decimal(str(number)) * 100)
    return whole.to_bytes(whole.bit_length() // 8 + 1, signed=True)


def coded(row):
    return row and row | {"fare": base64.b64encode(unscaled(row["fare"])).decode()}


def struct(**fields):
    return {"type": "struct", "fields": [schema | {"field": name} for name, schema in fields.items()]}


ROW = struct(driver={"type": "string"}, rider={"type": "string"}, fare=DECIMAL)


def wrapped(payload, schema=ROW):
    return {"schema": schema, "payload": payload}


def key_of(row):
    return {"driver": row["driver"], "rider": row["rider"]}


def written(history, form):
    """(key, value) for each record. A flattened row is keyed by its pair, so it moves in two steps."""
    records = []
    for before, after in history:
        if "envelope" in form:
            value = envelope(before, after)
            if "wrapped" in form:
                value = wrapped(envelope(coded(before), coded(after)), struct(before=ROW, after=ROW))
            records += [({"id": 1}, value), *[({"id": 1}, None)] * (after is None)]
            continue
        ends = before is not None and (after is None or key_of(before) != key_of(after))
        for row, gone in [(before, True)] * ends + [(after, False)] * (after is not None):
            mark = {"__op": "d" if gone else "u"} if form == "op" else {"__deleted": str(gone).lower()}
            value = {"__lsn": 5, "__source_ts_ms": 8} | row | mark
            key = wrapped(key_of(row)) if "wrapped" in form else key_of(row)
            records += [(key, wrapped(coded(value)) if "wrapped" in form else value), *[(key, None)] * gone]
    return records


def encoded(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


def write_lines(path, values):
    path.write_bytes(b"".join(json.dumps(value).encode() + b"\n" for value in values))
    return path
