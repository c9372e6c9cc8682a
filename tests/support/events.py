"""Reads a log's edges and removals into plain values."""

from itertools import repeat


def events_of(batches):
    """(time, weight or kind of removal, u, v) for each record, in log order if the batches are stamped."""
    events = []
    for batch in batches:
        groups = [(batch, batch.weight.tolist())]
        if batch.removals:
            groups.append((batch.removals, [("pair", "u", "v")[kind] for kind in batch.removals.kind]))
        rows = []
        for group, what in groups:
            times, order = (x.tolist() for x in group.stamps) if group.stamps else (repeat(None), repeat(0))
            rows += zip(order, times, what, group.u.to_list(), group.v.to_list(), strict=False)
        events += [row[1:] for row in sorted(rows, key=lambda row: row[0])]
    return events


async def read_events(log, stamped=True):
    """The events of an unopened log, and the causes of its bad records."""
    try:
        await log.open()
        batches = [batch for span in await log.pin() async for batch in log.read(span, stamped)]
    finally:
        await log.close()
    return events_of(batches), [bad.cause for batch in batches for bad in batch.bad]
