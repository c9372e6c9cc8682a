"""Each ordinary way to write a file gives the answer of the clean one, which is known by hand."""

import gzip
import io
import json
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import matchstream
from tests.support.workbooks import workbook

NAMES = ("u", "v", "weight")
BIG = 2**53 + 1
EDGES = [
    ("José", "007", 3.5),
    ("José", 7, 4.25),
    ("NA", 7, 3.0),
    ("null", BIG, 1500.0),
    ("x", BIG - 1, 2.0),
]
BEST = {("José", "007", 3.5), ("NA", "7", 3.0), ("null", str(BIG), 1500.0), ("x", str(BIG - 1), 2.0)}


def lines(template, header="u,v,weight\n"):
    return header + "".join(template.format(*edge) for edge in EDGES)


def parquet():
    out = io.BytesIO()
    pq.write_table(pa.Table.from_pylist([{"u": u, "v": str(v), "weight": w} for u, v, w in EDGES]), out)
    return out.getvalue()


CLEAN = lines("{},{},{}\n")
OBJECTS = [dict(zip(NAMES, edge, strict=True)) for edge in EDGES]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "runs of spaces": CLEAN.replace(",", "   "),
    "quoted separators and newlines": lines('"{}","{}","a,\nb",{}\n', "u,v,note,weight\n"),
    "title": "Offers of March\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": lines("{},{},{}\n# checked, twice, today\n"),
    "empty rows": lines("{},{},{}\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header in capitals, padded": lines("{2},{1},{0}\n", " WEIGHT , V , U \n"),
    "no header": lines("{},{},{}\n", ""),
    "no final newline": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(a=[["Offers"], [], NAMES, *((u, v if v == 7 else str(v), w) for u, v, w in EDGES)]),
    "parquet": parquet(),
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "json array": json.dumps(OBJECTS, indent=2),
    "json 7 and '7'": json.dumps(OBJECTS).replace('"v": 7', '"v": "7"', 1),
}


def answer(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    result = matchstream.solve(path, bipartite=True, epsilon=1e-6, **options)
    assert result.certified and not result.skipped
    return {(str(row["u"]), str(row["v"]), row["weight"]) for row in result.matching.to_pylist()}


@pytest.mark.parametrize("form", FORMS)
def test_each_form(tmp_path, form):
    assert answer(tmp_path / "edges", FORMS[form]) == BEST


def test_nested_fields(tmp_path):
    content = json.dumps([{"bid": {"fit": w}, "to": {"id": v}, "by": {"id": u}} for u, v, w in EDGES])
    assert answer(tmp_path / "edges", content, columns="by.id,to.id,bid.fit") == BEST


@pytest.mark.parametrize(
    "spell",
    [datetime.isoformat, datetime.timestamp, lambda time: int(time.timestamp() * 1000), None],
    ids=["ISO 8601", "seconds", "milliseconds", "a sheet's dates"],
)
def test_times(tmp_path, spell):
    old, new = datetime(2026, 3, 1, tzinfo=UTC), datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
    rows = [("x", "007", 9999, old), *((u, str(v), w, new) for u, v, w in EDGES)]
    if spell:
        content = "u,v,weight,time\n" + "".join(f"{u},{v},{w},{spell(time)}\n" for u, v, w, time in rows)
    else:
        content = workbook(a=[(*NAMES, "time"), *((*row[:3], row[3].replace(tzinfo=None)) for row in rows)])
    assert answer(tmp_path / "edges", content, window="9h") == BEST


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ("7,1,1\n", "007,2,2\n7,3,4\n"),
        ('{"u":7,"v":1,"w":1}\n', '{"u":"007","v":2,"w":2}\n{"u":"7","v":3,"w":4}'),
    ],
)
def test_a_column_turns_from_numbers_to_text_after_a_million_rows(tmp_path, numbers, text):
    assert answer(tmp_path / "edges", numbers * 1_000_001 + text) == {("007", "2", 2), ("7", "3", 4)}
