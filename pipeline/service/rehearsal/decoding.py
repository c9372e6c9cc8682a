"""Rehearses the way from a broker's bytes to batches."""

import json
from itertools import product

import msgpack
import numpy as np

from consumers.batch import Batch
from consumers.decode.options import ReadOptions
from consumers.ids import Ids
from consumers.kafka.client import internals
from consumers.kafka.client.split import Fetch
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.records.schemas import columns_kernel
from consumers.kafka.write.encode import ENCODERS

_PLAIN, _GZIP = 0, 1


def read_topics() -> None:
    """Split and decode records of each format, with keys and headers, compressed and not."""
    rows = [{"u": "a", "v": "b", "weight": 1.5}, {"u": "c", "v": "d", "weight": 2.5}]
    formats = [[json.dumps(row).encode() for row in rows], [msgpack.packb(row) for row in rows]]
    for ids in (Ids.of(["a", "b"]), Ids.from_integers(np.arange(2))):
        formats += [encode(Batch(ids, ids, np.ones(2), 0), True) for encode in ENCODERS.values()]
    for values, codec in product(formats, (_PLAIN, _GZIP)):
        builder = internals.DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**20)
        for offset, value in enumerate(values):
            builder.append(offset, None, b"key", value, [("name", b"value")])
        decoder = RecordDecoder(choose_layout(values, ReadOptions(), "")[0], ReadOptions())
        for chunk in Fetch(bytes(builder.build()), (), 0, len(values), "").chunks(len(values)):
            decoder.decode(chunk, "", stamped=True)


def read_schemas() -> None:
    """Walk no records of Avro and Protobuf. A parser would need its library, which may come only later."""
    data = np.frombuffer(b"", np.uint8)
    row, table, found = (np.zeros((0,) * dimensions, np.int64) for dimensions in (1, 2, 3))
    columns_kernel.walk_avro(data, table, table, row, found)
    columns_kernel.walk_protobuf(data, table, table, table, table, row, found)
    columns_kernel.read_unscaled(data, row, row, row)


def digest_batches() -> None:
    """A column of ids may be read-only or not, and each mix takes a kernel of its own."""
    keys = np.ones(1, np.int64)
    for u, v in product((Ids(keys), Ids.from_integers(keys)), repeat=2):
        Batch(u, v, np.ones(1), 0)
