import asyncio
import io
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError, LogChangedError
from consumers.files import FileLog
from consumers.files.capacities import read_rows
from tests.support.reading import unpack
from tests.support.workbooks import rewritten, workbook

HEADER = ("u", "v", "weight")


def test_cells_are_read_as_they_are_seen(read):
    ids = [
        7,
        "007",
        (7, "0000"),
        7.0,
        2.5,
        date(2026, 3, 1),
        datetime(2026, 3, 1, 9, 30),
        True,
        "# 1",
        'a\t"',
    ]
    seen = [7, "007", "0007", 7, "2.5", "2026-03-01", "2026-03-01 09:30:00", "TRUE", "# 1", 'a\t"']
    found = read(workbook(Offers=[HEADER, *((name, "x", (1 / 8, "0%")) for name in ids)]))
    assert found[:2] == ([(name, "x", 0.125) for name in seen], [])
    assert found.traits.detected[0].startswith("Excel workbook, sheet 'Offers'; header on line 1")


def test_bad_records_name_their_rows(read):
    rows = [HEADER, ("a\nb\nc", "x", 1), (), ("#N/A", "x", 1), ("a", "x", "3,5"), ("a", "x", 1.234)]
    found = read(workbook(a=rows))
    assert found.edges == [("a\nb\nc", "x", 1), ("a", "x", 1.234)]
    assert found.bad[0] == "edges row 4: the first id is missing"
    assert found.bad[1].startswith("edges row 5: the weight '3,5'")
    assert [weight for _, _, weight in read(workbook(a=rows), decimal=",").edges] == [1, 3.5, 1.234]


def test_choosing_a_sheet(read):
    content = workbook(March=[(1, 2, 3)], April=[(4, 5, 6)])
    assert read(content).edges == [(1, 2, 3)] and "--sheet" in read(content).traits.warnings[0]
    for sheet in ("april", "2"):
        found = read(content, sheet=sheet)
        assert (found.edges, found.traits.warnings) == ([(4, 5, 6)], ())
    with pytest.raises(InputError, match="no sheet 'May': its sheets are 'March', 'April'"):
        read(content, sheet="May")
    assert read(rewritten(content, b'state="visible"', b'state="hidden"')).edges == [(4, 5, 6)]
    empty = read(workbook(Cover=[], Data=[(1, 2, 3)]))
    assert not empty.edges and "--sheet" in empty.traits.warnings[0]


def test_a_table_may_start_anywhere(read):
    rows = [("Offers",), (), (None, None, "from", "to", "fit"), (None, None, "a", "b", 2)]
    assert read(workbook(a=rows))[:2] == ([("a", "b", 2)], [])
    with pytest.raises(InputError, match="check --sheet"):
        read(workbook(Cover=rows[:1], Data=rows))


def test_formulas_give_their_stored_values(read):
    content = workbook(a=[HEADER, (1, 2, "=2*3")])
    assert "formulas without a stored value" in read(content).traits.warnings[0]
    found = read(rewritten(content, b"</f><v />", b"</f><v>6</v>"))
    assert (found.edges, found.traits.warnings) == ([(1, 2, 6)], ())


def test_a_wrong_claim_of_size_loses_no_row(read):
    assert read(rewritten(workbook(a=[(1, 2, 3), (4, 5, 6)]), b"A1:C2", b"A1:B1")).edges[1] == (4, 5, 6)


def test_other_archives_and_damage_are_refused(read):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("edges.csv", "1,2,3")
    with pytest.raises(InputError, match="is a zip archive, but no"):
        read(out.getvalue())
    content = workbook(a=[(1, 2, 3)])
    for damaged in (content[:-30], rewritten(content, b"</row>", b"<"), rewritten(content, b">3<", b">x<")):
        with pytest.raises(InputError, match="truncated or damaged"):
            read(damaged)


def test_a_sheet_is_parsed_once_unless_it_changes(tmp_path, monkeypatch):
    loads, load = [], openpyxl.load_workbook
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *a, **k: loads.append(1) or load(*a, **k))
    (path := tmp_path / "edges").write_bytes(workbook(a=[(1, 2, 3)]))
    log = FileLog([path], ReadOptions())
    (span,) = asyncio.run(log.pin())
    assert unpack(log.batches(span)).edges == unpack(log.batches(span)).edges == [(1, 2, 3)]
    assert len(loads) == 1 and list(log.batches(span))[-1].position == span.end == path.stat().st_size
    path.write_bytes(workbook(a=[(1, 2, 3)] * 99))
    with pytest.raises(LogChangedError, match="rewritten"):
        list(log.batches(span))


def test_capacities_in_a_sheet(tmp_path):
    (path := tmp_path / "sizes").write_bytes(workbook(a=[("id", "capacity"), ("a, b", 2), (7, "3e+05")]))
    assert [(row.id, row.capacity) for row in read_rows(path)] == [("a, b", 2), (7, 300_000)]
    path.write_bytes(workbook(a=[(1, 2)], b=[(1, 3)]))
    with pytest.raises(InputError, match="several sheets"):
        list(read_rows(path))
