"""The scan's rules in plain Python. It sees all the records at once, and sorts where the kernel streams."""

import math
import struct
from collections import defaultdict

MASK = 2**64 - 1
GOLDEN, ODD = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93


def bits(number):
    return struct.unpack("q", struct.pack("d", number))[0]


def vertex_hash(of_id, seed):
    value = (of_id ^ seed * GOLDEN) * ODD & MASK
    return (value ^ value >> 32) * ODD & MASK


def pair_hash(a, b):
    value = (a % 2**32 // 32 + b % 2**32 // 32 + 1) * GOLDEN & MASK
    value = (value ^ value >> 32) * ODD & MASK
    return value ^ value >> 32


def layouts(units, hashes):
    """From many slots to few: the slots in a bucket, and each vertex's number of buckets."""
    for shift in range(4, -max(units).bit_length(), -1):
        yield 8, [2 ** max(unit.bit_length() - 1 + shift, 0) for unit in units]
    for width in range(7, 0, -1):
        yield width, [1] * len(units)
    for rarity in range(1, 65):
        yield 1, [int(value < 2 ** (64 - rarity)) for value in hashes]


def sets_holding(sets, vertex):
    """From the largest to the smallest."""
    innermost, parent, _ = sets
    found = [innermost[vertex] if vertex < len(innermost) else -1]
    while found[0] >= 0:
        found.insert(0, parent[found[0]])
    return found[1:]


def shared_prices(sets, u, v):
    return [sets[2][number] for number in sets_holding(sets, u) if number in sets_holding(sets, v)]


def sum_down(terms):
    total = terms[0] if terms else 0.0
    for term in terms[1:]:
        total = math.nextafter(total + term, 0)
    return total


def violation(weight, cover):
    return weight * (1 + 2**-50) - cover * (1 - 2**-50)


def scan(records, id_hashes, units, prices, sets, priced, seed, room):
    """Each vertex's largest violation, and the records retained, as (owner, other end, weight, *tags).

    `records` are (u, v, weight, *tags). `priced` gives the weight up to which a sorted pair is covered.
    """
    largest, violated, reach = (
        [-math.inf] * len(units),
        {},
        1.1 if seed == 1 else 1.02 if seed > 2 and len(sets[2]) else 1,
    )
    for u, v, *record in records:
        weight, pair, cover = record[0], (min(u, v), max(u, v)), prices[u] + prices[v]
        if violation(weight * reach, cover) > 0:
            if weight <= priced.get(pair, 0):
                continue
            cover += sum_down(shared_prices(sets, u, v))
        for end in pair:
            largest[end] = max(largest[end], violation(weight, cover))
        if weight * reach > cover:
            violated[pair] = max(violated.get(pair, ()), (tuple(record), weight * reach - cover))

    hashes = [vertex_hash(of_id, seed) for of_id in id_hashes]
    width, counts = next((w, counts) for w, counts in layouts(units, hashes) if w * sum(counts) <= room)
    buckets = defaultdict(list)
    for (u, v), (record, lack) in violated.items():
        drawn = pair_hash(hashes[u], hashes[v])
        by_violation = (bits(lack) >> 42, drawn % 2048 | 1)
        by_sample = (bits(lack) >> 32) - (bits((drawn >> 32) + 1.0) >> 32)
        for owner, other in ((u, v), (v, u)):
            if counts[owner]:
                offer = by_violation, by_sample, id_hashes[other], (owner, other, *record)
                buckets[owner, (drawn >> 11) % counts[owner]].append(offer)

    retained, top = set(), 2 if width >= 6 else 1
    for offers in buckets.values():
        for key, slots in ((0, top), (1, width - top)):
            ranked = sorted(((offer[key], *offer[2:]) for offer in offers), reverse=True)
            retained.update(edge for _, _, edge in ranked[:slots])
    return largest, sorted(retained)
