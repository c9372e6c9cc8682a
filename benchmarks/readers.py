"""Time and memory of each file reader, at a usual size and at ten times that size.

python -m benchmarks.readers [EDGES]
"""

import gzip
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.measure import measure, print_table

_VERTICES = 1000
_MATRIX_COLUMNS = 200
_SHEET_SHARE = 20  # a sheet holds about a million rows at most, so it gets this much fewer


def _edges(count: int) -> Iterator[tuple[int, int, int]]:
    return ((at % _VERTICES + 1, at * at % 997 + 1, at % 9973 + 1) for at in range(count))


def _text(head: str, line: str, tail: str = "", opener: Callable = open) -> Callable[[Path, int], None]:
    def write(path: Path, count: int) -> None:
        with opener(path, "wt") as file:
            file.write(head.format(vertices=_VERTICES, edges=count))
            file.writelines(line % edge for edge in _edges(count - 1))
            file.write((line % (1, 2, 3)).rstrip(",\n") + tail + "\n")

    return write


def _matrix(path: Path, count: int) -> None:
    with path.open("w") as file:
        file.write("".join(f",c{at}" for at in range(_MATRIX_COLUMNS)) + "\n")
        for first in range(0, count, _MATRIX_COLUMNS):
            values = (
                str(at * at % 9973 + 1) if at < count else "" for at in range(first, first + _MATRIX_COLUMNS)
            )
            file.write(f"r{first},{','.join(values)}\n")


def _parquet(path: Path, count: int) -> None:
    import pyarrow.csv
    import pyarrow.parquet

    WRITERS["csv"](path, count)
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path)


def _workbook(path: Path, count: int) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for edge in _edges(count):
        sheet.append(edge)
    book.save(path)


WRITERS = {
    "csv": _text("u,v,weight\n", "%d,%d,%d\n"),
    "csv, gzip": _text("u,v,weight\n", "%d,%d,%d\n", opener=gzip.open),
    "csv, line breaks in quotes": _text("u,v,weight\n", '"a\n%d",%d,%d\n'),
    "matrix": _matrix,
    "snap": _text("# FromNodeId ToNodeId\n", "%d\t%d\t%d\n"),
    "konect": _text("% bip\n", "%d %d %d\n"),
    "jsonl": _text("", '{"u":%d,"v":%d,"weight":%d}\n'),
    "json array": _text("[", '{"u":%d,"v":%d,"weight":%d},', "]"),
    "mtx": _text(
        "%%MatrixMarket matrix coordinate real general\n{vertices} {vertices} {edges}\n", "%d %d %d\n"
    ),
    "dimacs": _text("p sp {vertices} {edges}\n", "a %d %d %d\n"),
    "parquet": _parquet,
    "xlsx": _workbook,
}


def _read(path: Path, form: str) -> dict[str, float]:
    import asyncio

    from consumers.decode.options import ReadOptions
    from consumers.files import FileLog

    began, log = (
        time.perf_counter(),
        FileLog([path], ReadOptions(input_format="matrix" if form == "matrix" else None)),
    )
    edges = sum(len(batch) for span in asyncio.run(log.pin()) for batch in log.batches(span))
    return {"edges": edges, "seconds": time.perf_counter() - began}


def _row(form: str, usual: int) -> list[object]:
    usual //= _SHEET_SHARE if form == "xlsx" else 1
    seconds, megabytes = [], []
    for count in (usual, 10 * usual):
        with tempfile.TemporaryDirectory() as folder:
            this, path = [sys.executable, "-m", "benchmarks.readers"], Path(folder, "edges")
            measure([*this, "write", path, form, count])
            found = measure([*this, "read", path, form])
        assert found.report and found.report["edges"] == count
        seconds.append(f"{found.report['seconds']:.2f}")
        megabytes.append(f"{found.megabytes:.0f}")
    return [form, f"{usual:,}", *seconds, *megabytes]


def main(task: str = "1000000", *arguments: str) -> None:
    """Each file is written by one child and read by another, so that only reading is measured."""
    if task == "write":
        path, form, count = arguments
        WRITERS[form](Path(path), int(count))
        print("{}")
    elif task == "read":
        print(json.dumps(_read(Path(arguments[0]), arguments[1])))
    else:
        header = ("Format", "Edges", "Seconds", "At 10 times", "Peak MB", "At 10 times")
        print_table(header, (_row(form, int(task)) for form in WRITERS))


if __name__ == "__main__":
    main(*sys.argv[1:])
