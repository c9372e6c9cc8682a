"""Kafka record values: packed ones above all, and the other encodings that may lie between them."""

from pathlib import Path

import msgpack
import numpy as np

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.records.packed import MAGIC, VERSION, pack
from tests.support.fields import NAMED, SLOTS, agrees
from tests.support.reading import unpack

MAX_BYTES = 500
INSTRUMENTED = ("consumers",)
_BETWEEN = b"\xc1\xc1"  # separates records; msgpack never uses this byte as a tag
_OPTIONS = [ReadOptions(), ReadOptions(unweighted=True), ReadOptions(capacity_column="capacity")]


def _record(**columns):
    return MAGIC + bytes([VERSION]) + msgpack.packb({"count": 2, **columns})


def seeds():
    numbers = {
        kind: {kind: np.array([1, 7], kind).tobytes()} for kind in ("int32", "int64", "float32", "float64")
    }
    text = {"text": "é7".encode(), "lengths": np.array([2, 1], "<u4").tobytes()}
    plain = _record(u=numbers["int32"], v=numbers["int64"], weight=numbers["float64"])
    return [
        b"\0" + (Path(__file__).parents[1] / "fixtures" / "packed-record-v1.bin").read_bytes(),
        b"\0" + plain + _BETWEEN + plain,
        b"\0" + _record(u=text, v=numbers["float64"], weight=numbers["int64"]),
        b"\1" + _record(u=text, v=text | {"quoted": b"\1\0"}),
        b"\2" + _record(u=text, v=text, weight=numbers["float32"], capacity=numbers["int32"]),
        b"\0" + _BETWEEN.join([msgpack.packb([1, "a", 2.5]), msgpack.packb([2, "b", 1.0]), plain]),
        b"\0" + _BETWEEN.join(msgpack.packb({"u": u, "v": 2, "weight": 3}) for u in (1, 300)),
        b'\0{"u":-1,"v":"a","weight":2.5e-3,"car":{"id":null,"x":[true,false,"\\u00e9\\n",{}]}}',
        b"\0" + msgpack.packb({"u": -300, "v": "a", "weight": 0.5, "car": {"id": None, "x": [True, {}]}}),
        b"\0" + _BETWEEN.join([b'{"u":1,"v":"a","weight":2}', b'{"u":2,"v":"b","weight":0.5}']),
    ]


def _decoded(decoder, values):
    count = len(values)
    return decoder.decode(Chunk.of(count, values, list(range(count)), [0] * count), "topic")


def check(data, folder):
    """Decoding never raises, does not depend on the batch, and gives edges that survive packing."""
    options, values = _OPTIONS[sum(data[:1]) % len(_OPTIONS)], data[1:].split(_BETWEEN)
    try:
        layout, traits = choose_layout(values, options, "topic")
    except InputError:
        return False
    for paths, is_json in ((NAMED, True), (NAMED, False), (SLOTS, False)):
        agrees(values, paths, is_json)
    decoder = RecordDecoder(layout, options)
    batches = _decoded(decoder, values)
    together = unpack(batches)
    apart = unpack(batch for value in values for batch in _decoded(decoder, [value]))
    assert (together.edges, together.tally) == (apart.edges, apart.tally)
    assert all(message.isprintable() for message in together.bad)
    if records := [record for batch in batches if len(batch) for record in pack(batch, traits.weighted)]:
        again = RecordDecoder(choose_layout(records, options, "topic")[0], options)
        assert unpack(_decoded(again, records)).edges == together.edges
    return bool(together.edges)
