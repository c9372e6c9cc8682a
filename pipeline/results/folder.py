"""Replaces the result in a folder as a whole.

Several files cannot be renamed at once, and the folder itself may hold the user's files. So the order is:

1. Write and sync the files in the hidden folder PARTIAL.
2. Rename PARTIAL to PENDING. From here on the new result is the current one: `layout.locate` finds it.
3. Remove the old summary.json, and then the old lists.
4. Move the certificate into place, remove a matching of another format, and move the matching and the lists.
5. Move summary.json into place, and remove PENDING.

Each step is synced before the next. So the files beside a summary.json always belong to it, and the
next write finishes steps 3 to 5 of one that was cut short.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from consumers.errors import InputError, MatchstreamError
from pipeline.results.answer import Answer
from pipeline.results.certificate import Certificate, write_certificate
from pipeline.results.layout import (
    CERTIFICATE,
    LISTINGS,
    MATCHINGS,
    PARTIAL,
    PENDING,
    SUMMARY,
    UNMATCHED,
    WITNESS,
    matchings_in,
)
from pipeline.results.listings import write_unmatched, write_witness
from pipeline.results.matching_writer import write_matching
from pipeline.results.ownership import foreign_listings, refuse_foreign_files
from pipeline.results.summary import summary_bytes
from state.durable import locked, make_folder, reason, sync_folder, synced_file
from state.errors import LockedError


def check_writable(folder: Path) -> list[str]:
    """Raise now what `write_result` would raise after a long run, short of a full disk. Changes nothing.

    Returns a warning for each list that will not be written.
    """
    with _reported(folder):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder; choose another --out")
        refuse_foreign_files(folder)
        tempfile.TemporaryFile(dir=nearest).close()
        return [
            f"{folder / name} is not a file that matchstream wrote, and is left as it is"
            for name in foreign_listings(folder)
        ]


def write_result(folder: Path, answer: Answer, format: str) -> None:
    """Write the matching, the certificate and the summary, in place of an earlier result."""
    check_writable(folder)
    busy = f"another run is writing its result to {folder}; choose another --out"
    with _reported(folder):
        make_folder(folder)
        with locked(folder, os.O_RDONLY, busy):
            if (folder / PENDING).exists():
                _move_into_place(folder)
            try:
                _write_files(folder / PARTIAL, answer, format)
                (folder / PARTIAL).replace(folder / PENDING)
            except OSError:
                shutil.rmtree(folder / PARTIAL, ignore_errors=True)
                raise
            _move_into_place(folder)


def _write_files(partial: Path, answer: Answer, format: str) -> None:
    if partial.exists():
        shutil.rmtree(partial)
    partial.mkdir()
    with synced_file(partial / MATCHINGS[format]) as file:
        write_matching(file, answer.names, answer.matching, format)
    with synced_file(partial / CERTIFICATE) as file:
        write_certificate(file, Certificate.of(answer))
    name, write = (WITNESS, write_witness) if answer.shortage else (UNMATCHED, write_unmatched)
    if name not in foreign_listings(partial.parent):
        with synced_file(partial / name) as file:
            write(file, answer)
    with synced_file(partial / SUMMARY) as file:
        file.write(summary_bytes(answer.summary))
    sync_folder(partial)


def _move_into_place(folder: Path) -> None:
    """Steps 3 to 5, from wherever they stopped."""
    pending = folder / PENDING
    sync_folder(folder)
    if (pending / SUMMARY).exists():
        (folder / SUMMARY).unlink(missing_ok=True)
        sync_folder(folder)
        # The certificate goes first: while there is no summary, it marks the matching as ours.
        if (pending / CERTIFICATE).exists():
            for name in set(LISTINGS).difference(foreign_listings(folder)):
                (folder / name).unlink(missing_ok=True)
            sync_folder(folder)
            (pending / CERTIFICATE).replace(folder / CERTIFICATE)
        for matching in matchings_in(pending):
            for stale in matchings_in(folder):
                if stale.name != matching.name:
                    stale.unlink()
            sync_folder(folder)
            matching.replace(folder / matching.name)
        for name in LISTINGS:
            if (pending / name).exists():
                (pending / name).replace(folder / name)
        sync_folder(folder)
        (pending / SUMMARY).replace(folder / SUMMARY)
        sync_folder(folder)
    pending.rmdir()


@contextmanager
def _reported(folder: Path) -> Iterator[None]:
    try:
        yield
    except LockedError as error:
        raise InputError(str(error)) from error
    except OSError as error:
        raise MatchstreamError(
            f"cannot write the result to {folder}: {reason(error)}; fix that, or choose another --out"
        ) from error
