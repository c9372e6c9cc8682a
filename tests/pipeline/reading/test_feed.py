"""The read loop, on a log whose weights are its offsets, and which fails where it is told to."""

import asyncio

import numpy as np
import pytest

from consumers.batch import REMOVE_U, BadRecord, Batch, Removals
from consumers.errors import InputError, MatchstreamError
from consumers.ids import Ids
from consumers.log import Span
from pipeline.monitoring.status import Observer, Status
from pipeline.reading.feed import BadRecords, Receipt, RemovalError, Sink, feed

SPANS = [Span("a", 0, 6), Span("b", 2, 9), Span("empty", 4, 4)]
ALL = [(span.part, at) for span in SPANS for at in range(span.start, span.end)]


class Offsets:
    """A batch for each record. `marks` has "fails" (once), "bad" or "removal" for some of them."""

    readers = 3

    def __init__(self, marks=()):
        self._marks = dict(marks)

    async def read(self, span, stamped=False):
        for at in range(span.start, span.end):
            await asyncio.sleep(0)
            mark, place = self._marks.get((span.part, at)), f"{span.part} {at}"
            if mark == "fails":
                del self._marks[span.part, at]
                raise MatchstreamError("the broker is away")
            ids = Ids.from_integers(np.full(int(mark is None), at))
            bad = (BadRecord(place, "unreadable"),) * (mark == "bad")
            removals = Removals(np.array([REMOVE_U]), ids, ids, None, place) if mark == "removal" else None
            yield Batch(ids, ids, ids.keys.astype(float), at + 1, None, len(bad), bad, removals=removals)


class Kept(Sink):
    def __init__(self, ordered=False, stamped=False):
        self.ordered, self.stamped, self.rows = ordered, stamped, []

    def take(self, part, batch):
        self.rows += [(part, int(weight)) for weight in batch.weight]


class Warnings(Observer):
    def __init__(self):
        self.lines = []

    def warn(self, message):
        self.lines.append(message)


@pytest.mark.parametrize("ordered", [False, True])
async def test_every_record_arrives_once_and_in_order_if_the_sink_asks(ordered):
    sink, status = Kept(ordered), Status()
    receipt = await feed(Offsets(), SPANS, sink, status=status)
    assert (sorted(sink.rows), sink.rows == ALL) == (ALL, ordered)
    assert {part: tally.edges for part, tally in receipt.tallies.items()} == {"a": 6, "b": 7, "empty": 0}
    assert (receipt.complete, status.progress, status.edges_read) == (True, 1, 13)


@pytest.mark.parametrize("failing", ALL)
async def test_a_failed_read_goes_on_from_its_receipt(failing):
    log, sink, receipt = Offsets({failing: "fails"}), Kept(), Receipt()
    with pytest.raises(MatchstreamError, match="away"):
        await feed(log, SPANS, sink, receipt=receipt)
    assert (receipt.complete, receipt.total.edges) == (False, len(sink.rows))
    await feed(log, SPANS, sink, receipt=receipt)
    assert (sorted(sink.rows), receipt) == (ALL, await feed(log, SPANS, Sink()))


async def test_a_read_stops_when_asked_and_goes_on_later():
    sink = Kept()
    receipt = await feed(Offsets(), SPANS, sink, until=lambda: len(sink.rows) == 4)
    assert (receipt.complete, len(sink.rows)) == (False, 4)
    assert (await feed(Offsets(), SPANS, sink, receipt=receipt)).complete
    assert sorted(sink.rows) == ALL


async def test_a_bad_record_is_refused_before_the_sink_sees_what_follows():
    sink = Kept(ordered=True)
    with pytest.raises(InputError, match=r"^a 2: unreadable\. Fix the record.*--on-bad skip$"):
        await feed(Offsets({("a", 2): "bad"}), SPANS, sink, bad=BadRecords(False, Observer()))
    assert sink.rows == ALL[:2]


async def test_skipped_records_are_counted_and_the_first_few_named_once():
    log, warnings, status = Offsets(dict.fromkeys(ALL[:8], "bad")), Warnings(), Status()
    bad = BadRecords(True, warnings)
    for _ in range(2):
        receipt = await feed(log, SPANS, Kept(ordered=True), bad=bad, status=status)
    assert warnings.lines == [f"skipped a {at}: unreadable" for at in range(5)]
    assert (receipt.total.skipped, status.bad_records) == (8, 8)


async def test_only_a_sink_that_takes_removals_is_given_one():
    log = Offsets({("b", 5): "removal"})
    with pytest.raises(RemovalError, match="b 5 is a removal"):
        await feed(log, SPANS, Kept())
    assert (await feed(log, SPANS, Kept(stamped=True))).total.edges == 12
