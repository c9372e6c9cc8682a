"""From features to the coordinates in which a metric is a distance.

Only correctly rounded operations are used, in a fixed order, so every machine gets the same bits.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.points.features import Features, brief, listed
from consumers.points.numbers import Floats

_LATITUDE = re.compile(r"(?i:(?<![a-z])lat(?:itude)?(?![a-z]))|(?i:latitude)|[a-z]Lat\b")
_LONGITUDE = re.compile(r"(?i:(?<![a-z])(?:long?|lng)(?![a-z]))|(?i:longitude)|[a-z]L(?:ong?|ng)\b")
_LONGITUDE_FIRST = re.compile(r"(?i)(?:.*[ _.])?(?:x|coordinates\[0\])")  # as in maps and GeoJSON
_TERMS = 9  # of the series for sine and cosine; up to 45 degrees the next is below 1e-17


def latitude_first(features: Features, *, chosen: bool) -> Features:
    """Two features in the order that haversine needs. An order that the user has `chosen` is not changed."""
    names, table = features.names, features.table.name
    latitudes, longitudes = (
        [name for name in names if word.search(name) and not other.search(name)]
        for word, other in ((_LATITUDE, _LONGITUDE), (_LONGITUDE, _LATITUDE))
    )
    if len(names) != 2:
        example = f" {shown(f'{latitudes[0]},{longitudes[0]}')}" if latitudes and longitudes else ""
        raise InputError(
            f"--metric haversine needs two features, latitude and longitude, but those of {table} are "
            f"{listed(list(map(brief, features.labels)))}; choose with --features{example}"
        )
    if len(latitudes) == 2 or len(longitudes) == 2:
        raise InputError(
            f"--metric haversine needs a latitude and a longitude, but {table} has {shown(names[0])} and "
            f"{shown(names[1])}; choose with --features"
        )
    swapped = names[0] in longitudes or names[1] in latitudes
    if swapped and not chosen:
        return features.in_order([1, 0])
    if swapped or (not chosen and _LONGITUDE_FIRST.fullmatch(names[0]) and not latitudes + longitudes):
        raise InputError(
            f"--metric haversine takes the latitude first, and {shown(names[0])} of {table} may be the "
            f"longitude; give the order with --features, as in {shown(f'{names[1]},{names[0]}')}"
        )
    return features


def check_rows(features: Features, metric: str) -> None:
    """Refuse a row for which the metric has no value."""
    values, place = features.values, features.table.place
    if metric == "haversine" and (bad := np.abs(values[:, 0]) > 90).any():
        row = int(bad.argmax())
        raise InputError(
            f"{place(row)}, {features.labels[0]}: the latitude {float(values[row, 0])!r} is past 90 degrees; "
            "--metric haversine takes the latitude first, and then the longitude"
        )
    if metric == "cosine" and (zero := ~values.any(axis=1)).any():
        raise InputError(
            f"{place(int(zero.argmax()))}, {listed(features.labels)}: every feature is 0, "
            "and a zero vector has no cosine"
        )


def coordinates_of(values: Floats, metric: str, labels: Sequence[str]) -> Floats:
    """For the checked rows of both sides."""
    if metric == "cosine":
        scaled = values / np.abs(values).max(axis=1, keepdims=True)
        scaled /= np.sqrt((scaled * scaled).sum(axis=1, keepdims=True))
        return scaled
    if metric == "haversine":
        (up, out), (east, ahead) = _sine_and_cosine(values[:, 0]), _sine_and_cosine(values[:, 1])
        return np.stack((out * ahead, out * east, up), axis=1) + 0.0
    if metric == "mahalanobis":
        from consumers.points.whitening import whitened

        return whitened(values, labels)
    return values


def _sine_and_cosine(degrees: Floats) -> tuple[Floats, Floats]:
    """Whole quarter turns are taken off in degrees, which is exact. NumPy's own bits vary by processor."""
    degrees = np.fmod(degrees, 360.0)
    quarters = np.floor(degrees / 90.0 + 0.5)
    angle = (degrees - 90.0 * quarters) * (math.pi / 180)
    square, sine, cosine = -angle * angle, np.zeros(len(angle)), np.zeros(len(angle))
    for term in reversed(range(_TERMS)):
        for series, power in ((sine, 2 * term + 1), (cosine, 2 * term)):
            series *= square
            series += 1 / math.factorial(power)
    sine *= angle
    turns = quarters.astype(np.int8)
    sine, cosine = np.where(turns & 1, cosine, sine), np.where(turns & 1, -sine, cosine)
    signs = 1 - (turns & 2)
    return sine * signs, cosine * signs
