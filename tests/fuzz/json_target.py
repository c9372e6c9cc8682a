"""JSON documents, and lists within records. One byte chooses the options; the rest is the file."""

import json

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.json_stream import parse, runs_of
from consumers.files.text import TextFile
from tests.fuzz.reading import read_both_ways

MAX_BYTES = 300
INSTRUMENTED = ("consumers",)
_OPTIONS = [
    ReadOptions(input_format="jsonl"),
    ReadOptions(input_format="jsonl", columns=("c.d", "r", "c.w")),
    ReadOptions(input_format="jsonl", columns=("key", "subkey", "value")),
    ReadOptions(input_format="jsonl", columns=("index", "v"), time_column="t"),
]
_FILES = [
    (0, b'{"u":{"0":"a","1":"b"},"v":{"0":"x","1":"y"},"weight":{"0":1.5,"1":2}}'),
    (0, b'{"0":{"u":"a","v":1},\n "1":{"u":"b\\"","v":2}}'),
    (0, b'{"columns":["u","v","w"],"index":[0,1],"data":[["a","x",1],["b","y",2]]}'),
    (0, b'{"schema":{"primaryKey":["index"]},"data":[{"index":0,"u":1,"v":2}]}'),
    (0, b'{"multigraph":true,"nodes":[{"id":1}],"links":[{"source":1,"target":2,"key":0}]}'),
    (0, b'{"u":[1,2],"v":["x","y"]}'),
    (0, b'[["from","to","cost"],\n ["a","b",1e3]]'),
    (0, b'["a","b",1]\n["c","d",2]\n'),
    (0, b'{\n "u":1,"v":2\n}\n{\n "u":3,"v":4\n}'),
    (1, b'{"r":"x","c":[{"d":1,"w":2},{"d":"b","w":3}]}\n{"op":"remove","r":"x","c":[]}\n'),
    (2, b'{"ann":{"x":4,"y":null},"bob":[1,2]}'),
    (3, b'{"columns":["v","t"],"index":["a","b"],"data":[[1,"13/03/26"],[2,"1 Mar 2026"]]}'),
]


def seeds():
    return [bytes([choice]) + content for choice, content in _FILES]


def _check_members(path, content):
    """An array is cut into the members that Python's parser finds, and refused if that refuses it."""
    try:
        exact = repr(json.loads(content))
    except (ValueError, RecursionError):
        exact = None
    try:
        file = TextFile(path, len(content), "utf-8")
        found = repr([x for run in runs_of(file) for x in parse(file, run.values(), run.lines, "array")])
    except InputError:
        found = None
    assert found == exact


def check(data, folder):
    """Only InputError is raised, and every way of reading agrees."""
    path, content = folder / "edges", data[1:]
    path.write_bytes(content)
    if content.startswith(b"[") and content.isascii() and b"\0" not in content:
        _check_members(path, content)
    read = read_both_ways(path, _OPTIONS[sum(data[:1]) % len(_OPTIONS)])
    return bool(read and read.edges)
