"""The bulk reader of fields either gives up, or agrees with Python's parsers."""

import json
import random

import msgpack
import pytest

from consumers.kafka.client.chunk import binary_of
from consumers.kafka.records.fields import read_fields
from tests.support.fields import NAMED, SLOTS, agrees

NUMBERS = [0, 1, -1, -33, 127, 128, 255, -129, 40_000, -40_000, 2**31, -(2**31) - 1, 2**53 - 1]
FLOATS = [0.1, -2.5, 1e-7, 5e-324, 1.7976931348623157e308, 0.30000000000000004, 1e22]
ODD = [None, True, False, "", "a", "é", 'a"b', "\n", "x" * 40, [], {}, [1, [2, {"u": 3}]], {"id": 4}]
ODD += [2**63 - 1, -(2**63), 2**63, 2**53 + 1, float("nan"), float("inf"), *NUMBERS, *FLOATS]
ENCODERS = {
    "json": lambda record: json.dumps(record).encode(),
    "tight json": lambda record: json.dumps(record, ensure_ascii=False, separators=",:").encode(),
    "spread json": lambda record: json.dumps(record, indent="\t").encode() + b"\r\n",
    "map": msgpack.packb,
    "array": lambda record: msgpack.packb(list(record.values())),
}


def paths_of(name):
    return SLOTS if name == "array" else NAMED, "json" in name


def plain_record(rng):
    extra = {"list": [1.5, True, None, {"u": 'x"\\'}, []], "weigh": False}
    return {
        "u": rng.choice([*NUMBERS, 2**62]),
        "name": rng.choice(["ann", "", "b" * 300]),
        "weight": rng.choice([*NUMBERS, *FLOATS, rng.random(), None]),
        "car": {"id": rng.choice(["7", "c", None]), "u": 1},
    } | rng.choice([{}, extra])


@pytest.mark.parametrize("name", ENCODERS)
def test_plain_records_are_read_in_bulk(name):
    rng = random.Random(name)
    assert agrees([ENCODERS[name](plain_record(rng)) for _ in range(300)], *paths_of(name))


@pytest.mark.parametrize("name", ENCODERS)
def test_odd_and_damaged_records_are_never_misread(name):
    rng, outcomes = random.Random(name), []
    for _ in range(1500):
        record = plain_record(rng)
        record[rng.choice([*record, "other"])] = rng.choice(ODD)
        value = bytearray(ENCODERS[name](record))
        if rng.random() < 0.7:
            at = rng.randrange(len(value))
            new = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b'{}[]",:\\.-+eE0u ')])])
            value[at : rng.choice([at, at + 1, at + 1, len(value)])] = new
        outcomes.append(agrees([ENCODERS[name](plain_record(rng)), bytes(value)], *paths_of(name)))
    assert 150 < sum(outcomes) < 1350


@pytest.mark.parametrize(
    "value",
    [
        *(b'{"x":%s}' % text for text in b"01 1. .5 1e 1e+ - +1 1.e3 nul True fals [1,] [1} {,} NaN".split()),
        b'{"u":1,"u":2}',
        b'{"car":{"id":"a"},"car":null}',
        b'{"\\u0075":1}',
        b'{"car":[{"id":"a"}]}',
        b'{"x":"\\u12g4"}',
        b'{"x":"\\a"}',
        b'{"x":"\t"}',
        b'{"u":"\xff"}',
        b'{"u":9223372036854775808}',
        b'{"x":%s}' % (b"1" * 5000),
        b'{"x":%s}' % (b"[" * 5000 + b"]" * 5000),
        b'{"u":1}{"u":2}',
        b'{"u":1,}',
        b"null",
        b"",
    ],
    ids=lambda value: repr(value[:30]),
)
def test_json_that_is_left_to_the_full_parser(value):
    assert read_fields(binary_of([value]), NAMED, True) is None


def test_single_precision_and_a_prefix():
    assert agrees([msgpack.packb({"weight": w}, use_single_float=True) for w in (0.1, -3.5, 2)], NAMED, False)
    values = binary_of([b"skipped", b'\0\0{"u":1}', b"\0\0{}"])[1:]
    assert read_fields(values, [("u",)], True, 2)["u",].to_pylist() == [1, None]
