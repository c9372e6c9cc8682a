"""Decides once, from a log's first records, where every record keeps its edge and whether it has a weight."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from consumers.decode.cells import shown
from consumers.decode.change_rows import pair_in
from consumers.decode.columns import (
    Columns,
    FieldPath,
    choose_fields,
    describe,
    is_position,
    is_removal,
    requested,
)
from consumers.decode.deletes import MARKS
from consumers.decode.envelopes import UNSEEN_MOVES, Stream, recognise
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.records.formats import FORMAT_NAMES, PACKED, Parsers, formats_of, parse_single
from consumers.kafka.records.keys import parse_key
from consumers.kafka.records.packed import NAMES, unpack
from consumers.kafka.records.schemas.framing import is_framed
from consumers.log import Traits

WEIGHT_SLOT, CAPACITY_SLOT = NAMES.index("weight"), NAMES.index("capacity")
NO_SLOT = 2**31  # beyond the end of every record
_LISTED_FIELDS = 12


@dataclass(frozen=True)
class Layout:
    """Where records keep their edges."""

    fields: Columns[FieldPath]  # in JSON objects and msgpack maps
    slots: Columns[int]  # in msgpack arrays and packed records, which have the order of NAMES
    refuses_weight: bool  # the first records had none, and the user did not say to ignore it
    stream: Stream = field(default_factory=Stream)
    options: ReadOptions | None = None  # as they apply to the rows of a stream


def choose_layout(
    values: Sequence[bytes | None],
    options: ReadOptions,
    source: str,
    parsers: Parsers | None = None,
    keys: Sequence[bytes | None] | None = None,
) -> tuple[Layout, Traits]:
    """The layout that the options and these first records call for, and what to tell the user of it."""
    sample: list[dict[str, object]] = []
    objects: list[object] = []
    parsed_keys = []
    seen = set()
    for at, (value, kind) in enumerate(zip(values, formats_of(values).tolist(), strict=True)):
        with suppress(ValueError):  # a pass reports it
            record = unpack(value or b"") if kind == PACKED else parse_single(value, parsers)
            seen.add("Schema Registry records" if is_framed(value) else FORMAT_NAMES[kind])
            if isinstance(record, dict):
                objects.append(record)
                parsed_keys.append(parse_key(keys[at], parsers) if keys else None)
            else:
                sample.append(
                    {name: 0 for name, cell in zip(NAMES, record, strict=False) if cell is not None}
                )
    stream, keyed, options = recognise(objects, options, parsed_keys)
    choice = choose_fields([*keyed, *sample], options, source)
    fields = stream.marked(choice.columns)
    if fields.u == fields.v:
        raise InputError(f"{source}: --columns gives the same field for both ids; name two fields")
    weighted = fields.weight is not None
    assumed_unweighted = not weighted and options.columns is None and not options.unweighted
    slots = replace(_choose_slots(options, weighted), time=_time_slot(options))
    layout = Layout(fields, slots, assumed_unweighted, stream, options if stream else None)
    found = " and ".join(sorted(seen)) or "no edges yet"
    detected = f"{source}: {found}{stream.describe()}; {describe(stream.shown(fields).map('.'.join))}"
    edges = [record for record in keyed if isinstance(record, dict) and not is_removal(record, options)]
    warnings = choice.warnings or _doubts(edges, layout, source, options)
    if stream.flattened and any(key is not None and not pair_in(key, fields) for key in parsed_keys):
        warnings += (f"{source}: its key is not the pair, and {UNSEEN_MOVES}",)
    return layout, stream.told(
        Traits(False, weighted, (detected,), warnings, fields.time is not None), fields
    )


def lacks_edges(values: Sequence[bytes | None], options: ReadOptions, parsers: Parsers | None) -> bool:
    """Whether all are removals, locks or capacity records, which do not show the layout of an edge."""
    try:
        return all(is_removal(parse_single(value, parsers), options) for value in values)
    except ValueError:
        return False


def _slot(name: str) -> int | None:
    if is_position(name) and int(name) > 0:
        return int(name) - 1
    return NAMES.index(name) if name in NAMES else None


def _time_slot(options: ReadOptions) -> int | None:
    if options.time_column is None:
        return None
    slot = _slot(options.time_column)
    return NO_SLOT if slot is None else slot


def _choose_slots(options: ReadOptions, weighted: bool) -> Columns[int]:
    """--columns applies if it speaks of slots. Otherwise it names the fields of the topic's other records."""
    capacity = None
    if options.capacity_column is not None:
        capacity = _slot(options.capacity_column)
        capacity = CAPACITY_SLOT if capacity is None else capacity
    if wanted := requested(options):
        u, v, weight = _slot(wanted.u), _slot(wanted.v), _slot(wanted.weight or "")
        if u is not None and v is not None and (weight is not None or not weighted):
            return Columns(u, v, weight, capacity)
    return Columns(0, 1, WEIGHT_SLOT if weighted else None, capacity)


def _doubts(
    keyed: list[dict[str, object]], layout: Layout, source: str, options: ReadOptions
) -> tuple[str, ...]:
    """Warnings for first records whose fields suggest that --columns is missing or wrong."""
    present = list(dict.fromkeys(key for record in keyed for key in record))
    used = [path[0] for path in replace(layout.fields, op=None, deleted=None, amount=None).distinct()]
    used += [layout.fields.op[0]] if layout.fields.op and options.asked_op else []
    listed = ", ".join(map(shown, present[:_LISTED_FIELDS]))
    if present and (absent := [name for name in used if name not in present]):
        return (
            f"{source}: the first records have no field {shown(absent[0])}, only {listed}; see --columns",
        )
    if layout.refuses_weight and set(present) - {*used, "capacity", "op", *MARKS}:
        return (f"{source}: every edge weighs 1. If one of {listed} is the weight, name it with --columns",)
    return ()
