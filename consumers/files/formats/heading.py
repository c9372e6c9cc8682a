"""Finds what stands above the edges of delimited text: a header, a line of counts, or nothing."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import pairwise

from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.files.formats import sniff
from consumers.files.formats.fields import BLANKS, Dialect, Record
from consumers.files.formats.head import Head
from consumers.files.formats.rows import read_rows

_CONVINCING_COUNT = 20  # of edges; a first edge can spell a smaller count by chance


@dataclass
class Heading:
    """The top of a table."""

    names: list[str]  # "" for a column without one
    rows: list[Record]  # the sampled ones below it
    first_line: int  # of those
    report: str = "no header"
    repeated: list[bytes] | None = None  # the fields of a header, which is no edge wherever it recurs
    warnings: list[str] = field(default_factory=list)
    counted: bool = False  # whether it is a line of counts, which holds only for so many records


def _names(fields: list[bytes]) -> list[str]:
    return [name.decode(errors="replace").strip() for name in fields]


def _is_count(value: bytes) -> bool:
    return value.isdigit() and len(value) < 19


def _count_words(row: Record) -> list[bytes]:
    """Its numbers, if it could be a line of counts."""
    words = list(filter(None, row.fields))
    words = words[0].split() if len(words) == 1 else words
    return words if len(words) <= 3 and all(map(_is_count, words)) else []


def possible_counts(row: Record) -> set[int]:
    """With so many records below it, a first row may be taken for a line of counts."""
    counts = list(map(int, _count_words(row)))
    return set(counts if len(counts) == 2 else counts[-1:])


def _has_text_ids(rows: list[Record], first: int = 0) -> bool:
    """Whether one of two id columns holds no number, so that a row of numbers above it is no edge."""
    columns = ([value for row in rows for value in row.fields[at : at + 1]] for at in (first, first + 1))
    return any(column and not any(map(sniff.is_number, column)) for column in columns)


class _Finder:
    """Tries each kind of heading on the sampled rows of one file."""

    def __init__(self, head: Head, dialect: Dialect, rows: list[Record], options: ReadOptions) -> None:
        self._head, self._dialect, self._rows, self._options = head, dialect, rows, options
        self._first = f"{head.file.place(rows[0].line)}: {shown(dialect.delimiter.join(rows[0].fields))}"

    def headless(self, doubt: str | None = None) -> Heading:
        """Every row is an edge. `doubt` is what else the first may do."""
        warning = f"{self._first} is read as an edge; if it {doubt}, pass --header (--no-header if not)"
        names = [""] * self._dialect.width
        return Heading(names, self._rows, self._head.first_line, warnings=[warning] if doubt else [])

    def counts(self) -> Heading | None:
        """A first line with the number of edges, and perhaps of the vertices in one set or in two."""
        first, *below = self._rows
        if not (below and (words := _count_words(first))):
            return None
        counts, width = list(map(int, words)), sniff.usual_width(below)[0]
        filled = max(sum(map(bool, row.fields)) for row in below)
        no_edge = sum(map(bool, first.fields)) < min(filled, 3) or len(words) > width or _has_text_ids(below)
        ids = [value for row in below for value in row.fields[:2]]
        if not (no_edge or (all(map(_is_count, ids)))):
            return None
        least = len(set(ids)) // 2 if no_edge else max(map(int, ids), default=0)
        claims = [
            edges
            for at, edges in enumerate(counts)
            if edges >= len(below) and (len(counts) == 1 or sum(counts) - edges >= least)
            if at == len(counts) - 1 or (at == 0 and len(counts) == 2)
        ]
        asked = bool(self._options.header) and len(first.fields) < width
        edges = self._count_records(max(claims), width) if claims and width > 1 else None
        if edges not in claims and not asked:
            return None
        heading = Heading([""] * width, below, first.line + 1, f"counts on line {first.line}", counted=True)
        if not (no_edge or self._options.header):
            if (edges or 0) < _CONVINCING_COUNT:
                return self.headless("counts the vertices and edges")
            heading.warnings.append(
                f"{self._first} is read as counts of the vertices and edges, as under --header; "
                "if it is an edge, pass --no-header"
            )
        return heading

    def _count_records(self, most: int, width: int) -> int | None:
        """The records below the first, unless there are more than `most` or there cannot be so many."""
        if self._head.whole:
            return len(self._rows) - 1
        file, count = self._head.file, 0
        # A number beyond this is an id. Compressed text holds more, but not a hundred times more.
        if most > 25 * file.size:
            return None
        dialect = replace(self._dialect, width=width)
        with closing(read_rows(file, self._rows[0].line + 1, dialect, [0])) as blocks:
            for rows in blocks:
                if (count := count + len(rows.lines)) > most:
                    return None
        return count

    def positions(self) -> Heading | None:
        """The header 0,1,2 that pandas writes for columns without names, perhaps after its row numbers."""
        first, *below = self._rows
        indexed = first.fields[:1] == [b""]
        numbers = first.fields[indexed:]
        if len(first.fields) != self._dialect.width or len(numbers) < 2:
            return None
        if numbers != [b"%d" % at for at in range(len(numbers))]:
            return None
        others = [row for row in below if row.fields != first.fields]
        if not (indexed or _has_text_ids(others)):
            if self._options.header or (self._dialect.delimiter == BLANKS and len(numbers) == 2):
                return None
            return self.headless("numbers the columns, as pandas does")
        heading = self._headed(first, below)
        heading.rows, heading.repeated = others, first.fields
        if self._options.header is None and "0" not in (self._options.columns or ()):
            heading.names = [""] * len(first.fields) if self._options.columns else heading.names
        return heading

    def _headed(self, header: Record, below: list[Record]) -> Heading:
        first_line = header.line + 1 + sum(name.count(b"\n") for name in header.fields)
        return Heading(_names(header.fields), below, first_line, f"header on line {header.line}")

    def named(self) -> Heading:
        """A header of names, perhaps below a title."""
        at, certain = sniff.find_header(self._rows, self._options)
        if at is None:
            return self.headless(None if certain else "names the columns")
        header, place = self._rows[at], self._head.file.place(self._rows[at].line)
        heading = self._headed(header, self._rows[at + 1 :])
        if not self._options.by_position:
            self._pass_over_repeats(heading, header)
            self._allow_for_row_labels(heading, header)
        ids = set(filter(None, header.fields[:2]))
        again = next((row for row in heading.rows if ids.intersection(row.fields[:2])), None)
        if again and self._options.header is None:
            heading.warnings.append(
                f"{place} is read as the header, though line {again.line} has "
                "one of its names as a value; if it is an edge, pass --no-header"
            )
        return heading

    def _pass_over_repeats(self, heading: Heading, header: Record) -> None:
        again = next((row for row in heading.rows if row.fields == header.fields), None)
        if not all(map(sniff.is_number, header.fields)):
            heading.repeated = header.fields
            heading.rows = [row for row in heading.rows if row.fields != header.fields]
            heading.report += f", skipped again on line {again.line}" if again else ""
        elif again:
            heading.warnings.append(
                f"{self._head.file.place(again.line)} is read as an edge, though it equals the header; "
                "if files were joined, name each of them instead"
            )

    def _allow_for_row_labels(self, heading: Heading, header: Record) -> None:
        """R writes no name above its row labels. But a header may also lack its last name."""
        width = len(header.fields) + 1
        full = [row for row in heading.rows if len(row.fields) == width]
        if 2 * len(full) <= len(heading.rows) or not any(row.fields[-1] for row in full):
            return
        labels = [row.fields[0] for row in full]
        numbers = [int(label) for label in labels if _is_count(label)]
        numbered = len(numbers) == len(labels)
        counting = numbered and all(later in (earlier + 1, 1) for earlier, later in pairwise([0, *numbers]))
        distinct = len(set(labels)) == len(labels)
        quoted = self._head.lines[full[0].line - self._head.first_line].lstrip().startswith(b'"')
        certain = numbered and (counting or distinct) and (quoted or (counting and width > 3))
        if not (certain or (distinct and (width > 3 or (counting and _has_text_ids(full, 1))))):
            return
        heading.names.insert(0, "")
        heading.report += ", with no name for the row labels"
        if not certain:
            heading.warnings.append(
                f"{self._head.file.place(header.line)} is one name short, so the first column is read as "
                "row labels; if it holds ids, add the missing name, or give positions with --columns"
            )


def find_heading(
    head: Head, dialect: Dialect, rows: list[Record], options: ReadOptions, form: str
) -> Heading:
    """What stands above the edges among some sampled rows, whose usual width the dialect has."""
    finder = _Finder(head, dialect, rows, options)
    heading = finder.headless() if form == "konect" else None
    if form in ("csv", "xlsx") and options.header is not False and not options.by_position:
        heading = finder.positions() or finder.counts()
    heading = heading or finder.named()
    names = heading.names
    used = max((at + 1 for row in heading.rows for at, value in enumerate(row.fields) if value), default=0)
    fewest = 3 if form == "konect" and not options.by_position else 2  # a later line may have a weight
    while len(names) > max(used, fewest) and not names[-1]:  # separators that end every line
        names.pop()
    if heading.first_line == head.first_line and options.header is None:
        commented = _names(dialect.split(head.last_comment.lstrip(b"#% \t")))
        asked = {name.casefold() for name in options.columns or ["weight"] if not name.isdigit()}
        if len(commented) == len(names) and asked and asked <= {name.casefold() for name in commented}:
            heading.names, heading.report = commented, "header in a comment"
    return heading
