"""Turns one Arrow column of any sensible type into ids, weights or capacities, and says which rows fail.

Data crosses between Arrow and NumPy through buffers here, because `pa.array`, `pa.scalar` and
`to_numpy` import pandas where it is installed, which would double the time to start.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.batch import MAX_WEIGHT
from consumers.errors import InputError
from consumers.ids import Ids, text_buffers
from consumers.limits import MAX_CAPACITY, MAX_ID_BYTES, SHOWN_CHARACTERS
from state.names import TEXT, Names

Mask = NDArray[np.bool_]

INEXACT_ID = "is a floating-point number that is no exact integer; store ids as integers or text"

_NUMBER = r"^[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:inf|infinity|nan))$"
_FORTRAN_EXPONENT = r"^([+-]?\d*\.\d*)[dD]([+-]?\d+)$"  # 1.0D+00; without a point, 1d5 is more likely a name
_GROUP_MARKS = " '\u00a0\u202f\u2019"  # besides the point or comma that is not the decimal mark


class Fault(NamedTuple):
    """One reason for which rows are bad records."""

    rows: Mask
    cause: Callable[[int], str]  # for one of those rows

    def take(self, rows: NDArray[np.integer]) -> "Fault":
        """The fault in a table made of the given rows."""
        return Fault(self.rows[rows], lambda row: self.cause(int(rows[row])))


def any_fault(faults: Sequence[Fault], rows: int) -> Mask:
    """The rows that have any of the faults."""
    found = np.zeros(rows, np.bool_)
    for fault in faults:
        found |= fault.rows
    return found


class WeightRules(NamedTuple):
    """Which numbers are weights."""

    forbidding: float | None = None  # the infinity that forbids a pair; the first release had none
    signed: bool = False  # whether those of 0 or less can be used, so that their size is limited too

    def refuse(self, values: NDArray[np.float64]) -> Mask:
        """The values that are no weight."""
        sound = (values <= MAX_WEIGHT) & (values >= -MAX_WEIGHT if self.signed else values > -np.inf)
        return ~sound if self.forbidding is None else ~sound & (values != self.forbidding)

    def complaint(self, value: float) -> str:
        """What a refused value is."""
        if not np.isfinite(value):
            return "not a finite number"
        return f"above the limit of {MAX_WEIGHT:g}" if value > 0 else f"below the limit of {-MAX_WEIGHT:g}"


FINITE = WeightRules()


def shown(value: object) -> str:
    """A user's value as a message quotes it: short, and with control characters escaped."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "...")


def from_numpy(values: NDArray[Any]) -> pa.Array:
    """An Arrow array of the same numbers or booleans."""
    values = np.require(values, values.dtype.newbyteorder("="), ["C", "A"])
    data = np.packbits(values, bitorder="little") if values.dtype == np.bool_ else values
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(data)])


def from_bytes(values: Sequence[bytes]) -> pa.Array:
    """An Arrow string array. Whether the bytes are UTF-8 is checked when they are read as ids."""
    offsets = np.zeros(len(values) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, values), np.int32, len(values)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(values))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def large_strings(offsets: NDArray[np.int64], data: bytes | NDArray[np.uint8]) -> pa.LargeStringArray:
    """An Arrow array whose row i is `data[offsets[i]:offsets[i + 1]]`."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(offsets, np.int64)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def text_of(names: Names) -> pa.LargeStringArray:
    """Each vertex's text, which is empty for an integer."""
    return large_strings(names.offsets, np.ascontiguousarray(names.text))


def spellings(names: Names, vertices: NDArray[np.integer]) -> pa.LargeStringArray:
    """The ids of some vertices, with integers in decimal."""
    is_text = names.kind[vertices] == TEXT
    if is_text.all():
        return text_of(names).take(from_numpy(vertices))
    decimal = from_numpy(names.key[vertices]).cast(pa.large_string())
    if not is_text.any():
        return decimal
    return pc.if_else(from_numpy(is_text), text_of(names).take(from_numpy(vertices)), decimal)


def repeated(value: pa.Array, rows: int) -> pa.Array:
    """The only value of an array, so many times."""
    return value.take(from_numpy(np.zeros(rows, np.int32)))


def to_mask(flags: pa.Array) -> Mask:
    """Where a boolean array is true and not null."""
    if flags.null_count:
        flags = pc.and_kleene(flags, flags.is_valid())
    return view(flags.cast(pa.uint8()), np.uint8).view(np.bool_)


def view(column: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """The values of a fixed-width array; a null's value is arbitrary."""
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * np.dtype(dtype).itemsize)


def _uuid_text(stored: pa.Array) -> pa.Array:
    """UUIDs of 16 bytes in their canonical form: small letters, in groups of 8, 4, 4, 4 and 12."""
    data = memoryview(stored.buffers()[1] or b"")[16 * stored.offset :][: 16 * len(stored)]
    digits = np.frombuffer(data.hex().encode(), np.uint8).reshape(-1, 32)
    spelled = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1).tobytes()
    text = large_strings(36 * np.arange(len(stored) + 1), spelled).cast(pa.string())
    return pc.if_else(stored.is_valid(), text, pa.nulls(len(text), text.type)) if stored.null_count else text


def is_list(kind: pa.DataType) -> bool:
    """Whether it is any of Arrow's list types."""
    views = pa.ListViewType | pa.LargeListViewType
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType | views)


def plain(column: pa.Array | pa.ChunkedArray, role: str) -> pa.Array:
    """The column as one array of integers, float64 or strings; or, for the time, of timestamps."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind, types = column.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        is_uuid = kind.extension_name == "arrow.uuid"
        return _uuid_text(column.storage) if is_uuid else plain(column.storage, role)
    if types.is_dictionary(kind):
        return plain(column.dictionary, role).take(column.indices)
    if types.is_run_end_encoded(kind):
        return plain(pc.run_end_decode(column), role)
    if types.is_integer(kind) or types.is_string(kind):
        return column
    if role == "time" and (types.is_timestamp(kind) or types.is_date(kind)):
        return column if types.is_timestamp(kind) else column.cast(pa.timestamp("ms"), safe=False)
    if types.is_floating(kind):
        return column.cast(pa.float64())
    if types.is_boolean(kind) and role not in ("id", "time"):
        return column.cast(pa.uint8())
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or types.is_fixed_size_binary(kind):
        return column.cast(pa.binary()).view(pa.string())
    spelled = kind in (pa.large_string(), pa.string_view(), pa.null()) or types.is_decimal(kind)
    if spelled or (role == "id" and types.is_date(kind)):
        return column.cast(pa.string())
    remedies = {"time": "choose another with --time-column", "op": "rename it", "deleted": "rename it"}
    remedy = remedies.get(role, "choose another with --columns")
    raise InputError(f"a column of type {shown(kind)} cannot hold the {role}; {remedy}")


def value_at(column: pa.Array, row: int) -> object:
    """One cell of a plain column, with text as bytes."""
    return (column.view(pa.binary()) if column.type == pa.string() else column)[row].as_py()


def missing(column: pa.Array, what: str) -> list[Fault]:
    """Nulls, and empty strings."""
    if column.type == pa.string():
        rows = np.diff(text_buffers(column)[0]) == 0
        rows = rows | to_mask(column.is_null()) if column.null_count else rows
    elif column.null_count:
        rows = to_mask(column.is_null())
    else:
        return []
    return [Fault(rows, lambda _: f"the {what} is missing")]


def absent(column: pa.Array) -> Mask:
    """The rows of a plain column that hold nothing: null, empty or NaN."""
    rows = np.isnan(view(column, np.float64)) if column.type == pa.float64() else np.zeros(len(column), bool)
    for fault in missing(column, ""):
        rows = rows | fault.rows
    return rows


def id_faults(column: pa.Array, what: str) -> list[Fault]:
    """The rows of a plain column that hold no id."""
    faults = missing(column, what)

    def add(rows: Mask, complaint: str) -> None:
        faults.append(Fault(rows, lambda row: f"the {what} {shown(value_at(column, row))} {complaint}"))

    if column.type == pa.float64():
        values = view(column, np.float64)
        faults.append(Fault(np.isnan(values), lambda _: f"the {what} is missing"))
        with np.errstate(invalid="ignore"):
            inexact = (np.abs(values) >= 2**53) | (values != np.floor(values))
        add(inexact, INEXACT_ID)
    elif column.type == pa.string():
        add(np.diff(text_buffers(column)[0]) > MAX_ID_BYTES, f"is longer than {MAX_ID_BYTES:,} bytes")
        try:
            column.validate(full=True)
        except pa.ArrowInvalid:
            values = column.view(pa.binary()).to_pylist()
            rows = np.array([bool(text) and text.decode(errors="ignore").encode() != text for text in values])
            add(rows, "is not UTF-8; for a text file, name its encoding with --text-encoding")
    return faults


def to_ids(column: pa.Array, quoted: bool | Mask) -> Ids:
    """The ids of a plain column without faults."""
    if column.type == pa.string():
        return Ids.from_text(column, quoted)
    if column.type == pa.uint64() and view(column, np.uint64).max(initial=0) >= 2**63:
        return Ids.from_text(column.cast(pa.string()))
    return Ids.from_integers(view(column.cast(pa.int64()), np.int64))


def _with_decimal_point(text: pa.Array, decimal: str) -> pa.Array:
    """Respell numbers that have the given decimal mark and perhaps grouped thousands."""
    mark, groups = (r"\.", f"[,{_GROUP_MARKS}]") if decimal == "." else (",", f"[.{_GROUP_MARKS}]")
    grouped = pc.match_substring_regex(text, rf"^[+-]?[1-9]\d{{0,2}}(?:{groups}\d{{3}})+(?:{mark}\d*)?$")
    if grouped.true_count:
        text = pc.if_else(grouped, pc.replace_substring_regex(text, groups, ""), text)
    if decimal == ",":  # a point that is left groups nothing, and must not pass for a decimal mark
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    return text


def _parse(text: pa.Array, decimal: str | None) -> NDArray[np.float64]:
    """NaN where the text is no number."""
    if decimal != ",":
        try:
            return view(text.cast(pa.float64()), np.float64)
        except pa.ArrowInvalid:
            pass
    text = pc.ascii_trim_whitespace(text)
    if decimal:
        text = _with_decimal_point(text, decimal)
    data = text_buffers(text)[1]
    if ((data | 0x20) == ord("d")).any():
        text = pc.replace_substring_regex(text, _FORTRAN_EXPONENT, r"\1e\2")
    readable = pc.match_substring_regex(text, _NUMBER)
    values = np.full(len(text), np.nan)
    values[to_mask(readable)] = view(text.filter(readable).cast(pa.float64()), np.float64)
    return values


def to_numbers(column: pa.Array, decimal: str | None = None) -> NDArray[np.float64]:
    """A plain column's numbers: NaN for text that is none, and anything for a null."""
    if column.type == pa.string():
        return _parse(column, decimal)
    return view(column.cast(pa.float64(), safe=False), np.float64)


def to_weights(
    column: pa.Array, decimal: str | None, rules: WeightRules = FINITE
) -> tuple[NDArray[np.float64], list[Fault]]:
    """A plain column's weights, and the rows that hold none."""
    values = to_numbers(column, decimal)

    def cause(row: int) -> str:
        value = value_at(column, row)
        if np.isfinite(values[row]):
            return f"the weight {shown(value)} is {rules.complaint(values[row])}"
        remedy = ""
        if isinstance(value, bytes) and re.search(rb"\d\.\d" if decimal == "," else rb"\d,\d", value):
            remedy = "; in delimited text or a sheet, --decimal sets the decimal mark"
        elif isinstance(value, bytes) and not re.search(rb"(?i)\d|^[+-]?(?:inf|infinity|nan)$", value):
            remedy = "; if this column is not the weight, pass --columns or --unweighted"
        return f"the weight {shown(value)} is not a finite number{remedy}"

    refused = rules.refuse(values)
    if column.type == pa.string() and (infinite := np.isinf(values)).any():  # 1e999 forbids nothing
        refused |= infinite & to_mask(pc.match_substring_regex(column.view(pa.binary()), r"\d"))
    faults = [*missing(column, "weight"), Fault(refused, cause)]
    return values + 0.0, faults  # -0.0 becomes 0.0, so that its spelling does not reach the digest


def to_capacities(column: pa.Array, decimal: str | None) -> tuple[NDArray[np.int64], list[Fault]]:
    """A plain column's capacities, and the rows that hold none."""
    values = to_numbers(column, decimal)
    with np.errstate(invalid="ignore"):
        whole = (values >= 0) & (values <= MAX_CAPACITY) & (values == np.floor(values))

    def cause(row: int) -> str:
        return f"the capacity {shown(value_at(column, row))} is not a whole number from 0 to {MAX_CAPACITY:,}"

    return np.where(whole, values, 0).astype(np.int64), [*missing(column, "capacity"), Fault(~whole, cause)]
