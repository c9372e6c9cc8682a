"""The options that only `pair` has, or that mean something narrower there."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypedDict

from consumers.points.options import METRICS, PointOptions
from matchstream._options import checks
from matchstream._options.declarations import Location, Option

CostFunction = Callable[[Any, Any], Any] | None


class PointKeywords(TypedDict, total=False):
    """Which columns of a table of points are read, and what a pair costs."""

    features: Annotated[
        str | Sequence[str | int] | None,
        Option(
            "The columns to compare. Default: every numeric one with no other role.",
            "A,B,...",
            checks.features,
        ),
    ]
    metric: Annotated[
        str | None,
        Option(f"One of: {', '.join(METRICS)}. Default {PointOptions.metric}.", "NAME", choices=METRICS),
    ]
    cost: Annotated[
        CostFunction,
        Option("In place of a metric: gives the matrix of costs of two blocks of rows.", keyword_only=True),
    ]
    id: Annotated[
        str | int | None,
        Option(
            "What names a row. Default: the column named id, or else its number from 0.",
            "COLUMN",
            checks.column,
        ),
    ]
    split: Annotated[
        str | int | None,
        Option("In one table: rows with 1 or true here pair with the others.", "COLUMN", checks.column),
    ]
    group: Annotated[
        str | int | None, Option("Pair only rows that agree in this column.", "COLUMN", checks.column)
    ]
    plot: Annotated[
        Location,
        Option("Draw the pairs of two features, or else each feature's balance, in this picture.", "FILE"),
    ]
    edge_capacity: Annotated[
        str | int | None,
        Option("How often one pair may be used. Default 1.", "N|unlimited", checks.uniform_edge_capacity),
    ]
    minimize: Annotated[bool | None, Option("Changes nothing: pair always seeks the least total.")]
