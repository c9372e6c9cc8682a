"""Reads NumPy's .npy files of real numbers, as a matrix or as an edge list. Nothing is ever unpickled."""

import re
from collections.abc import Generator
from contextlib import closing
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.decode.columns import SAMPLE_ROWS, choose_columns, describe
from consumers.decode.conversion import to_batch
from consumers.decode.events import Reading
from consumers.decode.matrix import matrix_warning
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.matrix.reader import Cells, Grid
from consumers.files.reader import Reader, changed, printable, version
from consumers.limits import MAX_COLUMNS, MAX_MATRIX_COLUMNS, MAX_NPY_HEADER_BYTES
from consumers.log import Traits
from state.scratch import File

_BLOCK_CELLS = 2**19
_FORTRAN_BLOCK_CELLS = 2**22  # each column of each block is a read of its own, so blocks are large
_TYPE = re.compile(rb"""['"]descr['"]\s*:\s*['"]([<>|=]?(?:b1|[iu][1248]|f(?:[248]|16)))['"]""")
_ORDER = re.compile(rb"""['"]fortran_order['"]\s*:\s*(True|False)""")
_SHAPE = re.compile(rb"""['"]shape['"]\s*:\s*\(\s*(\d{1,18})L?\s*,\s*(\d{1,18})L?\s*,?\s*\)""")


class NpyFile:
    """A two-dimensional array. Its header is matched against patterns, and never evaluated."""

    def __init__(self, path: File, size: int) -> None:
        self._path, self._version, self.name, self.size = path, version(path), printable(path), size
        with path.open("rb") as file:
            magic = file.read(8)
            if not magic.startswith(b"\x93NUMPY"):
                raise InputError(f"{self.name} is not an .npy file; check --input-format")
            length_bytes = 2 if magic[6:7] == b"\x01" else 4
            length = int.from_bytes(file.read(length_bytes), "little")
            if length > MAX_NPY_HEADER_BYTES:
                raise InputError(f"{self.name} has a header of more than {MAX_NPY_HEADER_BYTES:,} bytes")
            header = file.read(length)
        self._start = 8 + length_bytes + length
        kind, order, shape = (pattern.search(header) for pattern in (_TYPE, _ORDER, _SHAPE))
        if not (kind and order and shape):
            raise InputError(
                f"{self.name} holds no two-dimensional array of real numbers, but {shown(header.strip())}; "
                "load it, and pass its data to matchstream.solve"
            )
        self._dtype, self._fortran = np.dtype(kind[1].decode()), order[1] == b"True"
        self.height, self.width = int(shape[1]), int(shape[2])
        needed = self._start + self.height * self.width * self._dtype.itemsize
        if size != needed:
            remedy = "get it again" if size < needed else "save one array in each file"
            raise InputError(f"{self.name} has {size:,} bytes, but its header says {needed:,}; {remedy}")
        self.described = f"NumPy array of {self._dtype.name}, {self.height:,} by {self.width:,}"

    def _read(self, file: BinaryIO, first: int, count: int) -> bytes:
        file.seek(self._start + first * self._dtype.itemsize)
        data = file.read(count * self._dtype.itemsize)
        if len(data) < count * self._dtype.itemsize:
            raise changed(self._path, "shrank")
        return data

    def blocks(self, most_rows: int = 2**17) -> Generator[tuple[int, NDArray[Any]], None, None]:
        """Consecutive rows, with the number of the first. Floating-point numbers come as float64."""
        height, width = self.height if self.width else 0, self.width
        step = min(most_rows, (_FORTRAN_BLOCK_CELLS if self._fortran else _BLOCK_CELLS) // max(width, 1)) or 1
        with self._path.open("rb") as file:
            for first in range(0, height, step):
                rows = min(step, height - first)
                if self._fortran:
                    data = b"".join(self._read(file, at * height + first, rows) for at in range(width))
                else:
                    data = self._read(file, first * width, rows * width)
                if version(self._path) != self._version:
                    raise changed(self._path, "was rewritten")
                block = np.frombuffer(data, self._dtype).reshape(
                    (rows, width), order="F" if self._fortran else "C"
                )
                with np.errstate(over="ignore", invalid="ignore"):
                    kinds = {"f": np.float64, "b": np.uint8}
                    block = block.astype(kinds.get(self._dtype.kind, self._dtype), copy=False)
                yield first, block

    def position(self, rows: int) -> int:
        """How far reading has come after so many rows, in stored bytes."""
        return self._start + rows * self.width * self._dtype.itemsize

    def place(self, row: int) -> str:
        """The words that locate a row, which counts from 0 as in NumPy."""
        return f"{self.name} row {row} (counting from 0)"

    def grid(self) -> Grid:
        """The array as a matrix, which has no labels."""
        if self.width > MAX_MATRIX_COLUMNS:
            raise InputError(f"{self.name} has more than {MAX_MATRIX_COLUMNS:,} columns; save its transpose")

        def cells_of(first: int, block: NDArray[Any]) -> Cells:
            end = first + len(block)
            numbers = cells.from_numpy(np.arange(first, end))
            values = block.astype(np.float64, copy=False)
            return Cells(values, numbers, self.position(end), lambda row: self.place(first + row))

        def blocks() -> Generator[Cells, None, None]:
            return (cells_of(first, block) for first, block in self.blocks())

        return Grid(self.name, self.size, self.described, blocks, self.width if self.height else 0)


class NpyReader(Reader):
    """An edge on each row."""

    def __init__(self, file: NpyFile, options: ReadOptions) -> None:
        self._file, self.end, self.empty = file, file.size, not file.height
        widest = 3 + (options.capacity_column is not None) + (options.time_column is not None)
        if not 2 <= file.width <= (widest if options.columns is None else MAX_COLUMNS):
            raise InputError(
                f"{file.name} has {file.width:,} columns, and an edge list has 2 or 3; "
                "pass --input-format matrix to match its rows with its columns, or choose with --columns"
            )
        with closing(file.blocks(SAMPLE_ROWS)) as blocks:
            sample: list[list[object]] = next((block.T.tolist() for _, block in blocks), [])
        names = [""] * file.width
        with matrix_warning(file.name, names, sample, options) as doubts:
            choice = choose_columns(names, options, file.name, sample)
        self._columns = choice.columns
        detected = f"{file.described}; {describe(self._columns.map(lambda at: f'column {at + 1}'))}"
        weighted, timed = self._columns.weight is not None, self._columns.time is not None
        self.traits = Traits(False, weighted, (detected,), (*doubts, *choice.warnings), timed)

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        with closing(self._file.blocks()) as blocks:
            for first, block in blocks:
                yield self._batch(first, block, reading)

    def _batch(self, first: int, block: NDArray[Any], reading: Reading) -> Batch:
        end = first + len(block)
        return to_batch(
            self._columns.map(lambda at: cells.from_numpy(block[:, at])),
            self._file.position(end),
            lambda row: self._file.place(first + row),
            reading=reading.numbered(range(first, end)),
        )
