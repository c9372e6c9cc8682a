"""Seeded sets of points. `python -m benchmarks.point_sets SHAPE SIZE SEED PATH` writes one as Parquet."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

CLUSTERS = 10


def points(shape: str, size: int, seed: int) -> NDArray[np.float64]:
    """Two seeds give two samples of one distribution, except that each has clusters in places of its own."""
    rng = np.random.default_rng(seed)
    if shape == "square":
        return rng.random((size, 2))
    if shape == "clusters":
        return rng.random((CLUSTERS, 2))[rng.integers(CLUSTERS, size=size)] + rng.normal(0, 0.03, (size, 2))
    if shape == "normal-96":
        return rng.normal(size=(size, 96))
    raise ValueError(f"no shape is named {shape}")


if __name__ == "__main__":
    shape, size, seed, path = sys.argv[1:]
    columns = points(shape, int(size), int(seed)).T
    pq.write_table(pa.table({f"x{number}": column for number, column in enumerate(columns)}), path)
