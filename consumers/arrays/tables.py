"""Reads edges that are held as columns: arrays, dicts of them, DataFrames, Series and sparse matrices."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from consumers.arrays.libraries import is_pandas, stores_doubtful_zeros
from consumers.arrays.matrices import AS_MATRIX, as_matrix_traits
from consumers.arrays.values import ACCEPTED, Column, as_column, head, labels_of, rows_to_batch, traits_of
from consumers.batch import Batch
from consumers.decode.cells import Mask
from consumers.decode.columns import Choice, Columns, Sample, choose_columns, is_position
from consumers.decode.events import Reading
from consumers.decode.matrix import empty_lines, matrix_warning
from consumers.decode.options import ReadOptions
from consumers.decode.vocabulary import Meaning, meaning, names_an_id
from consumers.errors import InputError
from consumers.log import Traits

_AS_NEIGHBOURS = "if each list holds its key's neighbours, make the lists sets"


@dataclass
class HeldRows:
    """The chosen columns, which stay the caller's."""

    columns: Columns[Column]
    traits: Traits

    def __len__(self) -> int:
        return min(len(column) for _, column in self.columns.items())

    def batch(self, start: int, end: int, reading: Reading) -> Batch:
        """All of these rows."""
        return rows_to_batch(self.columns.map(lambda column: column[start:end]), start, reading)


@dataclass
class SparseRows(HeldRows):
    """The stored entries of a matrix, whose rows and columns without any are vertices too."""

    chosen: Columns[int]
    filled: tuple[Mask, Mask]

    def without_entries(self, reading: Reading) -> Iterator[Batch]:
        """The records that name those."""
        return empty_lines(self.filled, 0, self.chosen, len(self), reading)


def is_familiar(name: str) -> bool:
    """Whether it is a usual name for a column of ids or of weights."""
    return names_an_id(name) or meaning(name) is Meaning.WEIGHT


def choose(names: Sequence[str], sample: Sample, options: ReadOptions) -> Choice[int]:
    """Among columns without names, none may be left over."""
    widest = 3 + (options.capacity_column is not None) + (options.time_column is not None)
    widest += options.op_column is not None
    if not any(names) and options.columns is None and len(names) > widest:
        raise InputError(f"the source has {len(names)} columns without names; choose with --columns")
    return choose_columns(names, options, "the source", sample)


def read_columns(
    kind: str, names: Sequence[str], columns: Sequence[Any], options: ReadOptions, *warnings: str
) -> HeldRows:
    """A table of these columns."""
    return _held(kind, names, columns, choose(names, list(map(head, columns)), options), *warnings)


def _held(
    kind: str, names: Sequence[str], columns: Sequence[Any], choice: Choice[int], *warnings: str
) -> HeldRows:
    labels = labels_of(names)
    chosen = choice.columns.map(lambda at: as_column(columns[at], labels[at]))
    lengths = {role: len(column) for role, column in chosen.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{role} has {length:,}" for role, length in lengths.items())
        raise InputError(f"the arrays must have one entry per edge each, but {listed}")
    return HeldRows(chosen, traits_of(kind, choice.map(labels.__getitem__), *warnings))


def read_tuple(source: tuple[Any, ...], options: ReadOptions) -> HeldRows:
    """Columns in the order u, v, weight. A few short tuples look just like a few edges."""
    doubt = (
        f"the {len(source)} tuples are read as columns, (u, v) or (u, v, weight), which --columns confirms; "
        "if each is one edge, pass them in a list"
    )
    names, doubts = [""] * len(source), [doubt] * (_could_be_edges(source) and not options.columns)
    return _held("arrays", names, source, choose(names, (), options), *doubts)


def holds_columns(source: tuple[Any, ...], options: ReadOptions) -> bool:
    """Whether a tuple's items are columns, and not edges. A fourth column needs an option that names it."""
    if len(source) not in (2, 3, 4) or isinstance(source[0], Mapping) or hasattr(source[0], "_fields"):
        return False
    asked = options.columns or options.capacity_column or options.time_column or options.op_column
    return len(source) < 4 or bool(asked) or not _could_be_edges(source)


def _could_be_edges(source: tuple[Any, ...]) -> bool:
    return all(isinstance(item, tuple) and len(item) in (2, 3) for item in source)


def read_named(source: Mapping[Any, Any], options: ReadOptions) -> HeldRows:
    """A dict of columns, which looks just like a dict of lists of neighbours."""
    names, columns = list(map(str, source)), list(source.values())
    lengths = {len(column) for column in columns if isinstance(column, list | tuple)}
    if options.columns or (any(map(is_familiar, names)) and len(lengths) < 2):
        return read_columns("named arrays", names, columns, options)
    doubt = f"the dict's lists are read as columns, which --columns confirms; {_AS_NEIGHBOURS}"
    try:
        return read_columns("named arrays", names, columns, options, doubt)
    except InputError as error:
        if not all(isinstance(column, Sized) and not isinstance(column, str) for column in columns):
            raise
        raise InputError(
            f"{error}. A dict of lists is read as columns (see --columns); {_AS_NEIGHBOURS}"
        ) from None


def read_array(source: Any, options: ReadOptions) -> HeldRows:
    """A NumPy array with a row for each edge."""
    if names := source.dtype.names:
        return read_columns("structured array", names, [source[name] for name in names], options)
    if source.ndim != 2 or source.shape[1] not in (2, 3, 4):
        raise InputError(
            f"an array of shape {source.shape} has no row of u, v and weight per edge; {AS_MATRIX}"
        )
    columns = list((np.asarray(source) if isinstance(source, np.matrix) else source).T)
    names, sample = [""] * len(columns), list(map(head, columns))
    with matrix_warning("the source", names, sample, options, surely=source.shape == (4, 4)) as doubt:
        return _held("array", names, columns, choose(names, sample, options), *doubt)


def read_sparse(matrix: Any, options: ReadOptions) -> HeldRows:
    """An edge for each stored entry. Entries that share a place add up, as they do in SciPy."""
    if matrix.ndim != 2:
        raise InputError(f"a sparse array of shape {matrix.shape} is no matrix: {ACCEPTED}")
    canonical = getattr(matrix, "has_canonical_format", False)
    entries = matrix.tocoo(copy=not canonical)
    if not canonical:
        entries.sum_duplicates()
    names, columns = ["row", "column", "weight"], [entries.row, entries.col, entries.data]
    choice = choose_columns(names, options, "the source")
    rows = _held("sparse matrix", names, columns, choice)
    traits = as_matrix_traits(rows.traits, matrix.shape, options)
    if (options.signed or options.unweighted) and stores_doubtful_zeros(matrix):
        warning = (
            f"the zeros that this {matrix.format.upper()} matrix stores are "
            f"{'not ' * (matrix.format == 'dia')}read as edges: if that is wrong, give a CSR or COO matrix"
        )
        traits = replace(traits, warnings=(*traits.warnings, warning))
    rows = replace(rows, traits=traits)
    if not options.signed:
        return rows
    filled = np.zeros(matrix.shape[0], np.bool_), np.zeros(matrix.shape[1], np.bool_)
    filled[0][entries.row] = filled[1][entries.col] = True
    return SparseRows(rows.columns, rows.traits, choice.columns, filled)


def read_pandas(source: Any, options: ReadOptions) -> HeldRows:
    """A DataFrame, or a Series of weights. The index counts as its first columns where it holds ids."""
    kind, index = type(source).__name__, source.index
    if is_pandas(source, "Series"):
        if index.nlevels < 2:
            raise InputError("a Series of weights needs a MultiIndex that holds the two ids of each edge")
        source = source.to_frame(source.name if isinstance(source.name, str) else "weight")
    names, columns = list(map(str, source.columns)), [column for _, column in source.items()]
    levels = ["" if name is None else str(name) for name in index.names]
    spare = sum(
        column.dtype.kind != "f" and meaning(name) is not Meaning.WEIGHT
        for name, column in zip(names, columns, strict=True)
    )
    named_ids, warnings = sum(map(names_an_id, names)) >= 2, []
    if _holds_ids(levels, names, options, lacking=spare < 2 and not named_ids):
        roles = ["u", "v"] if len(levels) == 2 and not {"u", "v"} & {*names, *levels} else [""] * len(levels)
        names = [name or role for name, role in zip(levels, roles, strict=True)] + names
        columns, index = [*map(index.get_level_values, range(len(levels))), *columns], None
    elif len(levels) > 1 and not named_ids and not options.columns:
        warnings = [
            "the MultiIndex is not read; if it holds the ids, name its levels and pass them in --columns"
        ]
    sample = list(map(head, columns))
    labelled = index is not None and len(levels) == 1 and not is_pandas(index, "RangeIndex")
    judged = (["", *names], [head(index), *sample]) if labelled else (names, sample)
    pivoted = source.columns.name is not None and not any(map(is_familiar, map(str, source.columns)))
    with matrix_warning("the source", *judged, options, surely=pivoted) as doubt:
        return _held(kind, names, columns, choose(names, sample, options), *warnings, *doubt)


def _holds_ids(levels: list[str], names: list[str], options: ReadOptions, lacking: bool) -> bool:
    """Whether an index with these levels is read. `lacking` says that no two columns could be the ids."""
    if len(levels) == 1 and not levels[0]:
        return False
    if options.columns:
        folded = {name.strip().casefold() for name in levels} - {name.strip().casefold() for name in names}
        beyond = (
            int(name) > len(names) for name in options.columns if is_position(name) and name not in names
        )
        return any(name.casefold() in folded for name in options.columns) or any(beyond)
    if options.by_position:
        return False
    if sum(map(names_an_id, names)) >= 2:
        return False
    if len(levels) == 1:
        return (names_an_id(levels[0]) and any(map(names_an_id, names))) or (
            lacking and any(map(is_familiar, names))
        )
    return lacking or sum(map(names_an_id, levels)) >= 2 or (all(levels) and len(names) == 2)
