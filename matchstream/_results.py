"""What the public functions return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A matching, and how near the best it is proven to be."""

    weight: float
    upper_bound: float  # no matching of the source weighs more
    ratio: float  # weight / upper_bound; 1 when both are 0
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
