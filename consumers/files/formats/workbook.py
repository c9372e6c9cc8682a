"""Opens an .xlsx workbook, once it is known to unpack to a sane size, and gives the rows of one sheet."""

import re
import warnings
import zipfile
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any, BinaryIO

from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.files.reader import printable
from consumers.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_RATIO
from state.scratch import File

_SMALL_BYTES = 2**22  # unpacked; so little is harmless however well it packs
_LISTED_SHEETS = 12
_UNCOMPUTED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


class Workbook:
    """`title` and `warnings` are known once `rows` has begun."""

    def __init__(self, path: File, sheet: str | None) -> None:
        self._path, self._name, self._asked = path, printable(path), sheet
        self.title = ""
        self.warnings: list[str] = []

    def rows(self) -> Generator[Sequence[Any], None, None]:
        """The cells of each row from the first, empty rows included."""
        import openpyxl

        with self._path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of features that it would not save
            try:
                self._inspect(file)
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
                with closing(book):
                    sheet = self._choose(book.worksheets)
                    self.title = sheet.title
                    sheet.reset_dimensions()  # the size that a sheet claims is often wrong
                    for row in sheet.iter_rows():
                        yield [(cell.value, cell.data_type, _format_of(cell)) for cell in row]
            except (InputError, MemoryError):
                raise
            except Exception as error:  # openpyxl passes on whatever its parsers raise
                raise InputError(
                    f"{self._name} is a truncated or damaged workbook or zip archive ({shown(error)}); "
                    "get it again"
                ) from None

    def too_large(self, what: str) -> InputError:
        """The error for a workbook past a limit."""
        return InputError(f"{self._name} {what}; save the sheet as CSV")

    def _inspect(self, file: BinaryIO) -> None:
        """zipfile never unpacks more than a member claims, so the claims can be trusted as a bound."""
        with zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{self._name} is a zip archive, but no .xlsx workbook; "
                    "unpack it, or save the sheet as .xlsx or CSV"
                )
            unpacked = sum(member.file_size for member in archive.infolist())
            allowed = max(_SMALL_BYTES, MAX_WORKBOOK_RATIO * self._path.stat().st_size)
            if unpacked > (limit := min(allowed, MAX_WORKBOOK_BYTES)):
                raise self.too_large(f"unpacks to {unpacked:,} bytes, above its limit of {limit:,}")
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            if any(_has_uncomputed_formula(archive, name) for name in sheets):
                self.warnings.append(
                    f"{self._name} has formulas without a stored value, which are read as empty; "
                    "open it in a spreadsheet program and save it"
                )

    def _choose(self, sheets: list[Any]) -> Any:
        titles = [sheet.title for sheet in sheets]
        listed = ", ".join(map(shown, titles[:_LISTED_SHEETS])) + ", ..." * (len(titles) > _LISTED_SHEETS)
        if self._asked is None:
            first, *others = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
            if others:
                self.warnings.append(
                    f"{self._name} has the sheets {listed}, and only {shown(first.title)} is read; "
                    "choose with --sheet"
                )
            return first
        for names in (titles, map(str, range(1, len(sheets) + 1))):
            for name, sheet in zip(names, sheets, strict=True):
                if name.strip().casefold() == self._asked.strip().casefold():
                    return sheet
        raise InputError(
            f"{self._name} has no sheet {shown(self._asked)}: its sheets are {listed}. "
            "Give --sheet a name, or a position from 1"
        )


def _format_of(cell: Any) -> str:
    return "" if cell.value is None or cell.data_type == "s" else cell.number_format


def _has_uncomputed_formula(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(name) as member:
        text = b""
        while chunk := member.read(2**20):
            text = text[-(2**14) :] + chunk
            if b"</f>" in text and _UNCOMPUTED.search(text):
                return True
    return False
