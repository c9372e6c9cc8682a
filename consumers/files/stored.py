"""Streams the first so many stored bytes of a file, decompressed, and notices if they change meanwhile."""

import io
import re
import zlib
from collections.abc import Callable, Generator
from typing import Any, BinaryIO

import pyarrow as pa

from consumers.errors import InputError
from consumers.files.reader import changed, printable, version
from consumers.limits import MAX_XZ_BYTES
from state.scratch import File

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}


class _Stretch(io.RawIOBase):
    """An open file from `start` up to `size`, with a running checksum."""

    def __init__(self, path: File, file: BinaryIO, start: int, size: int) -> None:
        self._path, self._file, self._start, self._size = path, file, start, size
        self.position = file.seek(start)
        self.checksum = 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        left = self._size - self.position
        wanted = left if size < 0 else min(size, left)
        data = self._file.read(wanted)
        if len(data) < wanted:
            raise changed(self._path, "shrank")
        self.position += len(data)
        self.checksum = zlib.crc32(data, self.checksum)
        return data

    def check_unchanged(self, before: tuple[int, int, int]) -> None:
        """Appending is harmless, so a file that was written to is compared with what was read."""
        if version(self._path) == before:
            return
        with self._path.open("rb") as file:
            again = _Stretch(self._path, file, self._start, self.position)
            while again.read(2**20):
                pass
        if again.checksum != self.checksum:
            raise changed(self._path, "was rewritten")


class _Streams:
    """Compressed streams end to end. `bz2.open` and `lzma.open` would stop in silence at a damaged one."""

    def __init__(self, source: _Stretch, new_decompressor: Callable[[], Any]) -> None:
        self._source, self._new_decompressor = source, new_decompressor
        self._decompressor = new_decompressor()

    def read(self, size: int) -> bytes:
        content = bytearray()
        while len(content) < size:
            data = b""
            if self._decompressor.eof:
                data = self._decompressor.unused_data
                while not (data := data.lstrip(b"\0")):  # zeros may pad a stream
                    if not (data := self._source.read(2**16)):
                        return bytes(content)
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input and not (data := self._source.read(2**16)):
                raise EOFError("it ends within a stream")
            content += self._decompressor.decompress(data, size - len(content))
        return bytes(content)


def compression_of(path: File, size: int) -> str | None:
    """The compression that a file's first bytes announce."""
    with path.open("rb") as file:
        start = file.read(min(size, 10))
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


def _decompressed(source: Any, compression: str | None) -> tuple[Any, tuple[type[Exception], ...]]:
    """A stream, and the errors by which it reports damage."""
    if compression == "gzip":
        import gzip

        return gzip.GzipFile(fileobj=source), (EOFError, gzip.BadGzipFile, zlib.error)
    if compression == "bzip2":
        import bz2

        return _Streams(source, bz2.BZ2Decompressor), (EOFError, OSError)
    if compression == "xz":
        import lzma

        return _Streams(source, lambda: lzma.LZMADecompressor(memlimit=MAX_XZ_BYTES)), (
            EOFError,
            lzma.LZMAError,
        )
    if compression == "zstd":
        return pa.CompressedInputStream(pa.PythonFile(source, "r"), "zstd"), (OSError, pa.ArrowException)
    return source, ()


def read_chunks(
    path: File, size: int, chunk_bytes: int, start: int = 0
) -> Generator[tuple[bytes, int], None, None]:
    """Chunks of the content, each with the stored bytes read so far. The last, and only it, is empty."""
    before = version(path)
    compression = compression_of(path, size)
    with path.open("rb") as file:
        source = _Stretch(path, file, start, size)
        stream, damage = _decompressed(source, compression)
        try:
            while chunk := stream.read(chunk_bytes):
                yield chunk, source.position
        except damage as error:
            source.check_unchanged(before)
            if re.search("Memory usage limit|too much memory", str(error)):
                raise InputError(
                    f"{printable(path)} asks for too much memory to be decompressed; "
                    f"unpack it, or compress it with the default settings of {compression}"
                ) from None
            raise InputError(
                f"{printable(path)} is a truncated or damaged {compression} file ({error}); get it again"
            ) from None
        source.check_unchanged(before)
    yield b"", size
