"""Recognises Delta, Iceberg and Hudi tables, whose folders also hold rows that were deleted or replaced."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from consumers.errors import InputError
from consumers.files.lakes.stores import Place
from consumers.files.reader import printable

DELTA = "Delta"

_MARKERS = {"_delta_log": DELTA, ".hoodie": "Hudi", "metadata": "Iceberg"}  # Delta may keep the others' too
_ICEBERG_METADATA = re.compile(r"v?\d+(?:-[\w-]+)?(?:\.gz)?\.metadata\.json(?:\.gz)?")
_DATA_FILES = (".parquet", ".orc", ".avro")
_PART = re.compile(r"(.+)@v([0-9]{1,18})", re.DOTALL)


@dataclass(frozen=True)
class TableVersion:
    """One version of a Delta table, which is one part of a log."""

    folder: str
    number: int

    def __str__(self) -> str:
        return f"{self.folder}@v{self.number}"

    @classmethod
    def parse(cls, part: str) -> "TableVersion | None":
        """The version that a part names, if it has that form."""
        found = _PART.fullmatch(part)
        return cls(found[1], int(found[2])) if found else None


def solved_version(folder: str, parts: Iterable[str]) -> int | None:
    """The version of a table among a result's parts. If moved, it goes by name, or is the only one."""
    versions = list(filter(None, map(TableVersion.parse, parts)))
    same = [each for each in versions if each.folder == folder]
    named = [each for each in versions if each.folder.rpartition("/")[2] == folder.rpartition("/")[2]]
    return next((found[0].number for found in (same, named, versions) if len(found) == 1), None)


def table_format(folder: Place, names: Iterable[str] = _MARKERS) -> str | None:
    """The kind of table that a folder is. Knowing the names in it saves looking for the others."""
    present = set(names)
    for name, kind in _MARKERS.items():
        marker = folder / name
        if name in present and marker.is_dir():
            listed = (_ICEBERG_METADATA.fullmatch(child.name) for child in marker.iterdir())
            if kind != "Iceberg" or any(listed):
                return kind
    return None


def unsupported(folder: Place, kind: str) -> InputError:
    """The refusal of an Iceberg or Hudi table."""
    return InputError(
        f"{printable(folder)} is an Apache {kind} table, which matchstream does not read, since its files "
        "may hold deleted rows; export the table to plain Parquet"
    )


def refuse_within_table(place: Place) -> None:
    """Refuse a folder or a data file that is only a piece of a table."""
    if not (place.name.endswith(_DATA_FILES) or place.is_dir()):
        return
    for folder in place.resolve().parents:
        kind = None
        with suppress(PermissionError, InputError):  # the user need not be allowed to look above the source
            kind = table_format(folder)
        if kind == DELTA:
            raise InputError(
                f"{printable(place)} is inside the Delta table {printable(folder)}, and may hold deleted "
                "rows; name the table's own folder"
            )
        if kind:
            raise unsupported(folder, kind)
