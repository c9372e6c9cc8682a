"""A chunk that is decoded at once gives the batch that its records give without the kernels."""

import json
import random

import msgpack
import pytest

from consumers.decode.options import ReadOptions
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records import decode
from consumers.kafka.records.layout import choose_layout
from tests.support.topics import rows_of

ENCODERS = {
    "json": lambda record: json.dumps(record).encode(),
    "framed json": lambda record: b"\0\0\0\0\7" + json.dumps(record).encode(),
    "map": msgpack.packb,
    "array": lambda record: msgpack.packb(list(record.values())),
}
OPTIONS = [
    ReadOptions(),
    ReadOptions(unweighted=True),
    ReadOptions(capacity_column="capacity", repeats="latest"),
    ReadOptions(columns=("v", "u", "weight"), time_column="t"),
]
ODD = [None, "", "7", "x", 2.0, 2.5, -1, True, 1e300, 2**63, [1]]


def outcome(batches):
    def stamps(each):
        return list(zip(each.time.tolist(), each.sequence.tolist(), strict=True))

    removals = [each.removals for each in batches if each.removals]
    return (
        rows_of(batches),
        [stamp for batch in batches for stamp in stamps(batch.stamps)],
        [bad for batch in batches for bad in batch.bad],
        [(each.kind.tolist(), each.u.to_list(), each.v.to_list(), stamps(each.stamps)) for each in removals],
        batches[-1].position,
    )


@pytest.mark.parametrize("name", ENCODERS)
def test_the_batch_is_the_same_either_way(name, monkeypatch):
    rng, in_bulk, taken = random.Random(name), decode.decode_in_bulk, []

    def noted(*arguments):
        taken.append(in_bulk(*arguments))
        return taken[-1]

    for _ in range(120):
        records = [
            {"u": at, "v": f"v{at}", "weight": rng.choice([3, rng.random()]), "capacity": 2, "t": 10**9 + at}
            for at in range(4)
        ]
        options = rng.choice(OPTIONS)
        layout, _ = choose_layout(list(map(ENCODERS[name], records)), options, "t")
        for record in rng.choice([[], records, records[-1:]]):
            record.update(rng.choice([{"op": "remove", "v": None}, {rng.choice([*record]): rng.choice(ODD)}]))
        chunk = Chunk.of(9, list(map(ENCODERS[name], records)), [1, 3, 4, 7], [5, 6, 7, 8])
        outcomes = []
        for way in (noted, lambda *_: None):
            monkeypatch.setattr(decode, "decode_in_bulk", way)
            outcomes.append(outcome(decode.RecordDecoder(layout, options).decode(chunk, "t", True)))
        assert outcomes[0] == outcomes[1]
    assert sum(batch is not None for batch in taken) > 30


@pytest.mark.parametrize("name", ENCODERS)
def test_a_late_weight_is_not_dropped(name):
    values = list(map(ENCODERS[name], [{"u": 1, "v": 2}, {"u": 3, "v": 4, "weight": 5}]))
    layout, _ = choose_layout(values[:1], ReadOptions(), "t")
    [batch] = decode.RecordDecoder(layout, ReadOptions()).decode(Chunk.of(2, values), "t")
    assert rows_of([batch]) == [(1, 2, 1.0)]
    assert "it has a weight" in batch.bad[0].cause
