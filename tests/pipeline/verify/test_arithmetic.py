import math
import sys
from fractions import Fraction

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pipeline.verify.exact import dot, sum_down, total
from pipeline.verify.forest import Forest
from pipeline.verify.index import KeyIndex
from pipeline.verify.unit import Unit
from state.proof import OddSets

seeded = settings(derandomize=True, deadline=None)
PRICES = st.floats(0, sys.float_info.max) | st.floats(0, 2) | st.floats(0, 1e-305)
SIGNED = PRICES | PRICES.map(lambda price: -price)


def is_rounded_down(value, exact):
    return float(value) <= exact < math.nextafter(value, math.inf)


@seeded
@given(SIGNED, SIGNED)
@example(-sys.float_info.max, -sys.float_info.max)
@example(1.0, -1e-300)
@example(1e-300, -1.0)
@example(sys.float_info.max, sys.float_info.max)
@example(0.1, 0.2)
@example(-0.0, -0.0)
def test_a_sum_is_rounded_down(first, second):
    rounded = sum_down(np.array([first]), np.array([second]))[0]
    assert is_rounded_down(rounded, Fraction(first) + Fraction(second))


@seeded
@given(st.lists(st.tuples(st.integers(0, 2**63 - 1), SIGNED)))
def test_a_dot_product_is_exact(terms):
    counts, prices = np.array([c for c, _ in terms], np.int64), np.array([p for _, p in terms])
    assert dot(counts, prices) == sum(count * Fraction(price) for count, price in terms)
    assert total(counts) == sum(count for count, _ in terms)


@seeded
@given(st.lists(st.integers(-(10**5), 10**5), min_size=1).filter(any), st.integers(1, 50), st.integers(0, 9))
def test_a_unit_is_the_greatest_common_divisor_of_the_decimals(multiples, step, places):
    unit, copy, values = Unit(), Unit(), np.array([float(f"{each * step}e-{places}") for each in multiples])
    unit.see(values[::2])
    copy.see(values[1::2])
    unit.absorb(copy)
    divisor = Fraction(math.gcd(*multiples) * step, 10**places)
    assert unit.exceeds(divisor - Fraction(1, 10**30))
    assert not unit.exceeds(divisor)
    copy.see(np.array([math.pi]))
    unit.absorb(copy)
    assert not unit.exceeds(Fraction(0))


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
