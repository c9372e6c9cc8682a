import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import matchstream
from pipeline.ray.connection import CONNECTION
from pipeline.requests import ClusterOptions
from tests.support.graphs import random_graph
from tests.support.ray_nodes import two_nodes


@pytest.fixture(scope="module")
def cluster():
    """Two nodes, which this process stays connected to, so that runs share warm workers."""
    with two_nodes() as cluster:
        try:
            CONNECTION.join(cluster, ClusterOptions(cluster.address)).result()
            yield cluster
        finally:
            CONNECTION.leave(cluster).result()


@pytest.fixture
def write_log(tmp_path):
    """Writes a seeded log, with repeated pairs, self loops and weights below 0."""

    def write(suffix, text_ids=False, vertices=300, edges=12_000, seed=1):
        u, v, weight = random_graph(seed, vertices, edges, "uniform")
        ids = [[f"é {i}" if i % 3 else str(i) for i in column] if text_ids else column for column in (u, v)]
        most = np.random.default_rng(seed).integers(3, size=edges)
        weight = np.round(weight * (1 + u % 7) * (1 + v % 5) - 0.2, 1)
        table, path = pa.table([*ids, weight, most], ["u", "v", "weight", "most"]), tmp_path / f"log.{suffix}"
        if suffix == "csv":
            pyarrow.csv.write_csv(table, path)
        else:
            pyarrow.parquet.write_table(table, path, row_group_size=5000)
        return path

    return write


@pytest.fixture
def solved(tmp_path):
    """Solves into the folder `out`. Gives all that must not depend on where the passes ran."""

    def solve(source, **options):
        summary = dict(matchstream.solve(source, out=tmp_path / "out", **options).summary)
        for name in ("seconds", "peak_rss_bytes", "resumed_from_pass"):
            del summary[name]
        files = (path for path in (tmp_path / "out").iterdir() if path.name != "summary.json")
        return summary | {path.name: path.read_bytes() for path in files}

    return solve
