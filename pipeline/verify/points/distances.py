"""The distances that `consumers/points/points.py` defines, bit for bit."""

import math

import numpy as np

from consumers.points.points import EARTH_RADIUS
from pipeline.verify.exact import Floats
from pipeline.verify.index import Rows
from state.kernels import kernel

EUCLIDEAN, SQUARED, COSINE, MANHATTAN, HAVERSINE = range(5)
FORMULAS = {
    "euclidean": EUCLIDEAN,
    "mahalanobis": EUCLIDEAN,
    "sqeuclidean": SQUARED,
    "cosine": COSINE,
    "manhattan": MANHATTAN,
    "haversine": HAVERSINE,
}


@kernel(allocates=False, inline=True)
def term(formula: int, difference: float) -> float:
    """What one coordinate adds to a formula's sum."""
    return abs(difference) if formula == MANHATTAN else difference * difference


@kernel(allocates=False, inline=True)
def of_sum(formula: int, total: float) -> float:
    """The distance that a sum of terms stands for. On the sphere, it is accurate up to a sum of 2."""
    if formula == EUCLIDEAN:
        return math.sqrt(total)
    if formula == HAVERSINE:
        return (2 * EARTH_RADIUS) * math.asin(min(math.sqrt(total) * 0.5, 1.0))
    return total * 0.5 if formula == COSINE else total


@kernel(allocates=False, inline=True)
def distance(formula: int, first: Floats, row: int, second: Floats, other: int) -> float:
    """Between a row of one matrix and a row of another."""
    total = 0.0
    for axis in range(first.shape[1]):
        total += term(formula, first[row, axis] - second[other, axis])
    if formula == HAVERSINE and total > 2:
        total = 0.0
        for axis in range(first.shape[1]):
            total += term(formula, first[row, axis] + second[other, axis])
        return (2 * EARTH_RADIUS) * math.acos(math.sqrt(total) * 0.5)
    return float(of_sum(formula, total))


def of_pairs(formula: int, coordinates: Floats, u: Rows, v: Rows) -> Floats:
    """The distance from each row in `u` to its counterpart in `v`."""
    found = np.empty(len(u))
    _fill_pairs(formula, coordinates, u, v, found)
    return found


def of_block(formula: int, coordinates: Floats, u: Rows, v: Rows) -> Floats:
    """The matrix of distances from the rows `u` to the rows `v`."""
    if formula == HAVERSINE:
        return of_pairs(formula, coordinates, np.repeat(u, len(v)), np.tile(v, len(u))).reshape(len(u), -1)
    found = np.zeros((len(u), len(v)))
    _fill_block(formula, coordinates[u], np.ascontiguousarray(coordinates[v].T), found)
    return found


@kernel(allocates=False)
def _fill_pairs(formula: int, coordinates: Floats, u: Rows, v: Rows, found: Floats) -> None:
    for pair in range(len(u)):
        found[pair] = distance(formula, coordinates, u[pair], coordinates, v[pair])


@kernel(allocates=False)
def _fill_block(formula: int, rows: Floats, columns: Floats, found: Floats) -> None:
    """The inner loops run across pairs, so they use vector instructions and keep the order of each sum."""
    for row in range(len(rows)):
        totals = found[row]
        for axis in range(len(columns)):
            own, others = rows[row, axis], columns[axis]
            if formula == MANHATTAN:
                for column in range(len(totals)):
                    totals[column] += abs(own - others[column])
            else:
                for column in range(len(totals)):
                    totals[column] += (own - others[column]) * (own - others[column])
        for column in range(len(totals)):
            totals[column] = of_sum(formula, totals[column])
