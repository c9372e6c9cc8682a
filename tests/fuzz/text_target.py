"""Delimited text, SNAP, KONECT, DIMACS and JSON. One byte chooses the options; the rest is the file."""

import gzip
import json

from consumers.decode.options import ReadOptions
from tests.fuzz.reading import read_both_ways, read_file

MAX_BYTES = 400
INSTRUMENTED = ("consumers",)
_OPTIONS = [
    ReadOptions(),
    ReadOptions(header=False, delimiter=","),
    ReadOptions(header=True, decimal=","),
    ReadOptions(unweighted=True, delimiter="space"),
    ReadOptions(columns=("2", "1", "3"), capacity_column="4"),
    ReadOptions(columns=("a.id", "b", "w")),
    ReadOptions(time_column="t"),
    *(ReadOptions(input_format=form) for form in ("jsonl", "dimacs", "konect", "snap")),
]
_FILES = [
    (0, b'u,v,weight\r\n007,"b,""c""",1.5\r\n"x\ny",7,2e3\r\n'),
    (0, "sep=;\nfrom;to;weight;\né;b;1,5;\nc;d;1.234,5;\n".encode("cp1252")),
    (0, "a\tb\t1\n-9223372036854775808\tNA\t-2\n".encode("utf-16")),
    (0, b"# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n"),
    (0, b"% bip weighted\n% 2 2 2\n1 1 4 99\n2  1 .5\n"),
    (0, b"% sym dynamic\n1 2 +1 5\n3 4 1 6\n1 2 -1 7\n"),
    (0, b"c-\np tw 3 2\n1 2\n2 3\n"),
    (0, b"u,v,weight\na,b,1.0D+00\nu,v,weight\nc,d,2\nTotal,,3\n"),
    (0, b"4 2\n1 2 7\n3 4 5\n"),
    (0, b",0,1,2\n0,a,b,1\n1,c,d,2\n"),
    (0, b'"u" "v" "weight"\n"1" a b 1\n"2" c d 2\n'),
    (0, b"c note\np edge 3 2\ne 1 2 5\ne 2 3 1\n"),
    (0, b"p asn 4 2\nn 1\nn 2\na 1 3 5\na 2 4 1\n"),
    (0, b'{"u":1,"v":"b\\u00e9","weight":1.5}\n{"u":2,"v":"7","weight":-0}\n'),
    (0, b'{"u":1,"v":2,"weight":3}\n{"op":"remove","u":1}\n'),
    (0, b'[{"u":1,"v":2},\n {"u":"a","v":9007199254740993}]'),
    (0, gzip.compress(b"a|b|1\nc|d|2", mtime=0)),
    (1, b"a, b ,1\n# note\n\nc,d,inf\n"),
    (2, b"title\nu;v;w\na;b;1,5\n"),
    (3, b' a  "b c"\n d\te\n'),
    (4, b"1,2,3,4\n5,6,7,0\n"),
    (5, b'{"a":{"id":1},"b":2,"w":"3"}\n{"a":{"id":4},"b":5,"w":"6"}\n'),
    (6, b"u,v,weight,t\na,b,1,2026-03-01T09:30:00Z\nc,d,2,1772357400\n"),
]


def seeds():
    return [bytes([choice]) + content for choice, content in _FILES]


def check(data, folder):
    """Only InputError is raised, every way of reading agrees, and the edges survive a trip through JSON."""
    path = folder / "edges"
    path.write_bytes(data[1:])
    read = read_both_ways(path, _OPTIONS[sum(data[:1]) % len(_OPTIONS)])
    if read and read.edges:
        edges = [edge[:3] for edge in read.edges]
        path.write_text("".join(json.dumps({"u": u, "v": v, "weight": w}) + "\n" for u, v, w in edges))
        again = read_file(path, ReadOptions()).edges
        assert [(str(u), str(v), w) for u, v, w in again] == [(str(u), str(v), w) for u, v, w in edges]
    return bool(read and read.edges)
