"""Copy a benchmark's Parquet file to CSV with text ids: text_ids.py IN.parquet OUT.csv."""

import sys

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet


def write(source: str, path: str) -> None:
    """Vertex 42 becomes `user-42`."""
    schema = pa.schema([("u", pa.string()), ("v", pa.string()), ("weight", pa.float64())])
    with pyarrow.csv.CSVWriter(
        path, schema, write_options=pyarrow.csv.WriteOptions(quoting_style="none")
    ) as writer:
        for batch in pyarrow.parquet.ParquetFile(source).iter_batches():
            ids = [pc.binary_join_element_wise("user", batch[name].cast(pa.string()), "-") for name in "uv"]
            writer.write_batch(pa.record_batch([*ids, batch["weight"]], schema=schema))


if __name__ == "__main__":
    write(*sys.argv[1:])
