"""The node coordinates of a TSPLIB file."""

import re
from itertools import islice

from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.files.text import TextFile
from consumers.points.table import Column, Table

_KEYWORD = re.compile(
    rb"\s*(?:(?:NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE)\s*:|NODE_COORD_SECTION\s*:?\s*$)"
)
_SECTION = re.compile(rb"\s*([A-Z_]+_SECTION|EOF)\s*:?\s*")
_JUDGED_LINES = 200
_METRICS = {"EUC": "euclidean", "CEIL": "euclidean", "MAN": "manhattan"}


def is_tsplib(file: TextFile) -> bool:
    """Whether it begins with one of the format's keywords, and has a section."""
    lines = [line for _, line in islice(file.lines(), _JUDGED_LINES) if line.strip()]
    return bool(lines and _KEYWORD.match(lines[0])) and any(map(_SECTION.fullmatch, lines))


def tsplib_table(file: TextFile, metric: str) -> Table:
    """The columns are id, x, y and perhaps z."""
    keys: dict[str, str] = {}
    rows: list[list[bytes]] = []
    lines: list[int] = []
    section = b""
    for number, line in file.lines():
        if not (words := line.split()):
            continue
        if words[0][:1].isalpha() and (found := _SECTION.fullmatch(line)):
            section = found[1]
        elif b":" in line and words[0][:1].isalpha():
            key, _, value = line.decode(errors="replace").partition(":")
            keys[key.strip()] = value.strip()
        elif section == b"NODE_COORD_SECTION":
            if len(words) not in ((len(rows[0]),) if rows else (3, 4)) or not words[0].isdigit():
                count = len(rows[0]) - 1 if rows else "2 or 3"
                raise InputError(
                    f"{file.place(number)}: {shown(line)} is not a node's number and {count} coordinates"
                )
            rows.append([words[0].lstrip(b"0") or b"0", *words[1:]])
            lines.append(number)
    kind = keys.get("EDGE_WEIGHT_TYPE", "")
    if kind == "EXPLICIT" or not rows:
        has = (
            "lists its distances (EXPLICIT)" if kind == "EXPLICIT" else "has no NODE_COORD_SECTION with nodes"
        )
        raise InputError(f"{file.name} is a TSPLIB file that {has}, and only coordinates can be paired")
    if (claimed := keys.get("DIMENSION", str(len(rows)))).lstrip("0") != str(len(rows)):
        raise InputError(
            f"{file.name} holds {len(rows):,} nodes, but its DIMENSION is {shown(claimed)}; "
            "get it again if it was cut short"
        )
    warnings = list(file.warnings)
    if kind and (same := _METRICS.get(kind.partition("_")[0])) != metric:
        remedy = f"; for that, pass --metric {same}" if same else ""
        degrees = ", and its coordinates are degrees and minutes, as DDD.MM" * (kind == "GEO")
        warnings.append(
            f"{file.name} has the EDGE_WEIGHT_TYPE {shown(kind)}, whose distance is not the one used here"
            f"{degrees}{remedy}"
        )
    fields = zip(("id", "x", "y", "z"), zip(*rows, strict=True), strict=False)
    columns = [Column(name, cells.from_bytes(values), spelled=True) for name, values in fields]
    described = (
        f"{file.describe('TSPLIB coordinates')}, whose distances are not rounded as TSPLIB rounds them"
    )
    table = Table(file.name, described, columns, len(rows), lambda row: file.place(lines[row]))
    table.warnings = warnings
    return table
