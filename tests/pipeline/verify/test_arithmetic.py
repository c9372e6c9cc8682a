import math
import sys
from fractions import Fraction

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pipeline.verify.exact import dot, sum_down
from pipeline.verify.forest import Forest
from pipeline.verify.index import KeyIndex
from state.proof import OddSets

seeded = settings(derandomize=True, deadline=None)
PRICES = st.floats(0, sys.float_info.max) | st.floats(0, 2) | st.floats(0, 1e-305)


def is_rounded_down(value, exact):
    return float(value) <= exact < math.nextafter(value, math.inf)


@seeded
@given(PRICES, PRICES)
@example(sys.float_info.max, sys.float_info.max)
@example(0.1, 0.2)
@example(-0.0, -0.0)
def test_a_sum_is_rounded_down(first, second):
    total = sum_down(np.array([first]), np.array([second]))[0]
    assert is_rounded_down(total, Fraction(first) + Fraction(second))


@seeded
@given(st.lists(st.tuples(st.integers(0, 2**63 - 1), PRICES)))
def test_a_dot_product_is_exact(terms):
    counts, prices = np.array([c for c, _ in terms], np.int64), np.array([p for _, p in terms])
    assert dot(counts, prices) == sum(count * Fraction(price) for count, price in terms)


@seeded
@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-9, 9), unique=True))
def test_an_index_finds_its_own_keys_only(keys):
    index = KeyIndex(np.array(keys, np.int64), np.arange(0, len(keys), 2))
    assert index.find(np.array(keys, np.int64)).tolist() == [-1 if at % 2 else at for at in range(len(keys))]


@seeded
@given(st.lists(PRICES, min_size=1, max_size=12), st.randoms(use_true_random=False))
def test_a_forest_agrees_with_its_sets_written_out(prices, random):
    parent = [random.randint(-1, at - 1) for at in range(len(prices))]
    innermost = [random.randint(-1, len(prices) - 1) for _ in range(8)]
    members = [set() for _ in prices]
    for vertex, at in enumerate(innermost):
        while at >= 0:
            members[at].add(vertex)
            at = parent[at]
    sets = list(zip(map(Fraction, prices), members, strict=True))
    forest = Forest(OddSets(np.int32(innermost), np.int32(parent), np.array(prices)))
    assert forest.value == sum(price * (len(held) // 2) for price, held in sets)
    us, vs = np.divmod(np.arange(64), 8)
    for u, v, rounded in zip(us, vs, forest.price_at_least(us, vs), strict=True):
        exact = sum(price for price, held in sets if {u, v} <= held)
        assert forest.exact_price(u, v) == exact
        assert is_rounded_down(rounded, exact)


def test_sets_100_000_deep_are_rounded_once():
    depth = 100_000
    innermost = np.minimum(np.arange(2 * depth + 1) // 2, depth - 1).astype(np.int32)
    forest = Forest(OddSets(innermost, np.arange(depth, dtype=np.int32) - 1, np.full(depth, 0.1)))
    assert forest.value == Fraction(0.1) * (depth * (depth + 1) // 2)
    outer = np.array([0, 1_001, 131_072, 2 * depth - 1])
    for vertex, rounded in zip(
        outer.tolist(), forest.price_at_least(outer, np.full(4, 2 * depth)), strict=True
    ):
        assert is_rounded_down(rounded, Fraction(0.1) * (vertex // 2 + 1))
