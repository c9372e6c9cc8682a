"""Reads a DIMACS graph: a `p` line, then an `a` or `e` line for each edge."""

from collections.abc import Generator
from itertools import islice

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
_SAMPLE_LINES = 1000


class DimacsReader(Reader):
    """Columns are counted from the one after a line's letter. An assignment problem is bipartite."""

    empty = False

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.end, self._file = file.size, file
        split = ((number, line.split()) for number, line in file.lines())
        lines = ((number, words) for number, words in split if words and not words[0].startswith(_NO_EDGE))
        number, words = next(lines, (1, []))
        expected = "a line 'p PROBLEM VERTICES EDGES'"
        if words[:1] != [b"p"]:
            raise InputError(
                f"{file.place(number)}: expected {expected}, not {cells.shown(b' '.join(words))}"
            )
        self._vertices, self._edges = parse_sizes(words[2:], 2, file.place(number), expected)
        self._first_line = number + 1
        sample = [(found[0], len(found)) for _, found in islice(lines, _SAMPLE_LINES)]
        self._arcs = not sample or sample[0][0] == b"a"
        widths = [width for _, width in sample] or [4]
        self._width = max(3, max(widths, key=widths.count))
        if self._width > MAX_COLUMNS:
            raise InputError(
                f"{file.name} has lines of more than {MAX_COLUMNS:,} fields; check its line ends"
            )
        if self._width > 4 and options.columns is None and not options.unweighted:
            raise InputError(
                f"{file.name} has several numbers for each edge; choose the weight, as in --columns 1,2,5"
            )
        choice = choose_columns([""] * (self._width - 1), options, file.name)
        self._columns = choice.columns.map(lambda at: at + 1)
        bipartite = words[1] == b"asn"
        labels = describe(self._columns.map("column {}".format))
        detected = f"{file.describe('DIMACS')}, problem {cells.shown(words[1])}; {labels}"
        self.traits = Traits(
            bipartite,
            self._columns.weight is not None,
            (detected + "; bipartite" * bipartite,),
            time_column=self._columns.time is not None,
        )

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        dialect = Dialect(BLANKS, self._width, _NO_EDGE, free_text=False)
        seen = 0
        for rows in read_rows(self._file, self._first_line, dialect, range(self._width)):
            letters = rows.fields[0].view(pa.binary())
            unknown = ~cells.to_mask(pc.match_substring_regex(letters, "^[ae]$"))
            faults = [cells.Fault(unknown, lambda _: "the line does not begin with a, e, n or c")]
            table = dict(rows.fields)
            for at in (1, 2):
                numbers, fault = vertex_numbers(table[at], self._vertices, "vertex")
                table[at] = cells.from_numpy(numbers)
                faults.append(fault)
            seen += int((~unknown).sum())
            yield rows.batch(self._columns.map(table.__getitem__), reading, *faults)
        # Published files of `e` lines often count each edge once for each of its ends, or list it so.
        if self._arcs or not (2 * seen == self._edges or seen == 2 * self._edges):
            check_count(self._file, seen, self._edges)
