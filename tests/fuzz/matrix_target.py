"""Dense matrices in text, and .npy files. One byte chooses the options; the rest is the file."""

import io
from unittest import mock

import numpy as np

from consumers.decode.options import ReadOptions
from consumers.files.formats.matrix import split
from tests.fuzz.reading import read_both_ways, read_file

MAX_BYTES = 300
INSTRUMENTED = ("consumers",)
_OPTIONS = [
    ReadOptions(input_format="matrix"),
    ReadOptions(input_format="matrix", header=False, delimiter=","),
    ReadOptions(input_format="matrix", header=True, decimal=","),
    ReadOptions(input_format="npy"),
]


def _npy(array):
    out = io.BytesIO()
    np.save(out, array)
    return out.getvalue()


def seeds():
    files = [
        (0, b',a,b,Total\nx,1,2,3\n"y,""z""",NA,4.5,4.5\nSum,1,6.5,7.5\n'),
        (0, b'"a" "b"\n"1" 1.0D+00 -\n"2" 3 4\n'),
        (0, b"Title\n\n\t0\t1\n0\t5\t\n1\t-inf\t2\n"),
        (1, b"1,2,3\n,,\n# note\n4, 5 ,x\n"),
        (2, b"id;7;8\n1;1,5;2\n2;;3\n"),
        (0, _npy(np.array([[1.5, np.nan], [0, 2]], "f4"))),
        (0, _npy(np.asfortranarray(np.array([[1, 2, 3], [4, 5, 6]], ">i2")))),
        (3, _npy(np.array([[1, 2, 3], [4, 5, 6]], "u1"))),
    ]
    return [bytes([choice]) + content for choice, content in files]


def check(data, folder):
    """Only InputError is raised, every way of reading agrees, and no cell of a matrix is given twice."""
    path, options = folder / "edges", _OPTIONS[sum(data[:1]) % len(_OPTIONS)]
    path.write_bytes(data[1:])
    read = read_both_ways(path, options)
    with mock.patch.object(split, "_split_in_bulk", lambda *arguments: None):
        assert read_file(path, options) == read
    if read and options.input_format == "matrix":
        assert len({edge[:2] for edge in read.edges}) == len(read.edges)
    return bool(read and read.edges)
