"""What tools write around an edge list: repeated headers, totals, counts and row numbers."""

import gzip
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from consumers.decode.options import ReadOptions
from consumers.files import FileLog, text
from consumers.files.formats import rows
from consumers.log import Slice, Span
from tests.support.reading import read_path, unpack
from tests.support.workbooks import workbook

EDGES = [("kim", "oak", 2.5), ("kim", "elm", 4.0), ("lou", "oak", 1.25), ("max", "ash", 8.0)]
HEADER = "pupil,tutor,score\n"
BODY = "".join(f"{u},{v},{w}\n" for u, v, w in EDGES)
MANY = [(at % 50 + 1, at % 47 + 1, float(at % 9 + 1)) for at in range(3000)]
MANY_LINES = "".join(f"{u},{v},{w:.0f}\n" for u, v, w in MANY)
MANY_SUM = sum(w for _, _, w in MANY)


@pytest.mark.parametrize("chunk", [5, 2**20])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("header", [HEADER, "u,v,weight\n", "0,1,2\n", '"who","whom","fit"\n'])
def test_joined_files_repeat_their_header(read, monkeypatch, header, encoding, chunk):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    content = (header + BODY).encode(encoding) * 3
    found = read(content)
    assert (found.edges, found.bad, found.traits.warnings) == (EDGES * 3, [], ())
    assert read(content, columns=("1", "2")).edges == [(u, v, 1) for u, v, _ in EDGES] * 3


def test_an_edge_between_the_names_of_columns_is_no_header(read):
    assert read("u,v,weight\na,b,1\nu,v,2\n", unweighted=True).edges == [("a", "b", 1), ("u", "v", 1)]
    assert "--header" in read("mentor,mentee\na,b\nmentor,mentee\nc,d\n").traits.warnings[0]


@pytest.mark.parametrize(
    "last", ["Total,,15.75", "Grand Total,All,15.75", ",SUM,15.75", "All,All,15.75\n,,\n", "Total:,4,15.75"]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_last_row_of_totals_is_skipped_with_a_warning(read, last, pack):
    found = read(pack((HEADER + BODY + last).encode()))
    assert (found.edges, found.bad) == (EDGES, [])
    assert (
        len(found.traits.warnings) == 1 and "line 6 is skipped as a row of totals" in found.traits.warnings[0]
    )


@pytest.mark.parametrize(
    "encode", [str.encode, lambda x: x.encode("utf-16"), lambda x: gzip.compress(x.encode())]
)
def test_totals_far_below_the_sample(read, encode):
    content = encode(f"u,v,weight\n{MANY_LINES}Total,All,{MANY_SUM}\n")
    assert read(content).edges == MANY
    assert read(content, unweighted=True).edges == [(u, v, 1) for u, v, _ in MANY]


def test_totals_that_only_reading_can_find_are_a_bad_record(read, monkeypatch):
    monkeypatch.setattr(text, "_SCANNED_BYTES", 100)
    found = read(gzip.compress(f"u,v,weight\n{MANY_LINES}Total,All,{MANY_SUM}\n".encode()))
    assert (found.edges, found.bad) == (MANY, ["edges line 3002: it is a row of totals"])
    assert read(gzip.compress(f"u,v,weight\n{MANY_LINES}Total,All,3\n".encode())).edges[-1] == (
        "Total",
        "All",
        3,
    )


@pytest.mark.parametrize("rest", ["Total,oak,3\n", "All,oak,3\n", "Total,All,15.75\nned,elm,1\n"])
def test_a_row_that_only_resembles_totals_is_an_edge(read, rest):
    found = read(HEADER + BODY + rest)
    assert len(found.edges) == 4 + rest.count("\n") and "is read as a record" in found.traits.warnings[0]


def test_a_table_within_a_sheet(read):
    table = [["pupil", "tutor", "score"], *map(list, EDGES), ["Total", None, 15.75]]
    assert read(workbook(Plan=[["Spring"], [], *([None, None, *row] for row in table)])).edges == EDGES
    assert read(workbook(Plan=[[], *([None, None, *row] for row in EDGES)])).edges == EDGES
    pd.DataFrame(EDGES, columns=table[0]).to_excel("saved.xlsx", startrow=4, startcol=3)
    assert read_path(Path("saved.xlsx")).edges == EDGES


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("counts", ["50 3000", "50 47 3000", "3000"])
@pytest.mark.parametrize("width", [2, 3])
def test_a_first_line_of_counts(read, width, counts, separator):
    lines = "".join(" ".join(f"{x:.0f}" for x in edge[:width]) + "\n" for edge in MANY)
    found = read(f"{counts}\n{lines}".replace(" ", separator))
    assert (found.edges, found.bad) == ([(u, v, w if width == 3 else 1) for u, v, w in MANY], [])
    assert "counts on line 1" in found.traits.detected[0]


def test_small_counts_may_be_an_edge(read):
    assert read("4 2\n1 2 7\n3 4 5\n").edges == [(1, 2, 7), (3, 4, 5)]
    found = read("4 2\n1 2\n3 4\n")
    assert len(found.edges) == 3 and "--header" in found.traits.warnings[0]
    assert read("4 2\n1 2\n3 4\n", header=True).edges == [(1, 2, 1), (3, 4, 1)]
    assert read("4 9\n1 2 7\n3 4 5\n", header=True).edges == [(1, 2, 7), (3, 4, 5)]
    for content in ("4 3\n1 2\n3 4\n", "3 2\n1 2\n3 4\n"):
        found = read(content)
        assert (len(found.edges), found.traits.warnings) == (3, ())


@pytest.mark.parametrize("index", [False, True])
def test_the_default_header_of_pandas(read, index):
    found = read(pd.DataFrame(EDGES).to_csv(index=index))
    assert (found.edges, found.traits.warnings) == (EDGES, ())
    numbers = pd.DataFrame(MANY).to_csv(index=index)
    assert read(numbers, header=True).edges == MANY
    assert read(numbers).edges == MANY if index else "--header" in read(numbers).traits.warnings[0]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("edges", [EDGES, MANY], ids=["text", "numbers"])
def test_r_writes_no_name_above_its_row_numbers(read, edges, quote, separator):
    lines = ["'from' 'to' 'fit'", *(f"'{at}' {u} {v} {w}" for at, (u, v, w) in enumerate(edges, 1))]
    found = read("\n".join(lines).replace("'", quote).replace(" ", separator))
    assert (found.edges, found.bad, found.traits.warnings) == (edges, [], ())


def test_a_header_that_lacks_its_last_name_shifts_nothing(read):
    found = read("source,target\n1,2,5\n2,3,4\n")
    assert found.edges == [] and "has 3 fields, not 2" in found.bad[0]


def test_exponents_of_fortran(read):
    found = read("a b 1.0D+00\nc d -.25d1\ne f 3.D-1\ng h 1d5\n")
    assert [w for _, _, w in found.edges] == [1, -2.5, 0.3] and "'1d5'" in found.bad[0]


@pytest.mark.parametrize(
    ("content", "edges", "skipped"),
    [
        (HEADER + BODY + "Total,All,15.75\n", [*EDGES, ("Total", "All", 15.75)], 0),
        ("u,v\na,b\nu,v\n", [("a", "b", 1), ("u", "v", 1)], 0),
        ("0,1,2\n" + BODY, [(0, 1, 2), *EDGES], 0),
        ("4 2\n1 2 7\n3 4 5\n", [(1, 2, 7), (3, 4, 5)], 1),
        ("% sym positive\n1 2\n2 3 5\n3 4\n", [(1, 2, 1), (2, 3, 1), (3, 4, 1)], 0),
        ("% sym dynamic\n1 2 +1 7\n1 2 -1 8\n", [(1, 2, 1), (1, 2, -1)], 0),
    ],
)
def test_a_result_of_the_first_release_is_read_as_it_was_then(read, content, edges, skipped):
    found = read(content, by_position=True)
    assert (found.edges, found.tally.skipped, found.traits.repeats) == (edges, skipped, None)


@pytest.mark.parametrize(
    "content",
    [
        ("u,v,weight\n" + MANY_LINES) * 3,
        f"u,v,weight\n{MANY_LINES}Total,All,{MANY_SUM}\n" + "\n" * 20_000,
        "50,3000\n" + MANY_LINES,
        "% sym positive\n" + "1 2\n" * 2000 + "2 3 5\n3 4\n" * 2000,
    ],
    ids=["headers", "totals", "counts", "konect"],
)
def test_slices_hold_the_records_of_the_whole(read, content):
    whole, log = read(content), FileLog([Path("edges")], ReadOptions())
    span = Span(str(Path("edges").resolve()), 0, len(content))
    cuts = sorted({0, span.end, *(log.sharing().boundary(span, at) for at in range(1, span.end, 2999))})
    slices = [Slice(span.part, start, end, span) for start, end in pairwise(cuts)]
    pieces = unpack(batch for piece in slices for batch in log.batches(piece))
    assert (pieces.edges, pieces.tally) == (whole.edges, whole.tally) and not whole.bad


def test_line_breaks_in_quotes_are_split_in_bulk(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 1000)
    slow, split = [], rows._split_exactly
    monkeypatch.setattr(
        rows, "_split_exactly", lambda *given, **final: slow.append(given[1].data) or split(*given, **final)
    )
    found = read("u,v,weight\n" + "".join(f'"a\n# ""{u}""\n",{v},{w}\n' for u, v, w in MANY) + "b,c,oops\n")
    assert found.edges == [(f'a\n# "{u}"\n', v, w) for u, v, w in MANY]
    assert found.bad[0].startswith("edges line 9002: ") and max(map(len, slow)) < 30
