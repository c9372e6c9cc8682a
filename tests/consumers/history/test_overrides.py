import random

import numpy as np
import pytest

from consumers.batch import (
    CAPACITY_V,
    LOCK,
    REMOVE_PAIR,
    REMOVE_U,
    REMOVE_V,
    UNLOCK,
    Removals,
    Stamps,
)
from consumers.history.endings import words_of
from consumers.history.overrides import OverrideLog, Overrides
from consumers.ids import Ids


def append(log, records):
    time, sequence, kind, u, v, amount = zip(*records, strict=True)
    u, v = (Ids.of(list(map(str, ids))) for ids in (u, v))
    stamps = Stamps(np.array(time), np.array(sequence))
    log.append(Removals(np.array(kind, np.uint8), u, v, None, "", np.array(amount)), stamps)


def in_order(records, bipartite, cutoff):
    locks, capacities = {}, {}
    for time, _, kind, u, v, amount in sorted(records):
        ends = frozenset([(0, u), (int(bipartite), v)])
        vertex = (int(bipartite and kind in (REMOVE_V, CAPACITY_V)), u)
        if time < cutoff:
            continue
        if kind == LOCK:
            locks.setdefault(ends, (u, v))
        elif kind in (UNLOCK, REMOVE_PAIR):
            locks.pop(ends, None)
        elif kind in (REMOVE_U, REMOVE_V):
            locks = {pair: ids for pair, ids in locks.items() if vertex not in pair}
        else:
            capacities[vertex] = amount
    return Overrides(tuple(locks.values()), {key: value for key, value in capacities.items() if value >= 0})


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_what_is_in_force_depends_on_stamps_alone(seed, bipartite, tmp_path):
    rng, records, ids = random.Random(seed), [], [0, 1, 2, "a", "ab", "ba"]
    for sequence in range(120):
        kind = rng.choice([LOCK] * 6 + list(range(7)))
        u = rng.choice(ids)
        v = rng.choice(ids) if kind in (LOCK, UNLOCK, REMOVE_PAIR) else u
        records.append((rng.randrange(40), sequence, kind, u, v, rng.randrange(-1, 3)))
    rng.shuffle(records)
    restarts = seed % 2  # otherwise, nearly all the endings are on disk
    log = OverrideLog(bipartite, tmp_path, recent=1000 if restarts else 2)
    for end in range(5, 121, 5):
        append(log, records[end - 5 : end])
        if restarts:
            stored, log = log.export(), OverrideLog(bipartite)
            log.restore(*stored)
        assert log.at(end // 6) == in_order(records[:end], bipartite, end // 6)


def test_it_is_the_same_object_until_something_changes():
    log = OverrideLog(True)
    append(log, [(5, 0, LOCK, "a", "x", -1)])
    first = log.at(0)
    append(log, [(6, 1, REMOVE_U, "x", "x", -1), (7, 2, LOCK, "a", "x", -1)])
    assert log.at(7) is first
    assert log.at(8) == Overrides()
    assert first.digest != log.at(8).digest == 0


def test_texts_with_one_key_have_different_words():
    ids = Ids.of(["ab", "ba", "7"])
    words = words_of(Ids(np.full(3, 7), ids.kinds, ids.text))
    assert len(set(map(tuple, words.tolist()))) == 3


@pytest.mark.parametrize("text", [b"[", b"3", b"[[[1]], []]", b"[[], [[0, 1, null, 0, 0]]]"])
def test_a_malformed_export_is_refused(text):
    arrays = OverrideLog(True).export()[1] | {"overrides.records": np.frombuffer(text, np.uint8)}
    with pytest.raises(ValueError):
        OverrideLog(True).restore({}, arrays)
