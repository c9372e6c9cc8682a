"""The names in a result folder, and where each file of the current result is."""

import os
from pathlib import Path

from pipeline.requests import FORMATS

SUMMARY = "summary.json"
CERTIFICATE = "certificate.msgpack"
UNMATCHED, WITNESS = LISTINGS = "unmatched.csv", "witness.csv"
MATCHINGS = {format: f"matching.{format}" for format in FORMATS}
COLUMNS = ("u", "v", "weight", "count")

PARTIAL = ".matchstream-partial"  # a result that is being written, and never read
PENDING = ".matchstream-pending"  # the files of a whole result that have yet to move into place


def locate(folder: Path, name: str) -> Path:
    """The current result's file of that name, also after a crash while it was moving into place."""
    pending = folder / PENDING / name
    return pending if os.path.lexists(pending) else folder / name


def matchings_in(folder: Path) -> list[Path]:
    """Whatever has the name of a matching, directly in the folder."""
    return [folder / name for name in MATCHINGS.values() if os.path.lexists(folder / name)]
