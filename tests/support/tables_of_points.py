"""Reads tables of points in a call as short as a user's."""

from dataclasses import fields

import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.points.options import FUNCTION, PointOptions
from consumers.points.read import read_points


def points(left, right=None, cost=None, **options):
    own = {field.name: options.pop(field.name) for field in fields(PointOptions) if field.name in options}
    if isinstance(own.get("features"), str):
        own["features"] = tuple(own["features"].split(","))
    if cost is not None:
        own.setdefault("metric", FUNCTION)
    return read_points(left, right, PointOptions(**own), ReadOptions(**options), cost)


def refusal(*tables, **options):
    with pytest.raises(InputError) as raised:
        points(*tables, **options)
    return str(raised.value)


def ids(found):
    return [side.to_list() for side in found.ids]
