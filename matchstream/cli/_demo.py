"""The log that `matchstream demo` solves."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

DRIVERS = RIDERS = 10_000
OFFERS = 2_000_000
MAX_EDGES = 300_000  # far fewer than the offers, so that the run needs several passes
_CHUNK = 250_000


def write_offers(path: Path) -> None:
    """Write seeded offers. Everyone prefers the same few partners, so a greedy matching does poorly."""
    random = np.random.default_rng(7)
    rating, fare = random.uniform(0.1, 1, DRIVERS), random.uniform(2, 40, RIDERS)
    schema = pa.schema({"driver": pa.int64(), "rider": pa.int64(), "weight": pa.float64()})
    with pq.ParquetWriter(path, schema) as writer:
        for _ in range(OFFERS // _CHUNK):
            driver, rider = random.integers(DRIVERS, size=_CHUNK), random.integers(RIDERS, size=_CHUNK)
            weight = np.round(rating[driver] * fare[rider], 2)
            writer.write_table(pa.table([driver, rider, weight], schema=schema))
