"""Growing files, against what the ordinary file log finds in the same spans."""

import asyncio
import gzip
import json
import random
from itertools import pairwise

import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError, ReopenError
from consumers.files import FileLog, growing
from consumers.files.follow import FollowedFiles
from consumers.log import Span


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def records_in(batches):
    """Edges, removals and the number of bad records."""
    edges, removals, skipped = [], [], 0
    for batch in batches:
        edges += zip(
            *(x.tolist() for x in (batch.u.keys, batch.v.keys, batch.weight, *batch.stamps)), strict=True
        )
        if found := batch.removals:
            columns = (found.kind, found.u.keys, found.v.keys, *found.stamps)
            removals += zip(*(x.tolist() for x in columns), strict=True)
        skipped += batch.skipped
    return edges, removals, skipped


class Reader:
    """Follows as the service does, and reads again from the start when told to."""

    def __init__(self, path, options=None):
        self.path, self.options = path, options or ReadOptions()
        self.log = FollowedFiles([path], self.options)
        self.positions, self.batches, self.reopened = {}, {}, []

    async def step(self):
        try:
            self.spans = await self.log.pin()
        except ReopenError as error:
            self.reopened.append(str(error))
            self.positions, self.batches = {}, {}
            await self.log.open()
            self.spans = await self.log.pin()
        for span in self.spans:
            while (start := self.positions.get(span.part, 0)) < span.end:
                batches = self.log.batches(Span(span.part, start, span.end), stamped=True)
                batch = next(batches, None)  # a read may stop after any batch
                self.positions[span.part] = span.end if batch is None else batch.position
                self.batches.setdefault(span.part, []).extend([] if batch is None else [batch])
        return self.records()

    def records(self):
        return records_in(batch for span in self.spans for batch in self.batches.get(span.part, []))

    def solved(self, spans=None):
        log = FileLog([self.path], self.options)
        return records_in(batch for span in spans or self.spans for batch in log.batches(span, stamped=True))


async def following(path, options=None):
    reader = Reader(path, options)
    await reader.log.open()
    await reader.step()
    return reader


def lines(template, count, start=0):
    return b"".join(template.replace(b"@", b"%d" % at) for at in range(start, start + count))


TEXTS = {
    "json": lines(b'{"u": "a@", "v": "b", "weight": @}\n{"op": "remove", "u": "a1"}\n\n{oops\n', 300),
    "quoted": b"u,v,weight\r\n" + lines(b'"a\r\n""@""",b,@.5\r\n# note "\r\nc@,d"e,2\r\n"x"y,z,1\r\n', 250),
    "cr": b"\xef\xbb\xbfu;v;weight\r" + lines(b"a@;\xc3\xa9;1,5\r", 1100),
    "late weights": lines(b'{"u": @, "v": "x"}\n', 40) + lines(b'{"u": @, "v": "y", "weight": 3}\n', 1100),
    "late cp1252": lines(b"a@,b,1\n", 1100) + lines(b"caf\xe9@,b,2\n", 200),
}


@pytest.mark.parametrize("name", TEXTS)
async def test_every_range_has_the_records_that_solve_finds_in_it_later(name, tmp_path, monkeypatch):
    monkeypatch.setattr(growing, "STRETCH_BYTES", 3000)
    path, text, rng = tmp_path / "log", TEXTS[name], random.Random(1)
    cuts = sorted(
        {60, 90, 150, *rng.sample(range(150, len(text)), 6), len(text) - 700, len(text) - 3, len(text)}
    )
    path.write_bytes(text[: cuts[0]])
    reader, seen = await following(path), []
    for start, end in pairwise(cuts):
        append(path, text[start:end])
        seen.append((await reader.step(), reader.spans))
    assert len(seen[-1][0][0]) >= 300
    for records, spans in seen:
        assert records == reader.solved(spans)
    assert bool(reader.reopened) == name.startswith("late w")


@pytest.mark.parametrize(
    ("first", "ending"), [(b"1200,1200,1102\n", b"7,8,1\n"), (b"0,0,1\n", b"Total,,1102\n")]
)
async def test_a_line_of_counts_or_totals_is_skipped_just_while_solve_skips_it(first, ending, tmp_path):
    path = tmp_path / "log"
    path.write_bytes(first + lines(b"@,5,1\n", 1100))
    reader = await following(path, ReadOptions(columns=("1", "2", "3")))
    counts = []
    for line in (b"9,9,1\n", ending, b"3,4,1\n"):
        append(path, line)
        edges, _, skipped = records = await reader.step()
        assert records == reader.solved()
        counts.append(len(edges) + skipped)
    assert counts == [1102, 1102, 1104]


async def test_it_waits_for_a_file_a_record_and_a_closing_quote(tmp_path):
    path, told = tmp_path / "log.csv", asyncio.Queue()
    log = FollowedFiles([path], ReadOptions(), waiting=told.put_nowait)
    opening = asyncio.create_task(log.open())
    assert await told.get() == f"waiting for {path} to exist"
    path.write_bytes(b"u,v,weight\n")
    assert await told.get() == f"waiting for {path} to have its first record"
    append(path, b'a,x,1\n"b\n')
    await opening
    assert (await log.pin(), log.held_back) == ([Span(str(path), 0, 17)], {str(path): 3})
    append(path, b'c",y,2')
    assert (await log.pin())[0].end == 17
    append(path, b"5\n")
    assert [batch.weight.tolist() for batch in log.batches((await log.pin())[0])] == [[1, 25]]


def replace_file(path):
    path.rename(path.with_name(".old"))
    path.write_bytes(b"a,x,1\nb,y,2\nc,z,3\n")


CHANGES = {
    "was replaced": replace_file,
    "was truncated": lambda path: path.write_bytes(b"c,z,3\n"),
    "was rewritten": lambda path: path.write_bytes(b"a,x,9\nb,y,2\nc,z,3\n"),
    "is gone": lambda path: path.rename(path.with_name("3.csv")),
    "comes before": lambda path: path.with_name("1.csv").write_bytes(b"c,z,3\n"),
}


@pytest.mark.parametrize("how", CHANGES)
async def test_a_change_is_noticed_while_it_runs_and_after_a_restart(how, tmp_path):
    (path := tmp_path / "2.csv").write_bytes(b"a,x,1\nb,y,2\n")
    reader = await following(tmp_path)
    marks, spans = json.loads(json.dumps(reader.log.marks())), reader.spans
    CHANGES[how](path)
    later = FollowedFiles([tmp_path], ReadOptions())
    await later.open()
    assert not await later.resume(marks, spans)
    assert await reader.step() == reader.solved(await FileLog([tmp_path], ReadOptions()).pin())
    assert [how in message for message in reader.reopened] == [True]


async def test_a_restart_and_a_new_file_cost_only_what_is_new(tmp_path, monkeypatch):
    (path := tmp_path / "1.csv").write_bytes(b"u,v,weight\n" + lines(b"driver-@,rider-@,2\n", 120_000))
    reader = await following(tmp_path)
    marks, spans = json.loads(json.dumps(reader.log.marks())), reader.spans
    append(path, b"a,b,3\noops\n")
    (tmp_path / "2.jsonl").write_bytes(b'{"u": "c", "v": "d", "weight": 4}\n')
    reader.log = FollowedFiles([tmp_path], ReadOptions())
    await reader.log.open()
    lengths, read = [], growing.GrowingFile._bytes
    monkeypatch.setattr(
        growing.GrowingFile, "_bytes", lambda *given: lengths.append(given[2]) or read(*given)
    )
    assert await reader.log.resume(marks, spans)
    assert await reader.step() == reader.solved()
    assert not reader.reopened
    assert sum(lengths) < path.stat().st_size / 20
    (bad,) = reader.batches[str(path)][-1].bad
    assert (bad.place, bad.offset, bad.record) == (f"{path} line 120003", 120_003, b"oops")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"a,b,1\n", mtime=0), "compressed with gzip"),
        (b"PAR1\x15\0\0", "Parquet"),
        (b"PK\x03\x04", "a workbook"),
        (b"\x93NUMPY", "a NumPy file"),
        (b"%%MatrixMarket matrix coordinate real general\n2 2 1\n", "Matrix Market"),
        (b'[{"u": 1, "v": 2}]', "a JSON document"),
        (b'{\n"edges": [{"u": 1, "v": 2}]\n}\n', "a JSON document"),
        ("a,b,1\n".encode("utf-16"), "utf-16"),
    ],
)
async def test_other_formats_are_refused_by_name(content, name, tmp_path):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*, and serve follows only JSON Lines and delimited text"):
        await FollowedFiles([tmp_path / "log"], ReadOptions()).open()
