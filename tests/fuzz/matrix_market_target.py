"""Matrix Market files. The first byte chooses a banner, or leaves it to the rest."""

import itertools

from consumers.decode.options import ReadOptions
from tests.fuzz.reading import read_both_ways

MAX_BYTES = 300
INSTRUMENTED = ("consumers",)
_KINDS = list(
    itertools.product(
        ("coordinate", "array"), ("real", "integer", "pattern"), ("general", "symmetric", "skew-symmetric")
    )
)
_BANNERS = [*(f"%%MatrixMarket matrix {' '.join(kind)}\n".encode() for kind in _KINDS), b""]


def seeds():
    bodies = {
        0: b"% note\n2 3 2\n1 3 1.5\n2 1 -2e1\n",
        1: b"3 3 2\r\n2 1 4\r\n3 3 1\r\n",
        5: b"3 3 1\n\n 3\t1 7\n",
        6: b"2 2 1\n1 2\n",
        9: b"2 2\n1\n0\n3\n4\n",
        10: b"2 2\n1\n2\n3\n",
        11: b"3 3\n1\n2\n3\n",
        18: _BANNERS[0] + b"1 1 1\n1 1 1",
    }
    return [bytes([choice]) + body for choice, body in bodies.items()]


def _naive_edges(layout, field, symmetry, body):
    """The edges of an ASCII body that has no bad entry."""
    lines = [line.split() for line in body.splitlines() if line.strip() and line.split()[0][:1] != b"%"]
    (height, width, *count), entries = map(int, lines[0]), lines[1:]
    if layout == "coordinate":
        assert count == [len(entries)]
        cells = [(int(row[0]), int(row[1]), 1.0 if field == "pattern" else float(row[2])) for row in entries]
    else:
        below = {"general": -width, "symmetric": 0, "skew-symmetric": 1}[symmetry]
        places = (
            (i + 1, j + 1) for j in range(width if entries else 0) for i in range(max(j + below, 0), height)
        )
        cells = [(*place, float(row[0])) for place, row in zip(places, entries, strict=True) if float(row[0])]
    assert all(1 <= i <= height and 1 <= j <= width for i, j, _ in cells)
    return cells + [(j, i, -value) for i, j, value in cells if symmetry == "skew-symmetric" and i != j]


def check(data, folder):
    """Only InputError is raised, every way of reading agrees, and so does a naive reader."""
    path, choice, body = folder / "edges", sum(data[:1]) % len(_BANNERS), data[1:]
    path.write_bytes(_BANNERS[choice] + body)
    read = read_both_ways(path, ReadOptions(input_format="mtx"))
    plain = body.isascii() and not body.endswith(b"\x1a")
    if read and read.edges and not read.tally.skipped and choice < len(_KINDS) and plain:
        assert sorted(read.edges) == sorted(_naive_edges(*_KINDS[choice], body))
        assert read.bipartite == (_KINDS[choice][2] == "general")
    return bool(read and read.edges)
