"""The options that say which matchings are allowed, and which is best."""

from collections.abc import Iterable
from os import PathLike
from typing import Annotated, TypedDict

from matchstream._options import checks
from matchstream._options.declarations import Keyed, Option, Table

Capacities = str | PathLike[str] | Keyed | Table | None
Pairs = str | PathLike[str] | Keyed | Table | Iterable[object] | None


class CapacityKeywords(TypedDict, total=False):
    """How many pairs a vertex may be in."""

    capacity: Annotated[
        int | None, Option("How many pairs each vertex may be in. Default 1.", "N", checks.capacity)
    ]
    capacity_left: Annotated[
        int | None,
        Option(
            "Overrides --capacity for the left side: the first id column, or table.", "N", checks.capacity
        ),
    ]
    capacity_right: Annotated[
        int | None, Option("Overrides --capacity for the right side.", "N", checks.capacity)
    ]
    capacities: Annotated[
        Capacities,
        Option(
            "A file of capacities, or minimums, by id. It overrides the options for the ids that it lists.",
            "FILE",
            checks.capacities,
        ),
    ]


class AllowedKeywords(TypedDict, total=False):
    """Which pairs are allowed, and worth their cost."""

    unmatched_cost: Annotated[
        float | None,
        Option(
            "Leave the number of pairs free, and charge this for each unused unit of capacity.",
            "C",
            checks.amount,
        ),
    ]
    max_cost: Annotated[float | None, Option("Allow no pair that costs more.", "C", checks.finite)]
    forbid: Annotated[
        Pairs, Option("Pairs that must not be matched: two columns of ids.", "FILE", checks.pairs)
    ]


class CostKeywords(AllowedKeywords, total=False):
    """What the third column means, and which pairs are allowed."""

    minimize: Annotated[
        bool | None, Option("The third column is a cost: make as many pairs as possible, at the least total.")
    ]
    min_weight: Annotated[float | None, Option("Allow no pair that weighs less.", "W", checks.finite)]


class DemandKeywords(TypedDict, total=False):
    """What a matching must do, of a log or of points."""

    minimum: Annotated[
        int | None, Option("The fewest pairs that each vertex must be in. Default 0.", "N", checks.capacity)
    ]
    minimum_left: Annotated[
        int | None,
        Option("Overrides --minimum for the left side: the first id column, or table.", "N", checks.capacity),
    ]
    minimum_right: Annotated[
        int | None, Option("Overrides --minimum for the right side.", "N", checks.capacity)
    ]
    require: Annotated[Pairs, Option("Pairs that must be matched: two columns of ids.", "FILE", checks.pairs)]
    exact: Annotated[bool | None, Option("Go on until the matching is proven optimal.")]


class RequirementKeywords(DemandKeywords, total=False):
    """What a matching of a log must do. `serve` takes none of these."""

    most_pairs: Annotated[bool | None, Option("Make as many pairs as possible; of those, the heaviest.")]
    mutual: Annotated[
        bool | None, Option("Records are arcs: a pair needs both directions, and weighs their sum.")
    ]
