import random
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers.arrays.log import ArrayLog
from consumers.decode.options import ReadOptions
from tests.support.reading import read_log, read_path

_RANDOM = random.Random(1)
IDS = [uuid.UUID(int=0), uuid.UUID(bytes=b"sixteen letters!"), uuid.UUID(int=_RANDOM.getrandbits(128))]
COLUMN = pa.uuid().wrap_array(pa.array([None, *(each.bytes for each in IDS), None], pa.binary(16)))
TABLE = pa.table({"u": COLUMN, "v": range(5), "weight": [2.0] * 5})[1:]
EDGES = [(str(each), row, 2) for row, each in enumerate(IDS, 1)]


def test_uuids_in_memory_are_their_canonical_text():
    found = read_log(ArrayLog(TABLE, ReadOptions()))
    assert found.edges == EDGES
    assert [bad.endswith("the first id is missing") for bad in found.bad] == [True]


@pytest.mark.parametrize("store_schema", [True, False])
def test_uuids_in_parquet_are_their_canonical_text(tmp_path, store_schema):
    pq.write_table(TABLE, path := tmp_path / "edges", row_group_size=2, store_schema=store_schema)
    if not store_schema and pq.ParquetFile(path).schema.column(0).logical_type.type != "UUID":
        pytest.skip("this PyArrow does not write Parquet's UUID type")
    assert read_path(path).edges == EDGES
