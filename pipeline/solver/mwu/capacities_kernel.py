"""The work that Algorithm 9 does for each edge: a maximal b-matching in each tier of weight.

Prices are per unit of capacity here: the paper's `x[i] / b[i]` and `z[i, j] / c[i, j]`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.graph import copy_record, outranks
from state.edges import CAPACITY, Edges
from state.kernels import kernel


class Question(NamedTuple):
    """What the oracle is asked in one pass. The kernel changes none of it."""

    price: NDArray[np.float64]  # per vertex
    capacity: NDArray[np.int64]  # per vertex
    ample: NDArray[np.bool_]  # per vertex: whether it is known to have room for all its edges at once
    stored_z: NDArray[np.float64]  # per stored pair; these are the first rows of `Pairs`
    shared_z: float  # of each pair that is not stored
    edge_capacity: int  # 0: each edge's is in its capacity column
    ceiling: float  # tier t, from 0, ends at ceiling / 2**t. Tier 0 is open above


class Pairs(NamedTuple):
    """The stored pairs, then those that this pass added, then spare rows. One row per pair."""

    edges: Edges  # the record that counts, among those seen since the pair got its row
    used: NDArray[np.int64]  # per row: its multiplicity d in S
    tier: NDArray[np.int32]  # per row: where it was last picked, if `used` is not 0
    table: NDArray[np.int32]  # a hash table of rows, or -1. Its length is a power of two


class Findings(NamedTuple):
    """Per vertex. Either `violation` or `lift` makes the prices cover the pairs not stored."""

    load: NDArray[np.int64]  # by vertex and tier: how much of its capacity that tier's b-matching uses
    demand: NDArray[np.float64]  # the total capacity of its records
    violation: NDArray[np.float64]  # at least the largest `w - cover` of its edges
    lift: NDArray[np.float64]  # the two ends' lifts add up to at least each edge's `w - cover`


@kernel()
def match_tiers(batch: Edges, question: Question, pairs: Pairs, size: int, found: Findings) -> int:
    """Take in a batch, for which `pairs` has spare rows. Returns how many rows are now in use."""
    price, capacity, ample, stored_z, shared_z, edge_capacity, ceiling = question
    load, demand, violation, lift = found
    for at in range(len(batch.u)):
        u, v, weight = min(batch.u[at], batch.v[at]), max(batch.u[at], batch.v[at]), batch.weight[at]
        place = _place_of(pairs, u, v)
        row = pairs.table[place]
        most = edge_capacity if edge_capacity else batch.tags[at, CAPACITY]
        demand[u] += most
        demand[v] += most
        if row >= 0:
            if outranks(pairs.edges, row, batch, at):
                continue
            copy_record(batch, at, pairs.edges, row)
            pairs.used[row] = min(pairs.used[row], most)
        stored = 0 <= row < len(stored_z)
        cover = price[u] + price[v]
        over = weight * UP - cover * DOWN
        payer = u if (ample[u], capacity[u]) <= (ample[v], capacity[v]) else v
        if cover + (stored_z[row] if stored else shared_z) / most < weight:
            tier = tier_of(weight, ceiling)
            if tier < load.shape[1] and (row < 0 or not pairs.used[row] or pairs.tier[row] != tier):
                used = min(most, capacity[u] - load[u, tier], capacity[v] - load[v, tier])
                if used:
                    if row < 0:
                        row, size = _add_pair(batch, at, pairs, place, size), size + 1
                    pairs.used[row], pairs.tier[row] = used, tier
                    load[u, tier] += used
                    load[v, tier] += used
                other = u + v - payer
                if load[payer, tier] < capacity[payer] and load[other, tier] == capacity[other]:
                    payer = other
        if not stored:
            if row < 0 and over > 0 and ample[payer]:
                size = _add_pair(batch, at, pairs, place, size) + 1
            violation[u], violation[v] = max(violation[u], over), max(violation[v], over)
            if (lift[u] + lift[v]) * DOWN < over:
                lift[payer] = max(lift[payer], over)
    return size


@kernel()
def tier_of(weight: float, ceiling: float) -> int:
    """The t with `ceiling / 2**(t + 1) < weight <= ceiling / 2**t`, or 0 for any heavier weight."""
    fraction, exponent = math.frexp(weight)
    top_fraction, top_exponent = math.frexp(ceiling)
    return max(top_exponent - exponent - (fraction > top_fraction), 0)


@kernel()
def index_pairs(pairs: Pairs, size: int) -> None:
    """Enter the first rows in an empty table."""
    for row in range(size):
        pairs.table[_place_of(pairs, pairs.edges.u[row], pairs.edges.v[row])] = row


@kernel()
def _place_of(pairs: Pairs, u: int, v: int) -> int:
    """Where the table has the pair, or would put it."""
    mask = len(pairs.table) - 1
    key = np.uint64(np.int64(u) << 32 | v) * np.uint64(0x9E3779B97F4A7C15)
    place = int(np.int64(key >> np.uint64(32))) & mask
    row = pairs.table[place]
    while row >= 0 and (pairs.edges.u[row] != u or pairs.edges.v[row] != v):
        place = (place + 1) & mask
        row = pairs.table[place]
    return place


@kernel()
def _add_pair(batch: Edges, at: int, pairs: Pairs, place: int, row: int) -> int:
    u, v = batch.u[at], batch.v[at]
    pairs.table[place], pairs.edges.u[row], pairs.edges.v[row] = row, min(u, v), max(u, v)
    copy_record(batch, at, pairs.edges, row)
    return row
