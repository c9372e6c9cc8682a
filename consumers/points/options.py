"""How tables of points are read and compared. Light to import."""

from dataclasses import dataclass

METRICS = ("euclidean", "sqeuclidean", "manhattan", "cosine", "haversine", "mahalanobis")
FUNCTION = "function"  # in place of a metric, when a Python caller gives the costs


@dataclass(frozen=True)
class PointOptions:
    """Every value is plain JSON."""

    features: tuple[str, ...] | None = None  # None: every numeric column that has no other role
    metric: str = "euclidean"
    id: str | None = None  # None: the column named id, or else the row's number
    split: str | None = None  # the column that marks the left side of one table
    group: str | None = None  # the column in which two rows must agree

    @property
    def named_columns(self) -> list[str]:
        """Every column that an option names."""
        return [name for name in (*(self.features or ()), self.id, self.split, self.group) if name]
