"""Reads a DIMACS graph: a `p` line, then for each edge an `a` or `e` line, or as in PACE a bare pair."""

from collections.abc import Generator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.columns import choose_columns, describe
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.fields import BLANKS, Dialect
from consumers.files.formats.rows import check_count, parse_sizes, read_rows, vertex_numbers
from consumers.files.reader import Reader
from consumers.files.text import TextFile
from consumers.limits import MAX_COLUMNS
from consumers.log import Traits

_NO_EDGE = (b"c", b"n")  # comments, and lines that describe a vertex
_OTHER_COMMENTS = (b"C", b"#", b"%")
_NO_GRAPH = (b"cnf", b"wcnf", b"hs")  # their lines are clauses or sets
_SAMPLE_LINES = 1000


class DimacsReader(Reader):
    """Columns are counted from the one after a line's letter. An assignment problem is bipartite."""

    empty = False

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.end, self._file = file.size, file
        self._comments = _NO_EDGE if options.by_position else _NO_EDGE + _OTHER_COMMENTS
        split = ((number, line.split()) for number, line in file.lines())
        lines = (
            (number, words) for number, words in split if words and not words[0].startswith(self._comments)
        )
        number, words = next(lines, (1, []))
        expected = "a line 'p PROBLEM VERTICES EDGES'"
        if words[:1] != [b"p"]:
            raise InputError(
                f"{file.place(number)}: expected {expected}, not {cells.shown(b' '.join(words))}"
            )
        problem = b"".join(words[1:2]).lower()
        if problem in _NO_GRAPH:
            raise InputError(
                f"{file.place(number)}: a file of the problem {cells.shown(problem)} is no graph"
            )
        # PACE's crossing minimisation counts the vertices of two sides, which are numbered as one.
        *sides, self._edges = parse_sizes(
            words[2:], 3 if problem == b"ocr" else 2, file.place(number), expected
        )
        self._vertices = sum(sides)
        self._first_line = number + 1
        sample = [(found[0], len(found)) for _, found in islice(lines, _SAMPLE_LINES)]
        self._arcs = not sample or sample[0][0] == b"a"
        if not self._arcs:
            options.refuse_undirected(file.name)
        self._letters = (
            0 if sample and sample[0][0].isdigit() and not options.by_position else 1
        )  # before the ids
        widths = [width for _, width in sample] or [4]
        self._width = max(2 + self._letters, max(widths, key=widths.count))
        if self._width > MAX_COLUMNS:
            raise InputError(
                f"{file.name} has lines of more than {MAX_COLUMNS:,} fields; check its line ends"
            )
        if self._width > 3 + self._letters and options.columns is None and not options.unweighted:
            raise InputError(
                f"{file.name} has several numbers for each edge; choose the weight, as in --columns 1,2,5"
            )
        choice = choose_columns([""] * (self._width - self._letters), options, file.name)
        self._columns = choice.columns.map(lambda at: at + self._letters)
        bipartite = words[1] == b"asn"
        labels = describe(choice.columns.map(lambda at: f"column {at + 1}"))
        detected = f"{file.describe('DIMACS')}, problem {cells.shown(words[1])}; {labels}"
        self.traits = Traits(
            bipartite,
            self._columns.weight is not None,
            (detected + "; bipartite" * bipartite,),
            time_column=self._columns.time is not None,
        )

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        dialect = Dialect(BLANKS, self._width, self._comments, free_text=False)
        seen = 0
        for rows in read_rows(self._file, self._first_line, dialect, range(self._width)):
            letters = rows.fields[0].view(pa.binary())
            unknown = np.zeros(len(letters), np.bool_)
            if self._letters:
                unknown = ~cells.to_mask(pc.match_substring_regex(letters, "^[ae]$"))
            faults = [cells.Fault(unknown, lambda _: "the line does not begin with a, e, n or c")]
            table = dict(rows.fields)
            for at in (self._letters, self._letters + 1):
                numbers, fault = vertex_numbers(table[at], self._vertices, "vertex")
                table[at] = cells.from_numpy(numbers)
                faults.append(fault)
            seen += int((~unknown).sum())
            yield rows.batch(self._columns.map(table.__getitem__), reading, *faults)
        # Published files of `e` lines often count each edge once for each of its ends, or list it so.
        if self._arcs or not self._letters or not (2 * seen == self._edges or seen == 2 * self._edges):
            check_count(self._file, seen, self._edges)
