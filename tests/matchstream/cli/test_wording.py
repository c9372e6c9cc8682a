"""A shown figure never claims more than was proved."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from matchstream._wording import bound, pass_line, percent, printable, weight
from pipeline.monitoring.status import Status


@pytest.mark.parametrize(
    ("ratio", "shown"),
    [(0, "0.00%"), (0.98999999, "98.99%"), (0.99, "99.00%"), (0.9999991, "99.99991%"), (1, "100.00%")],
)
def test_percent(ratio, shown):
    assert percent(ratio) == shown


@given(st.floats(0, 1))
def test_a_ratio_is_never_rounded_up(ratio):
    assert 0 <= Decimal(repr(ratio)) * 100 - Decimal(percent(ratio).removesuffix("%")) < Decimal("0.01")


@given(st.floats(0, 1e305))
def test_a_weight_is_rounded_down_and_a_bound_up(value):
    low, high = (float(shown(value).replace(",", "")) for shown in (weight, bound))
    assert low <= value <= high
    assert high == pytest.approx(low, rel=2e-9)


def test_figures():
    assert [weight(value) for value in (0, 8000, 4294967294123, 1e300)] == [
        "0",
        "8,000",
        "4,294,967,294,123",
        "1e+300",
    ]
    assert (bound(8.00000000001), bound(float("inf"))) == ("8.000000001", "inf")


def test_only_what_a_terminal_could_act_on_is_spelled_out():
    assert printable("Zoë 東京 [red]\x1b[2J\n\x9b\u202e\udcff") == r"Zoë 東京 [red]\x1b[2J\n\x9b\u202e\udcff"


@pytest.mark.parametrize(
    ("upper_bound", "optimal", "proven"),
    [
        (8.00000000000002, True, "bound 8, proven optimal"),
        (8.00000000000002, False, "proven optimal to one part in a billion"),
        (8.00000010000002, False, "bound 8.000000101, proven 99.999998%"),
    ],
)
def test_a_pass_shows_no_bound_that_is_only_rounding_and_none_too_tight(upper_bound, optimal, proven):
    status = Status(passes=1, weight=8, upper_bound=upper_bound, ratio=8 / upper_bound, optimal=optimal)
    assert pass_line(status) == f"pass 1: weight 8, {proven}, 0 edges retained"
