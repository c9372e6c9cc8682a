import io
import struct
import tracemalloc
import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from state import container
from state.container import read_container, write_container
from state.errors import DamagedError, DiskError, NewerVersionError, StateError, TruncatedError

META = {"pass": 3, "bound": float("inf"), "big": 2**100, "path": "caf\udce9", "list": [1, None, 0.1]}
ARRAYS = {"prices": np.array([0.5, 2.0]), "tags": np.empty((3, 0), np.int64), "seen": np.array(True)}


def packed(meta=META, arrays=ARRAYS, kind="snapshot"):
    file = io.BytesIO()
    write_container(file, kind, meta, arrays)
    return file.getvalue()


def forged(header, body=b"", version=1):
    """A file with any header, and right checksums."""
    data = struct.pack(">B13sQQ", version, b"\xc4\x1bmatchstream", 45 + len(header) + len(body), len(header))
    for part in (b"", header, body):
        data += part
        data += struct.pack(">BI", 0xCE, zlib.crc32(data))
    return data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("container") / "file"

    def read(data):
        path.write_bytes(data)
        return read_container(path, "snapshot")

    return read


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    hnp.arrays(
        hnp.boolean_dtypes() | hnp.integer_dtypes() | hnp.unsigned_integer_dtypes() | hnp.floating_dtypes(),
        hnp.array_shapes(min_dims=0, min_side=0),
    )
)
def test_any_array_comes_back_equal_and_writable(read, array):
    arrays = {"plain": array, "transposed": array.T}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(container, "CHUNK_BYTES", 32)
        meta, loaded = read(packed(arrays=arrays))
    assert meta == META
    for name, expected in arrays.items():
        np.testing.assert_array_equal(loaded[name], expected)
        assert (loaded[name].shape, loaded[name].dtype) == (expected.shape, expected.dtype.newbyteorder("<"))
        assert loaded[name].flags.writeable


def test_the_file_is_plain_msgpack_that_starts_with_its_version():
    values = list(msgpack.Unpacker(io.BytesIO(packed())))
    assert packed()[0] == values[0] == 1
    assert values[3]["kind"] == "snapshot"
    assert values[5] == struct.pack("<2d", 0.5, 2.0)
    assert values[-1] == zlib.crc32(packed()[:-5])


def test_bytes_do_not_depend_on_key_order():
    assert packed(dict(reversed(META.items())), dict(reversed(ARRAYS.items()))) == packed()


def test_no_whole_copy_is_made(tmp_path):
    array = np.zeros((2**22, 2))
    tracemalloc.start()
    with (tmp_path / "file").open("wb") as file:
        write_container(file, "snapshot", {}, {"whole": array, "strided": array[:, 0]})
    writing = tracemalloc.get_traced_memory()[1]
    read_container(tmp_path / "file", "snapshot")
    reading = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert writing < 0.3 * array.nbytes
    assert reading < 1.6 * array.nbytes


def test_every_truncation_is_called_one(read):
    data = packed()
    for length in range(len(data)):
        with pytest.raises(TruncatedError, match="is truncated"):
            read(data[:length])


def test_every_flipped_bit_is_called_damage(read):
    data = packed()
    for bit in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        with pytest.raises(DamagedError, match="is damaged"):
            read(flipped)


def test_a_newer_version_is_not_damage(read):
    with pytest.raises(NewerVersionError, match=r"version 2.*upgrade"):
        read(forged(b"anything", version=2))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (packed() + b"x", "were written"),
        (packed(kind="certificate"), "not a snapshot"),
        (b"u,v,weight\n", "does not start as"),
    ],
)
def test_other_files_are_refused(read, data, message):
    with pytest.raises(DamagedError, match=message):
        read(data)


@pytest.mark.parametrize(
    "arrays",
    [
        [["a", "<f8", [2**50]]],
        [["a", "<f8", [0, 2**63]]],
        [["a", "<f8", [-1]]],
        [["a", "|O", [0]]],
        [["a", "<f8", [0]], ["a", "<f8", [0]]],
        [["a", "<f8"]],
        7,
    ],
)
def test_a_header_is_not_believed(read, arrays):
    with pytest.raises(DamagedError, match="header"):
        read(forged(msgpack.packb({"kind": "snapshot", "meta": "{}", "arrays": arrays})))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, 40), st.binary(max_size=3), st.integers(0, 3))
def test_a_mutated_header_is_read_or_refused(read, at, insert, remove):
    header = msgpack.packb({"kind": "snapshot", "meta": "{}", "arrays": [["a", "|u1", [1]]]})
    try:
        arrays = read(forged(header[:at] + insert + header[at + remove :], b"\xc6\0\0\0\1x")).arrays
    except StateError as error:
        assert "is damaged" in str(error)
    else:
        assert [array.tobytes() for array in arrays.values()] == [b"x"]


def test_objects_cannot_be_stored():
    with pytest.raises(TypeError, match="cannot be stored"):
        packed(arrays={"a": np.array([None])})


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DiskError, match="nothing: No such file"):
        read_container(tmp_path / "nothing", "snapshot")
