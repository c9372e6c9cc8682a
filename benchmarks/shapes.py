"""Write a graph with long paths and cycles, or with hubs: shapes.py SHAPE VERTICES OUT.parquet."""

import math
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import NDArray

DEPOTS = 10  # each may serve any customer, for the product of their two values
Ends = tuple[NDArray[np.int64], NDArray[np.int64]]


def grid(vertices: int) -> Ends:
    """A square lattice."""
    side = math.isqrt(vertices)
    cells = np.arange(side * side).reshape(side, side)
    return np.append(cells[:, :-1], cells[:-1]), np.append(cells[:, 1:], cells[1:])


def triangulated(vertices: int) -> Ends:
    """The lattice with one diagonal in each square, so that it is not bipartite."""
    side = math.isqrt(vertices)
    cells, (u, v) = np.arange(side * side).reshape(side, side), grid(vertices)
    return np.append(u, cells[:-1, :-1]), np.append(v, cells[1:, 1:])


def cycle(vertices: int) -> Ends:
    """One cycle of odd length."""
    u = np.arange(vertices | 1)
    return u, np.roll(u, 1)


SHAPES = {shape.__name__: shape for shape in (grid, triangulated, cycle)}


def write(shape: str, vertices: int, path: str) -> None:
    """Ids are shuffled, so that their order gives nothing away. Weights are uniform, but for the depots'."""
    rng = np.random.default_rng(0)
    if shape == "depots":
        u, v = np.indices((vertices, DEPOTS)).reshape(2, -1)
        weight = (1 - rng.random(vertices))[u] * (1 - rng.random(DEPOTS))[v]
        pyarrow.parquet.write_table(pa.table({"u": u, "v": v, "weight": weight}), path)
        return
    u, v = SHAPES[shape](vertices)
    ids = rng.permutation(vertices + 1)
    pyarrow.parquet.write_table(pa.table({"u": ids[u], "v": ids[v], "weight": 1 - rng.random(len(u))}), path)


if __name__ == "__main__":
    write(sys.argv[1], int(sys.argv[2]), sys.argv[3])
