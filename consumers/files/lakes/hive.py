"""Hive's `key=value` folders, as columns that have one value throughout a file.

A key is offered to the choice of columns only if an option names it, or if the file lacks what the key's
name stands for. That is judged by names alone, so that all files of a table agree.
"""

import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar
from urllib.parse import unquote_to_bytes

import numpy as np
import pyarrow as pa

from consumers.decode import cells, columns
from consumers.decode.columns import Choice, FieldPath, Sample, is_position
from consumers.decode.deletes import MARKS
from consumers.decode.events import OP
from consumers.decode.options import ReadOptions
from consumers.decode.typed_tables import choose_paths
from consumers.decode.vocabulary import Meaning, end_of, meaning, side_of
from consumers.limits import MAX_NESTING

T = TypeVar("T")

_NULL = b"__HIVE_DEFAULT_PARTITION__"
_INTEGER = re.compile(rb"0|-?[1-9][0-9]{0,18}")
_TIMES = (Meaning.TIME, Meaning.TIME_OR_DURATION)
_NO_IDS = (Meaning.WEIGHT, Meaning.REMARK, Meaning.INDEX, *_TIMES)
_LIKELY_IDS = (Meaning.PARTY, Meaning.KEY, Meaning.RECORD, Meaning.UNKNOWN, Meaning.CATEGORY)  # best first


def is_partition(folder: str) -> bool:
    """Whether a folder's name is a key and a value."""
    return folder.find("=") > 0


def _cell(text: bytes) -> pa.Array:
    if text == _NULL:
        return pa.nulls(1, pa.string())
    if _INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63:
        return cells.from_numpy(np.array([int(text)], np.int64))
    return cells.from_bytes([text])


def _fold(name: str) -> str:
    return name.strip().casefold()


def _paired(names: Sequence[str]) -> list[str]:
    """The names, such as src, whose partner is among them too."""
    ends = {name: end for name in names if (end := end_of(name))}
    return [name for name, end in ends.items() if end._replace(side=1 - end.side) in ends.values()]


def _meaning(names: Sequence[str], *meanings: Meaning) -> list[str]:
    return [name for name in names if meaning(name) in meanings]


def _edge_keys(keys: list[str], names: list[str], unweighted: bool) -> tuple[list[str], list[str]]:
    """The keys that hold the ids or the weight which a file's columns lack, and those that only might."""
    own = [name for name in names if meaning(name) not in _NO_IDS]
    parties, weighted = _meaning(names, Meaning.PARTY), bool(_meaning(names, Meaning.WEIGHT))
    familiar = [key for key in keys if meaning(key) is Meaning.PARTY or end_of(key)]
    doubted = []
    if named := bool(_paired(names)) or len(parties) >= 2:
        ids = []
    elif ids := [key for key in _paired([*names, *keys]) if key in keys]:
        named = True
    elif len(own) < 2 or (len(own) == 2 and len(parties) == 1 and familiar and not weighted):
        likely = list(dict.fromkeys(familiar + [key for x in _LIKELY_IDS for key in _meaning(keys, x)]))
        ids = likely[: max(2 - len(own), 1)]
        doubted = [key for key in likely if (key in ids) != (key in familiar)]
    else:
        doubted = familiar
    if weighted:
        return ids, doubted
    weights = [] if unweighted else _meaning(keys, Meaning.WEIGHT)
    if len(own) + len(ids) > 2:  # the file has a column to spare for the weight
        plain = [key for key in weights if _fold(key) == "weight"]
        return ids + plain, doubted + [key for key in weights if key not in plain]
    if not weights and not named:
        doubted += [key for key in _meaning(keys, Meaning.UNKNOWN, Meaning.KEY) if key not in ids]
    return ids + weights, doubted


@dataclass(frozen=True)
class Partition:
    """The columns that a file's place gives it, each as an array of one value."""

    values: dict[str, pa.Array]

    def below(self, folder: str) -> "Partition":
        """The partition within a folder of this name."""
        if not is_partition(folder):
            return self
        key, value = map(unquote_to_bytes, os.fsencode(folder).split(b"=", 1))
        return Partition(self.values | {key.decode(errors="replace"): _cell(value)})

    def without(self, names: Collection[str]) -> "Partition":
        """A column of the file itself takes the place of a key of the same name."""
        own = set(map(_fold, names)) if self.values else set()
        return Partition({key: value for key, value in self.values.items() if _fold(key) not in own})

    def column(self, key: str, rows: int) -> pa.Array:
        """A key's value in every row."""
        return cells.repeated(self.values[key], rows)

    def text(self, key: str) -> bytes:
        """A key's value as a field of delimited text."""
        return self.values[key].cast(pa.string()).view(pa.binary())[0].as_py() or b""

    def choose_paths(
        self, schema: pa.Schema, options: ReadOptions, source: str, sample: pa.Table
    ) -> Choice[FieldPath]:
        """The choice among a typed table's columns and these. A key's path is the key alone."""

        def choose(keys: list[str]) -> Choice[FieldPath]:
            whole, rows = schema, sample
            for key in keys:
                whole = whole.append(pa.field(key, self.values[key].type))
                rows = rows.append_column(key, self.column(key, len(rows)))
            return choose_paths(whole, options, source, rows)

        names = [".".join(path) for field in schema for path in _leaves(field)] if self.values else []
        return self._choose(names, options, source, choose, lambda path: path[0])

    def choose_columns(
        self, names: Sequence[str], options: ReadOptions, source: str, sample: Sample, margin: int = 0
    ) -> tuple[Choice[int], dict[int, str]]:
        """The choice among the fields of delimited text and these, and the chosen keys by position."""
        places: dict[int, str] = {}

        def choose(keys: list[str]) -> Choice[int]:
            places.update(enumerate(keys, len(names)))
            values = [[self.text(key)] * len(sample[0]) for key in keys] if sample else []
            return columns.choose_columns([*names, *keys], options, source, [*sample, *values], margin=margin)

        choice = self._choose(names, options, source, choose, places.get)
        return choice, {at: key for at, key in places.items() if at in choice.columns.distinct()}

    def choose_fields(
        self, sample: Sequence[object], options: ReadOptions, source: str
    ) -> tuple[Choice[FieldPath], dict[FieldPath, pa.Array]]:
        """The choice among the fields of JSON records and these, and the value of each key among them."""
        records = [record for record in sample if isinstance(record, dict)] if self.values else []
        names = list(dict.fromkeys(name for record in records for name in record))
        constants: dict[FieldPath, pa.Array] = {}

        def choose(keys: list[str]) -> Choice[FieldPath]:
            constants.update({(key,): self.values[key] for key in keys})
            # A folder of removals must show its fields, so its records are not marked as removals here.
            added = {
                key: None if _fold(key) == _fold(options.asked_op or OP) else self.text(key) for key in keys
            }
            whole = [record | added for record in records] if keys and records else sample
            return columns.choose_fields(whole, options, source, by_order=True)

        return self._choose(names, options, source, choose, lambda path: path[0]), constants

    def _choose(
        self,
        names: Sequence[str],
        options: ReadOptions,
        source: str,
        choose: Callable[[list[str]], Choice[T]],
        key_of: Callable[[T], object],
    ) -> Choice[T]:
        if not (keys := list(self.without(names).values)):
            return choose([])
        asked = options.named_columns
        if any(is_position(x) and int(x) > len(names) for x in asked):
            return choose(keys)
        claimed = {OP, *MARKS, *map(_fold, asked)}
        offered, doubted = [key for key in keys if _fold(key) in claimed], list[str]()
        if options.needs_times and options.time_column is None and not _meaning(names, *_TIMES):
            offered += _meaning(keys, *_TIMES)
        if options.columns is None:
            free = ([name for name in some if _fold(name) not in claimed] for some in (keys, names))
            needed, doubted = _edge_keys(next(free), next(free), options.unweighted)
            offered += needed
        choice = choose([key for key in keys if key in offered or options.columns is not None])
        chosen, second = choice.columns, key_of(choice.columns.v)
        only_v = options.columns is None and second in keys and key_of(chosen.u) not in keys
        if (
            only_v and not end_of(str(second)) and side_of(str(second)) != 1
        ):  # a folder comes before its files
            chosen = replace(chosen, u=chosen.v, v=chosen.u)
        warnings = [
            f"{source}: the folder's key {cells.shown(key)} is {'' if key in offered else 'not '}taken for "
            "a column of the edges. Pass --columns to confirm or change that"
            for key in doubted[:1]
        ]
        return Choice(chosen, (*choice.warnings, *warnings))


def _leaves(field: pa.Field, depth: int = 0) -> list[FieldPath]:
    if not pa.types.is_struct(field.type) or depth == MAX_NESTING:
        return [(field.name,)]
    return [(field.name, *path) for member in field.type for path in _leaves(member, depth + 1)]


UNPARTITIONED = Partition({})
