"""Presents a JSON file's records as objects, whatever its layout, and chooses their fields."""

import io
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.decode.change_decoder import ChangeDecoder
from consumers.decode.conversion import Place
from consumers.decode.envelopes import UNSEEN_MOVES, Stream, recognise, refuse_changes, refuse_changes_in
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.matrix import looks_like_matrix
from consumers.errors import InputError
from consumers.files.formats.json_layouts import (
    ENTRY,
    INDEX,
    Layout,
    are_row_numbers,
    is_text,
    is_value,
    names_ids,
    wants_matrix,
)
from consumers.files.formats.json_stream import as_objects
from consumers.files.lakes.hive import Partition
from consumers.limits import MAX_COLUMNS, MAX_NESTING


class Records:
    """Judged from the first records. An array's cells are named by a header, or by position from 1."""

    def __init__(self, layout: Layout, sample: Sequence[Any], source: str, partition: Partition) -> None:
        self._layout, self._source, self._names = layout, source, layout.names
        self.matrix = wants_matrix(layout.options)
        self.options = replace(layout.options, columns=ENTRY) if self.matrix else layout.options
        self.has_header, self.warnings, self.stream = False, list(layout.warnings), Stream()
        arrays = [row for row in sample if isinstance(row, list)]
        if 2 * len(arrays) > len(sample) and not (layout.entries or self.options.by_position):
            self._name_cells(arrays)
        if self._names is not None and len(set(self._names)) < len(self._names):
            raise InputError(f"{source}: several columns have one name; rename them")
        sample = sample[self.has_header :]
        self.empty = not sample

        asked = {name.strip().casefold() for name in self.options.columns or () if name}
        own = self._names or [key for row in sample if isinstance(row, dict) for key in row]
        self.reads_labels = bool(layout.labels) and INDEX in asked - {name.casefold() for name in own}
        self.reads_labels |= layout.entries
        labels = [*layout.labels, *range(len(sample))]
        self.stream, rows, self.options = recognise(self.objects(sample, labels)[0], self.options)
        objects = [row for row in rows if isinstance(row, dict)]
        if self.options.columns is None:
            objects = [{key: row[key] for key in row if key not in layout.hidden} for row in objects]
        elif not self.options.by_position:
            objects = [_opened(row, self.options.columns) for row in objects]
        by_default = self.options.columns is None and not self.options.by_position and bool(objects)
        if by_default:
            self._check_default(objects, partition.values)
        choice, constants = partition.choose_fields(objects, self.options, source)
        self.fields = self.stream.marked(choice.columns)
        self.decoder: JsonDecoder | ChangeDecoder = (
            ChangeDecoder(self.stream, self.fields, self.options, constants)
            if self.stream
            else JsonDecoder(self.fields, self.options, constants)
        )
        if (
            self.stream.flattened
            and any("id" in row for row in objects)
            and ("id",) not in self.fields.distinct()
        ):
            self.warnings.append(f"{source}: its rows have an id of their own, and {UNSEEN_MOVES}")
        self.warnings += choice.warnings
        if by_default and not names_ids([".".join(self.fields.u), ".".join(self.fields.v)]):
            self._check_lists(objects)

    @property
    def are_objects(self) -> bool:
        """Whether the text of each record is the object that `objects` would give."""
        return self._names is None and not self.reads_labels

    def decode(
        self, objects: Sequence[object], position: int, place: Place, broken: dict[int, str], reading: Reading
    ) -> Batch:
        """A batch from what `objects` gave."""
        if not self.stream:
            refuse_changes(objects, self.options, place)
        return self.decoder.decode_objects(objects, position, place, broken, reading)

    def in_bulk(self, lines: bytes, position: int, place: Place, reading: Reading) -> Batch | None:
        """A batch from a line for each record, or None if they must be parsed one by one."""
        text = lines if self._names is None else as_objects(lines, self._names)
        if self.reads_labels or not text:
            return None
        batch = self.decoder.in_bulk(text, position, place, reading)
        if batch is not None and not self.stream:
            refuse_changes_in(text, io.BytesIO(text), batch.skipped, self.options, place)
        return batch

    @property
    def needed(self) -> set[str]:
        """The keys that are read."""
        keys = {path[0] for path in self.decoder.fields.distinct()}
        return keys | {INDEX} if self.reads_labels else keys

    def _name_cells(self, rows: list[list[Any]]) -> None:
        first, header = rows[0], self.options.header
        if self._names is not None:
            return
        if max(map(len, rows)) > MAX_COLUMNS:
            raise InputError(f"{self._source} has more than {MAX_COLUMNS:,} columns; see --input-format")
        if header is None:
            numbers = any(not isinstance(cell, str | None) for row in rows[1:] for cell in row)
            asked = {name.casefold() for name in self.options.columns or ()}
            header = all(isinstance(cell, str) for cell in first) and any(map(is_text, first))
            header &= numbers or bool(asked & {str(cell).casefold() for cell in first}) or _are_names(first)
        self.has_header = header
        width = max(Counter(map(len, rows)).most_common(1)[0][0], min(max(map(len, rows)), 3))
        self._names = list(map(str, first if header else range(1, width + 1)))

    def _check_default(self, objects: list[dict[str, Any]], folders: Collection[str]) -> None:
        """Without --columns, neither a matrix nor ids among the row labels may pass in silence."""
        names = list(objects[0])
        if names_ids(names) or names_ids({*names, *folders}):
            return
        nameless = self._layout.names is None and self._names is not None and not self.has_header
        columns = [[row.get(name) for row in objects] for name in names]
        labels = self._layout.labels
        if looks_like_matrix([""] * len(names) if nameless else names, columns):
            doubt = (
                f"{self._source} looks like a matrix; pass --input-format matrix if it is one, "
                "or --columns if each row is an edge"
            )
            if len(names) > 3:
                raise InputError(doubt)
            self.warnings.append(doubt)
        if not are_row_numbers(labels):
            doubt = (
                f"{self._source} has row labels such as {shown(labels[0])}; pass --columns, "
                f"where {INDEX} names them, or --input-format matrix for rows against columns"
            )
            if len(names) < 3 or not any(is_text(value) for column in columns for value in column):
                raise InputError(doubt)
            self.warnings.append(doubt)

    def _check_lists(self, objects: list[dict[str, Any]]) -> None:
        lists = ((key, x) for row in objects for key, x in row.items() if isinstance(x, list) and x)
        if found := next(((key, x[0]) for key, x in lists if isinstance(x[0], dict) and x[0]), None):
            example = shown(f"{found[0]}.{next(iter(found[1]))}")
            doubt = f"{self._source}: to read an edge for each element of a list, name {example} in --columns"
            if self.fields.weight is None and not self.options.unweighted:
                raise InputError(f"{doubt}; otherwise name the two ids there")
            self.warnings.append(doubt)

    def objects(self, values: Sequence[Any], labels: Sequence[object]) -> tuple[list[object], dict[int, str]]:
        """Each record as an object, and the cause for each that is none."""
        names, objects = self._names, list(values)
        if self._layout.entries:
            objects = list(map(self._entries, labels, values))
            cause = "it is neither an array nor an object, or has more cells than there are columns"
        elif names is None:
            cause = (
                "the record is not a JSON object"
                if self.stream
                else "an element of the array is not a JSON object"
            )
        else:
            blank = dict.fromkeys(names)
            fits = (row if isinstance(row, list) and len(row) <= len(names) else None for row in values)
            objects = [row if row is None else blank | dict(zip(names, row, strict=False)) for row in fits]
            cause = f"the record is not an array of at most {len(names)} values"
        if self.reads_labels and not self._layout.entries:
            pairs = zip(objects, labels, strict=False)
            objects = [row | {INDEX: label} if isinstance(row, dict) else row for row, label in pairs]
        odd = (at for at, row in enumerate(objects) if not isinstance(row, dict))
        return objects, {at: cause for at in odd if not (self.stream and values[at] is None)}  # a tombstone

    def _entries(self, label: object, row: object) -> object:
        """A container as one record with parallel lists. A cell without a value is no edge."""
        if isinstance(row, list) and (self._names is None or len(row) <= len(self._names)):
            row = dict(zip(self._names or range(len(row)), row, strict=False))
        if not isinstance(row, dict):
            return None
        zero_is_none = self.matrix and self.options.unweighted
        cells = {key: x for key, x in row.items() if is_value(x) and not (zero_is_none and x == 0)}
        return dict(zip(ENTRY, (label, list(cells), list(cells.values())), strict=True))


def _are_names(cells: list[str]) -> bool:
    """Not for driver1 and rider1, which are ids."""
    return names_ids(cells) and not any(character.isdigit() for cell in cells for character in cell)


def _opened(record: dict[str, Any], asked: Sequence[str], depth: int = 0) -> dict[str, Any]:
    """The record, with each list of objects that --columns looks into replaced by its merged elements."""
    opened = dict(record)
    for key, value in record.items():
        prefix = f"{key.strip().casefold()}."
        below = [name.strip()[len(prefix) :] for name in asked if name.strip().casefold().startswith(prefix)]
        if below and isinstance(value, list):
            value = {name: x for element in value if isinstance(element, dict) for name, x in element.items()}
        if below and isinstance(value, dict) and depth < MAX_NESTING:
            opened[key] = _opened(value, below, depth + 1)
    return opened
