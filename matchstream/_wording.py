"""Figures and users' text as people read them. A shown figure never claims more than was proved."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Protocol

from pipeline.monitoring.status import Status
from pipeline.problem import MIN_EPSILON

DIGITS = 10
NEARLY = " to one part in a billion"
_EVERY_PASS_UP_TO = 30


class Proved(Protocol):
    """The figures of a run's status, or of its result."""

    @property
    def weight(self) -> float: ...
    @property
    def cost(self) -> float | None: ...
    @property
    def lower_bound(self) -> float: ...
    @property
    def upper_bound(self) -> float: ...
    @property
    def ratio(self) -> float: ...
    @property
    def optimal(self) -> bool: ...


def printable(text: object) -> str:
    """The text on one line, with every character that a terminal could act on spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def percent(ratio: float) -> str:
    """A ratio, rounded down: to two decimals, or as many as show how far it is from 100%."""
    share = Decimal(repr(float(ratio))) * 100
    decimals = min(max(2, -(100 - share).adjusted()), DIGITS) if share < 100 else 2
    return f"{share.quantize(Decimal(10) ** -decimals, ROUND_FLOOR)}%"


def gap(ratio: float) -> str:
    """What `percent` leaves of 100%."""
    return f"{100 - Decimal(percent(ratio)[:-1]):f}%"


def weight(value: float) -> str:
    """A weight or a lower bound, rounded down."""
    return _rounded(value, ROUND_FLOOR)


def cost(value: float) -> str:
    """A cost, rounded up, though not for the error of a sum such as 0.1 + 0.2."""
    return _rounded(float(f"{value:.15g}") if abs(value) < 10**14 else value, ROUND_CEILING)


def bound(value: float) -> str:
    """An upper bound, rounded up."""
    return _rounded(value, ROUND_CEILING)


def count(number: int, noun: str) -> str:
    """Such as "1 pass" and "1,000 pairs"."""
    plural = {"pass": "passes", "vertex": "vertices"}.get(noun, noun + "s")
    return f"{number:,} {noun if number == 1 else plural}"


def worth_a_line(status: Status) -> bool:
    """True for the first passes, then for 40, 50, ... 100, 200 and so on: a run can take millions."""
    return status.passes <= _EVERY_PASS_UP_TO or len(str(status.passes).rstrip("0")) == 1


def is_exact(ratio: float) -> bool:
    """Whether it is as near to optimal as weights without a common unit can be proved."""
    return ratio >= 1 - MIN_EPSILON


def standing(found: Proved) -> str:
    """A matching's weight or cost, and what is proved of it."""
    if found.cost is None:
        what, value, limit = "weight", weight(found.weight), bound(found.upper_bound)
    else:
        what, value, limit = "cost", cost(found.cost), weight(found.lower_bound)
    if found.lower_bound == -math.inf and found.upper_bound == math.inf:
        proven = "no bound yet, since more pairs may be possible or required"
    elif found.optimal:
        proven = f"bound {value}, proven optimal"
    elif is_exact(found.ratio):  # the bound would differ only by its rounding
        proven = f"proven optimal{NEARLY}"
    else:
        proven = f"bound {limit}, proven {percent(found.ratio)}"
    return f"{what} {value}, {proven}"


def pass_line(status: Status) -> str:
    """Where a run stands after a pass."""
    return f"pass {status.passes}: {standing(status)}, {count(status.edges_held, 'edge')} retained"


def _rounded(value: float, rounding: str) -> str:
    exact = Decimal(repr(float(value)))
    if not exact.is_finite():
        return repr(float(value))
    digits = max(DIGITS, exact.adjusted() + 1) if abs(exact) < 10**15 else DIGITS
    shown = Context(prec=digits, rounding=rounding).normalize(exact)
    return f"{shown:,f}" if -6 < shown.adjusted() < 15 else f"{shown:e}"
