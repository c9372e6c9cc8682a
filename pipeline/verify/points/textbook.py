"""Distances from the features as they were read: a check of the coordinates, which the solver shares."""

import numpy as np
from numpy.typing import NDArray

from consumers.points.points import EARTH_RADIUS
from pipeline.verify.exact import Floats
from pipeline.verify.index import Rows

_LOOSE = 1e-6
_CELLS_AT_ONCE = 2**20


def by_textbook(metric: str, features: Floats, u: Rows, v: Rows) -> tuple[Floats, Floats]:
    """Each pair's distance, and by how much rounding may set another formula's apart from it."""
    share, least = _LOOSE, {"haversine": _LOOSE, "cosine": 1e-10}.get(metric, 1e-150)
    covariance = np.empty((0, 0))
    if metric == "mahalanobis" and len(u):
        features = features - features.mean(axis=0)
        features /= np.abs(features).max(axis=0)  # no column's unit changes the distance
        covariance = np.atleast_2d(np.cov(features, rowvar=False))
        share = least = _LOOSE + 1e-14 * float(np.linalg.cond(covariance))
    found, step = np.empty(len(u)), max(_CELLS_AT_ONCE // features.shape[1], 1)
    for start in range(0, len(u), step):
        some = slice(start, start + step)
        found[some] = _distances(metric, features[u[some]], features[v[some]], covariance)
    return found, share * found + least


def _distances(metric: str, a: Floats, b: Floats, covariance: Floats) -> NDArray[np.floating]:
    found: NDArray[np.floating]
    if metric == "haversine":
        north, east = np.radians(a[:, 0] - b[:, 0]), np.radians(a[:, 1] % 360 - b[:, 1] % 360)
        narrowing = np.cos(np.radians(a[:, 0])) * np.cos(np.radians(b[:, 0]))
        haversine = np.sin(north / 2) ** 2 + narrowing * np.sin(east / 2) ** 2
        found = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    elif metric == "cosine":
        a, b = (each / np.abs(each).max(axis=1, keepdims=True) for each in (a, b))  # so no square underflows
        found = 1 - (a * b).sum(axis=1) / (np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1))
    elif metric == "mahalanobis":
        found = np.sqrt(((a - b) * np.linalg.solve(covariance, (a - b).T).T).sum(axis=1).clip(0))
    else:
        found = np.linalg.norm(a - b, 1 if metric == "manhattan" else 2, axis=1)
    return found**2 if metric == "sqeuclidean" else found
