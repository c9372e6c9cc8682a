"""Row groups that are decoded ahead still arrive in order, and so do their faults."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from consumers.errors import InputError
from consumers.files.formats import parquet
from consumers.threads import using_cores

GROUP = 2 * parquet._THREADED_ROWS
cores = pytest.mark.parametrize("cores", [1, 3, 16])


@pytest.fixture
def path(tmp_path):
    rows = np.arange(6 * GROUP)
    table = pa.table({"u": rows, "v": -rows})
    pyarrow.parquet.write_table(table, tmp_path / "log", row_group_size=GROUP, write_page_checksum=True)
    return tmp_path / "log"


def read(path, start, end, cores):
    with using_cores(cores):
        for first, table in parquet.ParquetRows(path).tables(start, end, [("u",), ("v",)], 10_000):
            assert table["u"][0].as_py() == first == -table["v"][0].as_py()
            yield from table["u"].to_numpy().tolist()


@cores
@pytest.mark.parametrize("ahead_bytes", [1, 2**25])
def test_a_range_comes_whole_and_in_order(path, cores, ahead_bytes, monkeypatch):
    monkeypatch.setattr(parquet, "_AHEAD_BYTES", ahead_bytes)
    assert list(read(path, GROUP + 5, 5 * GROUP + 7, cores)) == list(range(GROUP + 5, 5 * GROUP + 7))


@cores
def test_damage_is_met_after_all_the_rows_before_it(path, cores):
    data, got = bytearray(path.read_bytes()), []
    data[pyarrow.parquet.read_metadata(path).row_group(3).column(1).dictionary_page_offset + 500] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        got.extend(read(path, 0, 6 * GROUP, cores))
    assert got == list(range(3 * GROUP))
