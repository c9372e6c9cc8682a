"""From one or two tables to `Points`."""

from collections.abc import Callable
from typing import Any

from consumers.decode.options import ReadOptions
from consumers.points.options import PointOptions
from consumers.points.points import Points


def read_points(
    left: object,
    right: object | None,
    options: PointOptions,
    read: ReadOptions,
    cost: Callable[[Any, Any], Any] | None = None,
) -> Points:
    """Blocks while it reads. Raises InputError, which names the row and column of a bad cell."""
    raise NotImplementedError
