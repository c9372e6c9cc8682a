"""Reads edges that come one at a time: tuples, named tuples, dicts, and two ids with a dict of attributes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter
from os import PathLike
from threading import Event
from typing import Any

from consumers.arrays.copied import CopiedRows
from consumers.arrays.matrices import AS_MATRIX
from consumers.arrays.tables import choose
from consumers.arrays.values import ACCEPTED, labels_of, traits_of
from consumers.decode.cells import shown
from consumers.decode.columns import SAMPLE_ROWS, Columns, choose_columns, is_position
from consumers.decode.deletes import MARKS
from consumers.decode.matrix import matrix_warning
from consumers.decode.options import ReadOptions
from consumers.errors import InputError

_RUN_RECORDS = 32_768  # held as Python objects at once
_ENDS = {"source": "u", "target": "v"}  # as NetworkX calls them in a table

Fault = Callable[[Any], str | None]  # why a record is not of the source's form, if it is not


def read_records(
    source: Iterable[Any], kind: str, options: ReadOptions, closed: Event, ordered: bool = False
) -> CopiedRows:
    """Consume the records, once, and judge their form from the first. If `ordered`, ids surely come first."""
    sample, records = _peeked(iter(source))
    if sample and _is_row(sample[0]) and len(sample[0]) == 2:  # perhaps the items of a dict
        key, value = sample[0]
        if isinstance(key, tuple):
            (sample, records), ordered = _peeked(map(_with_pair_opened, records)), True
        elif isinstance(value, Mapping | Set | list):
            (sample, records), ordered = _peeked(neighbour_edges(records)), True
    copy = CopiedRows(closed)
    if not sample:
        copy.traits = replace(copy.traits, detected=(f"{kind}; no records",))
    elif isinstance(sample[0], Mapping):
        _copy_dicts(sample, records, kind, options, copy)
    elif not _is_row(sample[0]):
        remedy = "pass paths in a list" if isinstance(sample[0], str | PathLike) else ACCEPTED
        raise InputError(
            f"the source's first item is a {type(sample[0]).__name__}, and not an edge: {remedy}"
        )
    elif any(map(_has_attributes, sample)):
        _copy_attributes(sample, records, kind, options, copy)
    else:
        _copy_rows(sample, records, kind, options, copy, ordered)
    return copy


def neighbour_edges(items: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """The edges of vertices that each come with their neighbours, or with a dict from those to weights."""
    for vertex, neighbours in items:
        if isinstance(neighbours, Mapping):
            for other, value in neighbours.items():
                keyed = (
                    isinstance(value, Mapping)
                    and value
                    and all(isinstance(x, Mapping) for x in value.values())
                )
                for parallel in value.values() if keyed else (value,):  # a multigraph has a dict for each key
                    yield vertex, other, parallel
        elif isinstance(neighbours, Set | list | tuple):
            yield from (
                (vertex, *other) if isinstance(other, tuple) else (vertex, other) for other in neighbours
            )
        else:
            raise InputError(
                f"the neighbours of {shown(vertex)} are a {type(neighbours).__name__}, not a set or dict"
            )


def _peeked(records: Iterator[Any]) -> tuple[list[Any], Iterator[Any]]:
    sample = list(islice(records, SAMPLE_ROWS))
    return sample, chain(sample, records)


def _is_row(record: Any) -> bool:
    """Such as a tuple, a list, an array, or a database's row."""
    if isinstance(record, tuple | list):
        return True
    sized = hasattr(record, "__len__") and hasattr(record, "__getitem__") and getattr(record, "ndim", 1) == 1
    return sized and not isinstance(record, str | bytes | Mapping)


def _has_attributes(record: Any) -> bool:
    return isinstance(record, tuple | list) and len(record) in (3, 4) and isinstance(record[-1], Mapping)


def _with_pair_opened(item: Any) -> Any:
    return (*item[0], item[1]) if _is_row(item) and len(item) == 2 and isinstance(item[0], tuple) else item


def _runs(records: Iterator[Any]) -> Iterator[list[Any]]:
    return iter(lambda: list(islice(records, _RUN_RECORDS)), [])


def _set_aside(run: list[Any], fault: Fault, blank: object) -> dict[int, str]:
    """Put a blank in place of each faulty record. Returns their causes by row."""
    broken = {row: cause for row, cause in enumerate(map(fault, run)) if cause}
    for row in broken:
        run[row] = blank
    return broken


def _copy_rows(
    sample: list[Any],
    records: Iterator[Any],
    kind: str,
    options: ReadOptions,
    copy: CopiedRows,
    ordered: bool,
) -> None:
    first = sample[0]
    width = Counter(map(len, filter(_is_row, sample))).most_common(1)[0][0]

    def fault(record: Any) -> str | None:
        if not _is_row(record):
            return f"it is a {type(record).__name__}, and not a row of {width} values"
        return None if len(record) == width else f"it has {len(record)} values, not {width}"

    fields = first.keys() if hasattr(first, "keys") else getattr(first, "_fields", ())
    names = list(map(str, fields)) if len(fields) == width else [""] * width
    if hasattr(first, "iloc"):  # a Series is indexed by label
        sample, records = _peeked(map(tuple, records))
    values = list(zip(*(record for record in sample if not fault(record)), strict=True))
    if ordered and width <= 3:
        names, values = ["u", "v", "weight"][:width], []
    if width > 4 and len(sample) <= 3 and not any(names) and not options.columns:
        raise InputError(
            f"each item of a list is one edge, but these have {width:,} values: pass columns as a tuple, "
            f"(u, v) or (u, v, weight), or choose with --columns; {AS_MATRIX}"
        )
    edge_like = isinstance(first, tuple) and width <= 3
    with matrix_warning(
        "the source", names, [] if edge_like else values, options, surely=width > 4 and not any(names)
    ) as doubt:
        choice = choose(names, values, options)
    if len(sample) in (2, 3) and hasattr(first, "dtype") and not doubt and not options.columns:
        doubt = [
            "each array of the list is read as one edge, which --columns confirms; pass columns as a tuple"
        ]
    copy.traits = traits_of(kind, choice.map(labels_of(names).__getitem__), *doubt)
    for run in _runs(records):
        regular = set(map(type, run)) == {type(first)} and set(map(len, run)) == {width}
        broken = {} if regular else _set_aside(run, fault, (None,) * width)
        copy.append(
            Columns(**{role: list(map(itemgetter(at), run)) for role, at in choice.columns.items()}), broken
        )


def _copy_dicts(
    sample: list[Any], records: Iterator[Any], kind: str, options: ReadOptions, copy: CopiedRows
) -> None:
    sample = [record for record in sample if isinstance(record, Mapping)]
    keys = list(dict.fromkeys(chain.from_iterable(sample)))
    names = list(map(str, keys))
    choice = choose(names, [[record.get(key) for record in sample] for key in keys], options)
    copy.traits = traits_of(kind, choice.map(labels_of(names).__getitem__))
    unforeseen = [] if "op" in keys or options.op_column else ["op"]
    marks = [] if choice.columns.deleted is not None or options.op_column in MARKS else MARKS
    if choice.columns.weight is None and not options.columns and not options.unweighted:
        unforeseen.append("weight")

    def fault(record: Any) -> str | None:
        if not isinstance(record, Mapping):
            return f"it is a {type(record).__name__}, and not a dict"
        for key in marks:
            if key in record and not options.by_position:  # to skip a delete would leave its pair live
                raise InputError(f"a dict has the key {key!r}, but the first had none; give it to the first")
        for key in unforeseen:
            if key in record:
                return f"it has the key {key!r}, but the first records had none; give it to the first one"
        return None

    for run in _runs(records):
        broken = _set_aside(run, fault, {})
        copy.append(
            Columns(**{role: [x.get(keys[at]) for x in run] for role, at in choice.columns.items()}), broken
        )


def _copy_attributes(
    sample: list[Any], records: Iterator[Any], kind: str, options: ReadOptions, copy: CopiedRows
) -> None:
    """As in NetworkX, the weight is an attribute, and is 1 for an edge that lacks it."""
    u, v, *weight = options.columns or ("u", "v", "weight")
    asked = (_ENDS.get(u, u), _ENDS.get(v, v), *weight)
    sampled = [record[-1] for record in sample if _has_attributes(record)]
    wanted = (
        name
        for name in (*weight, options.capacity_column, options.time_column, options.asked_op)
        if name and not is_position(name)
    )
    keys = list(dict.fromkeys(chain.from_iterable(sampled)))
    spelled = {str(key).casefold() for key in keys}
    keys = list(
        dict.fromkeys(["u", "v", *keys, *(name for name in wanted if name.casefold() not in spelled)])
    )
    names = list(map(str, keys))
    choice = choose_columns(names, replace(options, columns=asked), "the source")
    weight_at, weighted = choice.columns.weight, False

    def fault(record: Any) -> str | None:
        plain = _is_row(record) and len(record) == 2
        return None if plain or _has_attributes(record) else "it is not two ids and a dict of attributes"

    for run in _runs(records):
        broken = _set_aside(run, fault, (None, None))
        attributes: list[Any] = [record[-1] if len(record) > 2 else {} for record in run]
        weighted = weighted or (weight_at is not None and any(keys[weight_at] in x for x in attributes))
        columns = {
            role: [record[at] for record in run]
            if at < 2
            else [x.get(keys[at], 1.0 if role == "weight" else None) for x in attributes]
            for role, at in choice.columns.items()
        }
        copy.append(Columns(**columns), broken)
    warnings = []
    if weight_at is not None and not weighted:
        if options.columns:
            raise InputError(
                f"no edge has the attribute {shown(weight[0])}, which --columns names as the weight"
            )
        choice = replace(choice, columns=replace(choice.columns, weight=None))
        warnings = _unused_numbers(sampled, [keys[at] for at in choice.columns.distinct()])
    copy.traits = traits_of(kind, choice.map(labels_of(names).__getitem__), *warnings)


def _unused_numbers(attributes: Sequence[Mapping[Any, Any]], used: Sequence[object]) -> list[str]:
    for key, value in chain.from_iterable(x.items() for x in attributes):
        with suppress(TypeError, ValueError, OverflowError):
            if key not in used and not isinstance(value, bool | str):
                float(value)
                return [
                    "no edge has the attribute 'weight', so each weighs 1. To weigh by another, such as "
                    f"{shown(key)}, pass --columns u,v,NAME, or else --unweighted"
                ]
    return []
