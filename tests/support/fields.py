"""Compares the bulk reader of fields with Python's parsers."""

from consumers.decode.json_rows import lookup, parse_record
from consumers.kafka.client.chunk import binary_of
from consumers.kafka.records.fields import read_fields
from consumers.kafka.records.packed import parse_msgpack

NAMED = [("u",), ("weight",), ("car", "id"), ("absent",)]
SLOTS = [(0,), (1,), (2,), (9,)]


def agrees(values, paths, is_json):
    """Whether the bulk reader answers. If it does, every record must parse, and hold what it found."""
    columns = read_fields(binary_of(values), paths, is_json)
    if columns is None:
        return False
    for row, record in enumerate(map(parse_record if is_json else parse_msgpack, values)):
        assert isinstance(record, list if paths is SLOTS else dict)
        for path in paths:
            expected = next(iter(record[path[0] :]), None) if paths is SLOTS else lookup(record, path)
            found = columns[path][row].as_py()
            assert found == expected or (found != found and expected != expected)
            assert type(found) is type(expected) or (type(found), type(expected)) == (float, int)
    return True
