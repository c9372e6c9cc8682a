"""Copies standard input or a named pipe to disk, since it can be read only once."""

import os
import select
import sys
from collections.abc import Iterator
from pathlib import Path
from threading import Event

from consumers.errors import InputError
from consumers.files.reader import check_wanted, printable
from state.scratch import Scratch

STANDARD_INPUT = Path("/dev/stdin")

_WAIT_MILLISECONDS = 100


def is_pipe(path: Path) -> bool:
    """Whether a source that the user named must be copied."""
    return path == STANDARD_INPUT or path.is_fifo()


def copy_of(path: Path, closed: Event) -> Scratch:
    """All that a pipe gives until its writer is done. Setting `closed` ends the wait."""
    if path == STANDARD_INPUT:
        if sys.__stdin__ is None or os.isatty(0):
            raise InputError("nothing is piped to standard input: pipe the edges in, or name a file")
        return Scratch("standard input", _chunks(0, closed))
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a plain open would wait for the writer
    try:
        return Scratch(printable(path), _chunks(descriptor, closed))
    finally:
        os.close(descriptor)


def _chunks(descriptor: int, closed: Event) -> Iterator[bytes]:
    waiting = select.poll()
    waiting.register(descriptor, select.POLLIN)
    while True:
        check_wanted(closed)
        if waiting.poll(_WAIT_MILLISECONDS):
            if not (chunk := os.read(descriptor, 2**20)):
                return
            yield chunk
