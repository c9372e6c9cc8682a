"""Change streams: each line is a key, a tab and a value, which is empty for a tombstone."""

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from tests.support.changes import FORMS, HISTORY, encoded, envelope, offer, written
from tests.support.events import events_of

MAX_BYTES = 3000
INSTRUMENTED = ("consumers",)
_OPTIONS = [
    ReadOptions(),
    ReadOptions(unweighted=True),
    ReadOptions(time_column="ts_ms"),
    ReadOptions(columns=("key", "rider", "fare"), op_column="type", remove_when=("gone",)),
]


def _seed(options, records):
    return bytes([options]) + b"\n".join(encoded(key) + b"\t" + (encoded(x) or b"") for key, x in records)


def seeds():
    row = offer(0, 7, {"scale": 1, "value": "Xw=="})
    return [
        *(_seed(0, written(HISTORY[-2:], form)) for form in FORMS),
        _seed(1, written(HISTORY[-3:], "envelope")),
        _seed(2, [({"id": 1}, envelope(row, row | {"rider": 8}, ts_ms=2 * 10**12))]),
        _seed(3, [(b"ann", {"rider": "x", "fare": 2, "type": kind}) for kind in ("made", "gone")]),
    ]


def _outcome(decoder, records, size):
    batches = []
    try:
        for start in range(0, len(records), size):
            keys, values = zip(*records[start : start + size], strict=True)
            rows = range(start, start + len(keys))
            batches += decoder.decode(Chunk.of(rows.stop, values, rows, rows, keys), "topic", True)
    except InputError:
        return None
    return sorted(map(repr, events_of(batches))), sum(batch.skipped for batch in batches)


def check(data, folder):
    """Records stop the run, or decode alike: together, apart, and without the bulk path."""
    options = _OPTIONS[sum(data[:1]) % len(_OPTIONS)]
    lines = (line.partition(b"\t") for line in data[1:].split(b"\n"))
    records = [(key, value or None) for key, _, value in lines]
    keys, values = zip(*records, strict=True)
    try:
        layout, _ = choose_layout(values, options, "topic", keys=keys)
    except InputError:
        return False
    decoder = RecordDecoder(layout, options)
    together = _outcome(decoder, records, len(records))
    assert together == _outcome(decoder, records, 1)
    if layout.stream:
        decoder._changes.in_bulk = lambda *_: None
        assert together == _outcome(decoder, records, len(records))
    return bool(together and together[0] and not together[1])
