"""Dividing a range, and reading the slices of a file. These need no cluster."""

import asyncio
import gzip
import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog
from consumers.log import Span
from pipeline.ray.driver import divide
from tests.support.reading import unpack


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 40)), max_size=6),
    st.integers(1, 9),
    st.integers(1, 7),
)
def test_shares_are_the_range_in_order(extents, workers, step):
    spans = [Span(str(part), start, start + length) for part, (start, length) in enumerate(extents)]
    shares = divide(spans, workers, lambda span, position: min(span.end, position + -position % step))

    def positions(spans):
        return [(span.part, at) for span in spans for at in range(span.start, span.end)]

    assert [at for share in shares for at in positions(share)] == positions(spans)
    assert len(shares) <= workers
    for share in shares:
        assert 0 < len(positions(share)) < len(positions(spans)) / workers + step
        assert len({span.part for span in share}) == len(share)


ROWS = [(f"é{i}", i % 7, "bad" if i in (4, 41) else i + 0.5) for i in range(60)]
PLAIN = "".join(f"{u},{v},{weight}\n" for u, v, weight in ROWS)
CUTTABLE = {
    "plain": PLAIN.encode(),
    "long head": ("# a comment\n" * 50 + "Offers\nu,v,weight\n" + PLAIN.rstrip()).encode("utf-8-sig"),
    "CRLF": ("u,v,weight\n" + PLAIN).replace("\n", "\r\n").encode(),
    "mixed line ends": ("u,v,weight\n" + PLAIN).replace("\n", "\r", 9).encode(),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ",").encode("cp1252"),
    "quoted": "".join(f'"{u},""",{v},{weight}\n' for u, v, weight in ROWS).encode(),
    "JSON Lines": "".join(json.dumps({"u": u, "v": v, "weight": w}) + "\n" for u, v, w in ROWS).encode(),
}
WHOLE = {
    "bare CR": PLAIN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(PLAIN.encode(), 0),
    "UTF-16": PLAIN.encode("utf-16"),
    "JSON array": json.dumps([{"u": u, "v": v, "weight": w} for u, v, w in ROWS], indent=1).encode(),
    "Matrix Market": b"%%MatrixMarket matrix coordinate real general\n9 9 60\n"
    + b"1 2 3\n1 0 3\n" * 2
    + b"1 1 1\n" * 56,
}


def opened(path):
    log = FileLog([path], ReadOptions())
    asyncio.run(log.open())
    return log, asyncio.run(log.pin())


@pytest.mark.parametrize("workers", [2, 7, 500])
@pytest.mark.parametrize("form", CUTTABLE | WHOLE)
def test_slices_add_up_to_the_file(form, workers, tmp_path):
    (path := tmp_path / "log").write_bytes((CUTTABLE | WHOLE)[form])
    log, spans = opened(path)
    whole = unpack(log.batches(*spans))
    assert (len(whole.edges), len(whole.bad)) == (58, 2)
    with path.open("ab") as file:
        file.write(b"written,later,1\n")
    shares = divide(spans, workers, log.sharing().boundary)
    remade = pickle.loads(pickle.dumps(log.sharing().remake))()
    assert (len(shares) > 1) == (form in CUTTABLE)
    assert unpack(batch for (span,) in shares for batch in remade.batches(span)) == whole


def test_a_node_without_the_file(tmp_path):
    (path := tmp_path / "log").write_text(PLAIN)
    remake = opened(path)[0].sharing().remake
    path.unlink()
    with pytest.raises(InputError, match="every node needs the files at the same path"):
        remake()
