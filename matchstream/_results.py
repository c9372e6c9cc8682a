"""What the public functions return."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A matching, and how near the best it is proven to be."""

    weight: float
    objective: str = "max-weight"  # or "most-pairs" or "min-cost"
    cost: float | None = None  # under minimize: the weight, plus the cost of what is unmatched
    lower_bound: float = -math.inf  # the best weight, or the least cost, lies between the two bounds
    upper_bound: float
    ratio: float  # 1 - gap / scale, which by default is weight / upper_bound
    optimal: bool = False  # proven to be the best
    certified: bool  # ratio >= 1 - epsilon
    stopped: str | None  # why the run ended uncertified, and what to raise
    estimate: bool  # `matching` is empty, and `weight` is only a lower bound on the best one's
    pairs: int
    passes: int
    vertices: int
    edges: int  # readable records
    skipped: int  # bad records
    seconds: float
    matching: "pa.Table" = field(repr=False)  # u, v, weight and count; each pair once, sorted
    summary: Mapping[str, Any] = field(repr=False)  # all that summary.json holds


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What a replay of the source proved about a stored result."""

    weight: float
    upper_bound: float
    ratio: float
    certified: bool
    pairs: int
    edges: int
    objective: str = "max-weight"
    cost: float | None = None
    lower_bound: float = -math.inf
    optimal: bool = False
    infeasible: bool = False  # what was proved is that no matching meets the requirements
