"""Decodes records that have more to them than a row: a wrapper, an envelope, a mark or a key.

`ChangeRows` defines what a record means. Lines are read in bulk only where that gives the same rows.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

import pyarrow as pa

from consumers.batch import Batch
from consumers.decode.change_columns import Records, TypedReader, read_columns, typed_columns
from consumers.decode.change_rows import ChangeRows, Row
from consumers.decode.columns import Columns, FieldPath
from consumers.decode.conversion import Place, to_batch
from consumers.decode.envelopes import Stream, unexpected
from consumers.decode.events import UNSTAMPED, Reading
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, UnexpectedChangeError


class ChangeDecoder:
    """It holds no state, so threads may share it. `place` locates a record from its index."""

    def __init__(
        self,
        stream: Stream,
        fields: Columns[FieldPath],
        options: ReadOptions,
        constants: Mapping[FieldPath, pa.Array] | None = None,
    ) -> None:
        self._stream, self._plain = stream, JsonDecoder(fields, options, constants)
        self.fields = self._plain.fields
        self.rows = ChangeRows(stream, self.fields, options)
        self._is_all_in_text = not (stream.keyed or set(constants or ()) & set(self.fields.distinct()))

    def in_bulk(self, lines: bytes, position: int, place: Place, reading: Reading) -> Batch | None:
        """A batch from lines of JSON that each end with LF, or None if they must be parsed one by one."""
        if not self._is_all_in_text or (self.fields.weight is None and b'"weight"' in lines):
            return None
        return self._checked(read_columns(lines, self._stream, self.fields), position, place, reading)

    def typed_in_bulk(self, read: TypedReader, position: int, place: Place, reading: Reading) -> Batch | None:
        """Likewise from records that have a schema."""
        if not self._is_all_in_text:
            return None
        return self._checked(typed_columns(read, self._stream, self.fields), position, place, reading)

    def _checked(
        self, found: tuple[Columns[pa.Array], Records] | None, position: int, place: Place, reading: Reading
    ) -> Batch | None:
        if found is None:
            return None
        columns, records = found
        with suppress(InputError):  # a key, or the rest of the record, may hold what the columns lack
            own = self._reading(reading).of(records)
            batch = to_batch(columns, position, lambda row: place(int(records[row])), reading=own)
            return None if batch.skipped else batch
        return None

    def decode_objects(
        self,
        objects: Sequence[object],
        position: int,
        place: Place,
        broken: Mapping[int, str] | None = None,
        reading: Reading = UNSTAMPED,
        key: Callable[[int], object] = lambda _: None,
        timestamp: Callable[[int], str] = lambda _: "",
    ) -> Batch:
        """A batch from parsed records. One that is None is a tombstone, unless `broken` gives a cause."""
        rows: list[Row | None] = []
        records, causes = [], {}
        for at, record in enumerate(objects):
            try:
                if broken and at in broken:
                    raise ValueError(broken[at])
                found: Sequence[Row | None] = self.rows.of(record, partial(key, at), partial(timestamp, at))
            except UnexpectedChangeError:
                raise unexpected(place(at)) from None
            except InputError as error:
                raise InputError(f"{place(at)}: {error}") from None
            except ValueError as error:
                found, causes[len(rows)] = [None], str(error)
            rows += found
            records += [at] * len(found)
        own = self._reading(reading).of(records)
        return self._plain.decode_objects(rows, position, lambda row: place(records[row]), causes, own)

    def _reading(self, reading: Reading) -> Reading:
        return reading.removing_pairs() if self._stream.wrapped else reading
