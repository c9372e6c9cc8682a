"""The live edges of a list of records, worked out in the plainest way."""

from typing import NamedTuple

import numpy as np

from consumers.batch import REMOVE_PAIR, REMOVE_U, REMOVE_V, Batch, Removals, Stamps
from consumers.ids import Ids, read_only
from state.names import TEXT

EDGE = None


class Record(NamedTuple):
    time: int
    rank: int  # of its part
    offset: int
    row: int
    kind: int | None
    u: int | str
    v: int | str
    weight: float = 0.0
    capacity: int = 0


def pair_of(u, v, bipartite):
    return (u, v) if bipartite else frozenset((u, v))


def ends_of(u, v, bipartite):
    return {(0, u), (int(bipartite), v)}


def redated(records, stretches, parts):
    """The records with the times that a result's `redated` gives them."""
    done = []
    for record in sorted(records, key=lambda record: record[1:4]):
        earlier = [old.time for old in done if old.rank == record.rank and old.offset < record.offset]
        floors = [
            each.floor
            for each in stretches
            if each.part == parts[record.rank]
            and each.first <= record.offset <= each.last
            and record.time > each.limit
        ]
        done.append(record._replace(time=max(floors + earlier)) if floors else record)
    return done


def live_records(records, repeats, window, bipartite, end=None):
    """One record for each live edge. Under `latest` and `sum`, a pair's last, with the pair's value."""
    live = []
    for record in sorted(records, key=lambda record: record[:4]):
        pair = pair_of(record.u, record.v, bipartite)
        if record.kind in (REMOVE_U, REMOVE_V):
            gone = (int(bipartite and record.kind == REMOVE_V), record.u)
            live = [old for old in live if gone not in ends_of(old.u, old.v, bipartite)]
        elif record.kind == REMOVE_PAIR or repeats == "latest":
            live = [old for old in live if pair_of(old.u, old.v, bipartite) != pair]
        if record.kind is EDGE:
            live.append(record)
    if window is not None:
        end = max(record.time for record in records) if end is None else end
        live = [record for record in live if record.time >= end - window]
    if repeats != "sum":
        return live
    sums = {}
    for record in live:
        pair = pair_of(record.u, record.v, bipartite)
        sums[pair] = record._replace(weight=sums[pair].weight + record.weight) if pair in sums else record
    return list(sums.values())


def colliding_ids(values):
    """Text ids get the keys 0 and 1, so that they collide with each other and with those integers."""
    ids = Ids.of([str(value) for value in values])
    if ids.kinds is None:
        return ids
    return Ids(read_only(np.where(ids.kinds == TEXT, ids.keys & 1, ids.keys), np.int64), ids.kinds, ids.text)


def batch_of(records):
    """Consecutive records of one part, as a stamped read gives them."""

    def columns(rows):
        stamps = Stamps(*(np.array([row[at] for row in rows], np.int64) for at in (0, 2)))
        return colliding_ids([row.u for row in rows]), colliding_ids([row.v for row in rows]), stamps

    edges = [record for record in records if record.kind is EDGE]
    others = [record for record in records if record.kind is not EDGE]
    kinds = np.array([record.kind for record in others], np.uint8)
    u, v, stamps = columns(edges)
    return Batch(
        u,
        v,
        np.array([edge.weight for edge in edges], float),
        records[-1].offset + 1,
        np.array([edge.capacity for edge in edges], np.int64),
        stamps=stamps,
        removals=Removals(kinds, *columns(others), "a removal") if others else None,
    )
