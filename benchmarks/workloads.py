#!/usr/bin/env python3
"""Write a benchmark edge log: workloads.py FAMILY VERTICES EDGES OUT [SEED].

OUT ends in .csv, .parquet or .mtx. Needs numpy and pyarrow. Bipartite families
number the left side 0..n/2-1 and the right side n/2..n-1, so one file is the
same graph whether or not it is read as two-sided. A pair may repeat.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]
Draw = Callable[[int], Edges]
CHUNK = 1_000_000


def uniform(n: int, rng: np.random.Generator) -> Draw:
    """Bipartite, independent weights: the easy case."""
    side = n // 2
    return lambda k: (rng.integers(side, size=k), side + rng.integers(side, size=k), rng.random(k))


def assortative(n: int, rng: np.random.Generator) -> Draw:
    """Bipartite, weight = quality(u) * quality(v): everyone wants the same partners."""
    side, quality = n // 2, rng.random(n)

    def draw(k: int) -> Edges:
        u, v = rng.integers(side, size=k), side + rng.integers(side, size=k)
        return u, v, quality[u] * quality[v]

    return draw


def market(n: int, rng: np.random.Generator) -> Draw:
    """Bipartite, skewed item popularity, half-star ratings: many ties."""
    side, bias = n // 2, rng.normal(0, 0.6, n)

    def draw(k: int) -> Edges:
        u, v = rng.integers(side, size=k), side + (side * rng.random(k) ** 3).astype(np.int64)
        stars = 2.5 + bias[u] + bias[v] + rng.normal(0, 0.4, k)
        return u, v, np.clip(np.round(2 * stars) / 2, 0.5, 5)

    return draw


def social(n: int, rng: np.random.Generator) -> Draw:
    """General, skewed degrees, weights over several orders of magnitude."""
    reach = rng.lognormal(0, 1, n)

    def draw(k: int) -> Edges:
        u = (n * rng.random(k) ** 2).astype(np.int64)
        v = (u + 1 + ((n - 1) * rng.random(k) ** 3).astype(np.int64)) % n
        return u, v, np.sqrt(reach[u] * reach[v]) * rng.lognormal(0, 0.5, k)

    return draw


def teams(n: int, rng: np.random.Generator) -> Draw:
    """General, heavy edges inside groups of five: vertex prices alone cannot certify it."""
    n -= n % 5

    def draw(k: int) -> Edges:
        u, inside = rng.integers(n, size=k), rng.random(k) < 0.2
        mate = u - u % 5 + (u + rng.integers(1, 5, size=k)) % 5
        v = np.where(inside, mate, (u + rng.integers(1, n, size=k)) % n)
        return u, v, np.where(inside, 0.9 + 0.1 * rng.random(k), 0.3 * rng.random(k))

    return draw


def staircase(n: int, rng: np.random.Generator) -> Draw:
    """Bipartite, unit weights, left i sees only right j >= i: long augmenting paths."""
    side = n // 2

    def draw(k: int) -> Edges:
        a, b = rng.integers(side, size=k), rng.integers(side, size=k)
        return np.minimum(a, b), side + np.maximum(a, b), np.ones(k)

    return draw


def rides(n: int, rng: np.random.Generator) -> Draw:
    """Bipartite costs, to minimise: the distance from a rider to one of the drivers nearby."""
    side = n // 2
    width = int(np.ceil(np.sqrt(side)))
    drivers = np.column_stack(np.divmod(np.arange(side), width)) + rng.random((side, 2))
    riders = rng.random((side, 2)) * (side / width, width)
    last = np.array([(side - 1) // width, width - 1])

    def draw(k: int) -> Edges:
        u = rng.integers(side, size=k)
        cell = np.abs(riders[u].astype(np.int64) + rng.integers(-8, 9, size=(k, 2)))
        row, column = np.abs(last - np.abs(last - cell)).T  # reflected at the borders
        v = row * width + column
        v = np.where(v < side, v, v - width)
        return u, side + v, np.hypot(*(riders[u] - drivers[v]).T)

    return draw


FAMILIES = {f.__name__: f for f in (uniform, assortative, market, social, teams, staircase, rides)}


def chunks(family: str, n: int, m: int, seed: int = 0) -> Iterator[Edges]:
    draw = FAMILIES[family](n, np.random.default_rng(seed))
    for start in range(0, m, CHUNK):
        u, v, w = draw(min(CHUNK, m - start))
        yield u, v, np.maximum(np.round(w, 6), 1e-6)


def write(family: str, n: int, m: int, path: str, seed: int = 0) -> None:
    schema = pa.schema([("u", pa.int64()), ("v", pa.int64()), ("weight", pa.float64())])
    market_format = path.endswith(".mtx")
    with Path(path).open("wb") as out:
        if path.endswith(".parquet"):
            writer = pyarrow.parquet.ParquetWriter(out, schema)
        else:
            banner = f"%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {m}\n"
            out.write((banner if market_format else "u,v,weight\n").encode())
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=" " if market_format else ",")
            writer = pyarrow.csv.CSVWriter(out, schema, write_options=options)
        with writer:
            for u, v, w in chunks(family, n, m, seed):
                if market_format:  # one-based, lower triangle
                    u, v = np.maximum(u, v) + 1, np.minimum(u, v) + 1
                writer.write_table(pa.table([u, v, w], schema=schema))


if __name__ == "__main__":
    if len(sys.argv) not in (5, 6) or sys.argv[1] not in FAMILIES:
        sys.exit(f"{__doc__}\nFamilies: {', '.join(FAMILIES)}")
    write(sys.argv[1], int(float(sys.argv[2])), int(float(sys.argv[3])), sys.argv[4], *map(int, sys.argv[5:]))
