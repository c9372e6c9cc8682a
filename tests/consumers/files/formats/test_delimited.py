import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from consumers.errors import InputError
from consumers.files import text
from consumers.files.formats import rows
from consumers.limits import MAX_ID_BYTES, MAX_RECORD_BYTES

CLEAN = "u,v,weight\nann,x,3.5\nJosé,7,2000\n"
EDGES = [("ann", "x", 3.5), ("José", 7, 2000.0)]
SEEDED = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))

FORMS = {
    "clean": CLEAN,
    "no header": "ann,x,3.5\nJosé,7,2000\n",
    "other names": "mentor,mentee,fit\nann,x,3.5\nJosé,7,2000\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "runs of blanks": "  u   v \t weight\n ann  x  3.5 \nJosé\t7   2000\n",
    "quoted between blanks": '"u" "v" "weight"\n"ann"  "x" 3.5\n"José" "7" 2000\n',
    "decimal comma": "u;v;weight\nann;x;3,5\nJosé;7;2.000\n",
    "thousands": 'u,v,weight\nann,x,3.5\nJosé,7,"2,000"\n',
    "spaced thousands": "u;v;weight\nann;x;3,5\nJosé;7;2\u00a0000\n",
    "all quoted": '"u","v","weight"\n"ann","x","3.5"\n"José","7","2000"\n',
    "padded": ' U , V , Weight \nann , x, 3.5\n José, "7" ,2e3\n',
    "title": "Pairs,,\n,,\n" + CLEAN,
    "two header rows": "Who,,How much\n" + CLEAN,
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "comments": "# made, today, here\n#short\nu,v,weight\nann,x,3.5\n% a, b, 4\n\n  \n,,\nJosé,7,2000\n",
    "header in a comment": "# a b time weight\nann x 99 3.5\nJosé 7 99 2000\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "reordered": "weight,v,u\n3.5,x,ann\n2000,7,José\n",
    "weight not third": 'from,to,note,weight\nann,x,"a\n""b"", c",3.5\nJosé,7,5" disk,2000\n',
    "spacer columns": ",,from,,to,,fit\n,,ann,,x,,3.5\n,,José,,7,,2000\n",
    "row numbers": ",from,to,fit\n0,ann,x,3.5\n1,José,7,2000\n",
}


@pytest.mark.parametrize("chunk", [1, 7, 2**20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_edges(read, monkeypatch, form, chunk):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    found = read(FORMS[form])
    assert (found.edges, found.bad, found.traits.warnings) == (EDGES, [], ())


def test_a_guessed_code_page_is_reported_and_can_be_named(read):
    found = read(CLEAN.encode("cp1252"))
    assert found.edges == EDGES
    assert "line 3" in found.traits.warnings[0] and "--text-encoding" in found.traits.warnings[0]
    assert read("Жюли,x,1\n".encode("cp1251"), text_encoding="cp1251").edges == [("Жюли", "x", 1)]


def test_a_late_byte_that_is_not_utf8_is_a_bad_record(read):
    found = read(b"a,b,1\n" * 200_000 + b"Jos\xe9,b,1\n")
    assert found.tally.edges == 200_000
    assert "line 200001" in found.bad[0] and "--text-encoding" in found.bad[0]


def test_ids_survive(read):
    ids = ["007", 7, "NA", "null", "7.0", 2**53 + 1, -(2**63), str(2**63), "#tag", "2020-01-01", "+7"]
    found = read("u,v\n" + "".join(f"{name},x\n" for name in ids) + '" a ",x\n')
    assert [u for u, _, _ in found.edges] == [*ids, " a "]
    assert not found.traits.weighted


def test_a_column_may_turn_from_numbers_to_text(read):
    found = read("1,2,3\n" * 300_000 + "a,2,3\n")
    assert (found.edges[0], found.edges[-1], found.bad) == ((1, 2, 3), ("a", 2, 3), [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,x,inf", "the weight 'inf' is not a finite number"),
        ("b,x,nan", "the weight 'nan' is not a finite number"),
        ("b,x,-1e999", "the weight '-1e999' is not a finite number"),
        ("b,x,n/a", "the weight 'n/a' is not a finite number"),
        ("b,x,1e306", "the weight '1e306' is above the limit"),
        ("b,x,", "the weight is missing"),
        ("b,x", "the weight is missing"),
        (",x,1", "the first id is missing"),
        ("b,x,1,5", "'b,x,1,5' has 4 fields, not 3"),
        ('"b,x,1', "stray quote"),
        ('"b"c,x,1', "stray quote"),
        ("b,x,\x1b[1m", r"'\x1b[1m'"),
        pytest.param("b" * (MAX_ID_BYTES + 1) + ",x,1", "is longer than 65,536 bytes", id="long id"),
    ],
)
@pytest.mark.parametrize(("above", "line"), [("", 3), ('\n# note\n"a\nb",y,1\n', 7)])
def test_a_bad_record_names_its_line_and_value(read, row, cause, above, line):
    found = read(f"u,v,weight\na,x,1\n{above}{row}\nc,z,2\n")
    assert found.edges[-1] == ("c", "z", 2) and found.tally.skipped == 1
    assert found.bad[0].startswith(f"edges line {line}: ") and cause in found.bad[0]


@pytest.mark.parametrize("first", ["a x inf", "a x n/a", "1 2 oops", "b x oops", "a x", "a"])
def test_a_bad_first_record_is_not_taken_for_a_header(read, first):
    assert read(f"{first}\nb y 1\nc z 2\n").bad[0].startswith("edges line 1: ")


@pytest.mark.parametrize("content", ["", "\n\n", "# nothing\n", "u,v,weight\n", "u,v", "a,b,fit\n", "[]"])
def test_nothing_to_match(read, content):
    assert read(content)[:2] == ([], [])


def test_a_first_row_that_may_be_a_header_is_reported(read):
    content = "mentor,mentee\nann,bob\n"
    assert len(read(content).edges) == 2 and "--header" in read(content).traits.warnings[0]
    assert read(content, header=True).edges == [("ann", "bob", 1)]
    assert not read(content, header=False).traits.warnings
    assert read(content, columns=("Mentee", "mentor")).edges == [("bob", "ann", 1)]
    assert "--no-header" in read("u v\nv w\n").traits.warnings[0]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("1,2,3\n2.0,4,3\n", "line 2: '2.0' and '2' are spelled differently"),
        ("\u00e9,a,3\ne\u0301,b,3\n", "are spelled differently"),
        ("ab,x,3\n\uff41b,y,3\n", "are spelled differently"),
        ("task,fit\nx,3.5\n", "line 2: '3.5' is read as an id"),
        ("a,b,1\n#c,d,2\n", "line 2: '#c' is read as a value"),
    ],
)
def test_doubtful_ids_are_reported(read, content, warning):
    assert warning in read(content).traits.warnings[0]


def test_ambiguous_numbers_need_an_option(read):
    content = "u;v;weight\na;b;1,234\n"
    with pytest.raises(InputError, match=r"line 2.*'1,234'.*--decimal"):
        read(content)
    assert read(content, decimal=",").edges == [("a", "b", 1.234)]
    assert read(content, decimal=".").edges == [("a", "b", 1234)]
    assert "--decimal" in read("a;b;1.234\n").traits.warnings[0]
    assert "'3.5'" in read("a;b;3.5\n", decimal=",").bad[0]
    with pytest.raises(InputError, match="--delimiter"):
        read("a b 1,5\nc d 2,5\n")
    assert read("a b 1,5\n", delimiter="space").edges == [("a", "b", 1.5)]


def test_choosing_columns(read):
    content = "a,b,c,d\n1,2,3,4\n5,6,7,1.5\n"
    assert read(content, columns=("4", "B", "a")).edges == [(4, 2, 1), ("1.5", 6, 5)]
    assert read(content, columns=("1", "3")).edges == [(1, 3, 1), (5, 7, 1)]
    assert read(content, unweighted=True).edges == [(1, 2, 1), (5, 6, 1)]
    found = read(content, capacity_column="d")
    assert found.edges == [(1, 2, 3, 4)] and "the capacity '1.5'" in found.bad[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"columns": ("u", "price")}, "no column 'price': its columns are 'u', 'v', 'weight'"),
        (CLEAN, {"columns": ("1", "4")}, "no column '4'"),
        (CLEAN, {"columns": ("u", "1")}, "same column"),
        (CLEAN, {"columns": ("u",)}, "U,V or U,V,W"),
        (CLEAN, {"delimiter": "::"}, "--delimiter takes"),
        (CLEAN, {"text_encoding": "hex"}, "--text-encoding 'hex' is unknown"),
        (CLEAN, {"input_format": "xml"}, "--input-format takes"),
        (CLEAN, {"input_format": "parquet"}, "not Parquet"),
        ("v,weight\nx,1\n", {}, "too few columns"),
        ("a\nb\n", {}, "line 1: 'a' is one field"),
        (b"PK\x03\x04", {}, "zip archive"),
        (bytes(range(32)) * 9, {}, "neither text nor Parquet"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("filler", ["x", "x\n"])
def test_an_endless_record_is_refused(read, filler):
    with pytest.raises(InputError, match="line 3: the record is longer"):
        read('u,v\na,b\n"' + filler * (MAX_RECORD_BYTES + 1), header=True, delimiter=",")


NAMES = st.text('ab7é ,;"\n\t#', min_size=1, max_size=5)


@settings(SEEDED, max_examples=60)
@given(
    st.lists(st.tuples(NAMES, NAMES, st.floats(-1e300, 1e300)), max_size=8),
    st.sampled_from(",;\t| "),
    st.sampled_from([3, 2**20]),
)
def test_what_the_csv_module_writes_is_read_back(read, monkeypatch, edges, delimiter, chunk):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([("u", "v", "weight"), *edges])
    found = read(out.getvalue(), delimiter=delimiter)
    assert [(str(u), str(v), weight) for u, v, weight in found.edges] == edges


FIELDS = st.sampled_from(
    [
        "1",
        "2.5",
        "a",
        "",
        " a",
        '"a"',
        '" "',
        '""',
        '"',
        'a"',
        '"a,\n"',
        "#",
        "#a",
        "# ",
        "\0",
        "\t",
        "\ufeff",
    ]
)


@settings(SEEDED, max_examples=100)
@given(
    st.lists(st.lists(FIELDS, min_size=2, max_size=4), max_size=5),
    st.sampled_from(",\t "),
    st.integers(1, 12),
)
def test_bulk_and_exact_splitting_agree_in_any_pieces(read, monkeypatch, lines, delimiter, chunk):
    content = "\r\n".join(map(delimiter.join, [["u", "v", "weight"], *lines]))
    options = {"delimiter": delimiter, "header": True, "decimal": ".", "columns": ("u", "v", "weight")}
    whole = read(content, **options)
    with monkeypatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", chunk)
        assert read(content, **options) == whole
        patch.setattr(rows, "_split_in_bulk", lambda *_: None)
        assert read(content, **options) == whole


@settings(SEEDED, max_examples=100)
@given(
    st.sampled_from(
        [b"", b"%%MatrixMarket matrix coordinate real symmetric\n", b"p sp 2 1\n", b"% bip\n", b"[{"]
    ),
    st.lists(
        st.sampled_from([*(bytes([x]) for x in b'12a ,;"\n\n#{}:\xff\0'), b"2 2 1\n", b"u,v"]), max_size=20
    ),
)
def test_any_bytes_give_edges_or_an_input_error(read, start, pieces):
    try:
        found = read(start + b"".join(pieces))
    except InputError as error:
        assert "edges" in str(error)
    else:
        assert found.tally.edges == len(found.edges)
