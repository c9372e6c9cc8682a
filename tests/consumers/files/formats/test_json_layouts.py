"""JSON documents as pandas, NetworkX and Python's own encoder write them."""

import gzip
import json
import tracemalloc
from pathlib import Path

import networkx
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog, text
from consumers.files.formats import json_stream, json_text
from consumers.files.text import TextFile
from consumers.log import Span

EDGES = [("ann", "x", 4.5), ("ann", 'y, ["}\\', 2.0), ("bob", "x", 3.0), ("é", "z", 1.5)]
NUMBERED = [(5, 7, 4), (5, 8, 2), (6, 7, 3), (9, 3, 1)]
NAMES = ["source", "target", "weight"]
RECORDS = [dict(zip(NAMES, edge, strict=True)) for edge in EDGES]
ORIENTS = ["records", "columns", "index", "split", "values", "table"]
ENTRIES = ("key", "subkey", "value")


@pytest.fixture(params=[5, 2**20], autouse=True)
def chunk(request, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", request.param)


@pytest.mark.parametrize("orient", ORIENTS)
@pytest.mark.parametrize(("edges", "names"), [(EDGES, ["left one", "b", "c%s"]), (NUMBERED, NAMES)])
def test_each_orient_of_pandas(read, orient, edges, names):
    frame = pandas.DataFrame(edges, columns=names, index=[10, 3, 4, 8])
    assert read(frame.to_json(orient=orient))[:2] == (edges, [])
    assert read(gzip.compress(frame.to_json(orient=orient, indent=2).encode()))[:2] == (edges, [])
    columns = ("2", "1") if orient == "values" else (names[1], names[0])
    assert read(frame.to_json(orient=orient), columns=columns).edges == [(v, u, 1) for u, v, _ in edges]


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
def test_ids_among_the_row_labels_must_be_named(read, orient):
    content = pandas.DataFrame({"b": [7, 8], "c": [4, 2]}, index=["ann", "bob"]).to_json(orient=orient)
    with pytest.raises(InputError, match="--columns"):
        read(content)
    assert read(content, columns=("index", "b", "c")).edges == [("ann", 7, 4), ("bob", 8, 2)]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        {name: [record[name] for record in RECORDS] for name in NAMES},
        EDGES,
        [NAMES, *EDGES],
        {"edges": RECORDS},
        {"edges": EDGES, "nodes": [{"id": "ann"}], "name": "monday"},
        {"count": 4, "offers": [dict(zip("abc", edge, strict=True)) for edge in EDGES]},
        {"city": "Oslo", "offers": RECORDS},
        dict(zip("pqrs", RECORDS, strict=True)),
    ],
)
def test_other_documents(read, document, indent):
    assert read(json.dumps(document, indent=indent))[:2] == (EDGES, [])


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(json.dumps, EDGES)),
        "\n\n".join(map(json.dumps, [NAMES, *EDGES])),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS),
        "".join(map(json.dumps, RECORDS)),
    ],
)
def test_values_that_follow_each_other(read, content):
    assert read(content)[:2] == (EDGES, [])


def test_one_object_is_one_edge(read):
    for indent in (None, 1):
        assert read(json.dumps({**RECORDS[0], "tags": [{"a": 1, "b": 2}]}, indent=indent)).edges == EDGES[:1]
    assert read('{"a": {"id": 1}, "b": {"id": 2}}', columns=("a.id", "b.id")).edges == [(1, 2, 1)]


@pytest.mark.parametrize("kind", [networkx.DiGraph, networkx.MultiDiGraph])
def test_the_node_link_form(read, kind):
    graph = kind([(u, v) for u, v, _ in NUMBERED])
    assert read(json.dumps(networkx.node_link_data(graph, edges="links"))).edges == [
        (u, v, 1) for u, v, _ in NUMBERED
    ]
    networkx.set_edge_attributes(graph, 2.5, "weight")
    assert read(json.dumps(networkx.node_link_data(graph, edges="edges"))).edges == [
        (u, v, 2.5) for u, v, _ in NUMBERED
    ]


def test_one_of_several_arrays_is_named(read):
    content = json.dumps({"old": RECORDS[:1], "new": RECORDS})
    with pytest.raises(InputError, match="--columns"):
        read(content)
    assert read(content, columns=tuple(f"new.{name}" for name in NAMES)).edges == EDGES


@pytest.mark.parametrize(
    "document",
    [
        {"ann": {"x": 4}},
        {"ann": {"x": 4, "y": 2}, "bob": {"x": 3}},
        {"ann": {"x": 4, "y": 2, "z": 1}, "bob": {"x": 3, "y": 5, "z": None}},
        {"u": {"x": 4, "y": 2}, "v": {"x": 3, "y": 5}},
        {"0": {"0": 4, "1": 2}, "1": {"0": 3, "1": 5}, "2": {"0": 1, "1": 6}},
        {"ann": {"0": "4", "1": "NA"}, "bob": {"0": "3", "1": "5"}},
    ],
)
def test_an_adjacency_is_never_taken_for_a_table(read, document):
    with pytest.raises(InputError, match=r"--input-format matrix.*--columns key,subkey,value"):
        read(json.dumps(document))
    edges = [(u, v, float(w)) for u in document for v, w in document[u].items() if w not in (None, "NA")]
    for options in ({"columns": ENTRIES}, {"input_format": "matrix"}):
        found = read(json.dumps(document), **options)
        assert [(str(u), str(v), w) for u, v, w in found.edges] == edges
        assert found.traits.bipartite == ("input_format" in options)


def test_other_adjacencies(read):
    graph = networkx.DiGraph([("a", "b", {"weight": 3}), ("a", "c", {"weight": 2})])
    for form, columns, weights in [
        (networkx.to_dict_of_dicts, ("key", "subkey", "value.weight"), (3, 2)),
        (networkx.to_dict_of_lists, ("key", "value"), (1, 1)),
    ]:
        with pytest.raises(InputError, match=f"--columns {','.join(columns)} "):
            read(json.dumps(form(graph)))
        found = read(json.dumps(form(graph)), columns=columns)
        assert found[:2] == ([("a", "b", weights[0]), ("a", "c", weights[1])], [])
    with pytest.raises(InputError, match="--columns key,value"):
        read('{"ann": ["x", "y"], "bob": ["y", "z"]}')


def test_an_array_of_numbers_may_be_a_matrix(read):
    rows = [[4, 1, 3, 2, 8], [2, None, 5, 1, 1]]
    edges = [(u, v, w) for u, row in enumerate(rows) for v, w in enumerate(row) if w]
    for content in (json.dumps(rows), "\n".join(map(json.dumps, rows))):
        with pytest.raises(InputError, match="--input-format matrix"):
            read(content)
        assert read(content, input_format="matrix").edges == edges
    assert "--input-format matrix" in read("[[4, 1, 3], [2, 0, 5], [3, 2, 2]]").traits.warnings[0]
    split = pandas.DataFrame([[4, 1], [2, 5]], ["a", "b"], ["x", "y"]).to_json(orient="split")
    assert read(split, input_format="matrix").edges == [
        ("a", "x", 4),
        ("a", "y", 1),
        ("b", "x", 2),
        ("b", "y", 5),
    ]


def test_bad_records_have_a_line_and_a_number(read):
    assert read('[{"u":1,"v":2},\n{"u":3,"v":4},{"u":5},\n\n7]').bad == [
        "edges line 2 record 3: the second id is missing",
        "edges line 4 record 4: an element of the array is not a JSON object",
    ]
    found = read('["a","b",1]\n["c","d",2]\n\n["e","f",3,4]\n["g"\n')
    assert [bad.split(":")[0] for bad in found.bad] == ["edges line 4", "edges line 5"]


@pytest.mark.parametrize(
    "content",
    [
        '{"u":{"0":"a","1":"b"},"v":{"1":"x","0":"y"}}',
        '{"u":["a","b"],"v":["x"]}',
        '{"edges":[{"u":1,"v":2},{"u":3,"v":4}',
        '{"edges":[{"u":1,"v":2},{"u":3,"v":4}]',
        '{"edges":[{"u":1,"v":2},]}',
        '[{"u":1,"v":2} {"u":3,"v":4}]',
        '[{"u":1 2,"v":2}]',
        '[{"u":"a\nb","v":2}]',
        '{\n"u":1,"v":2}\n{\n"u":1,"v"',
    ],
)
def test_a_broken_document_is_refused(read, content):
    with pytest.raises(InputError, match=r"cut short or not valid|same rows|may be a table"):
        read(content)


VALUES = st.recursive(
    st.none() | st.integers() | st.text('a"\\,:[]{} \né', max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text('k":,', max_size=2), inner, max_size=3)
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(values=st.lists(VALUES, max_size=4), indent=st.sampled_from([None, 0, 2]))
def test_members_are_those_of_pythons_parser(tmp_path_factory, values, indent):
    path = tmp_path_factory.getbasetemp() / "members"
    keyed = {f'"{at}:': value for at, value in enumerate(values)}
    for container in (values, keyed):
        size = path.write_bytes(json.dumps(container, indent=indent, ensure_ascii=False).encode())
        runs = list(json_stream.runs_of(TextFile(path, size, None)))
        assert [json.loads(value) for run in runs for value in run.values()] == values
    assert [json.loads(key) for run in runs for key in run.keys] == list(keyed)


@pytest.mark.parametrize("orient", ORIENTS)
def test_each_orient_is_decoded_in_bulk(read, monkeypatch, orient):
    monkeypatch.setattr(JsonDecoder, "decode_objects", None)
    assert read(pandas.DataFrame(RECORDS).to_json(orient=orient, indent=1)).edges == EDGES


@pytest.mark.parametrize("chunk", [2**12], indirect=True)
@pytest.mark.parametrize("orient", ORIENTS)
def test_a_line_past_the_limit_takes_no_more_memory_for_being_longer(tmp_path, monkeypatch, orient):
    for module in (json_stream, json_text):
        monkeypatch.setattr(module, "MAX_RECORD_BYTES", 2**12)
    peaks = []
    for rows in (2000, 2000, 12_000):  # the first run loads modules
        frame = pandas.DataFrame({"u": [f"d{at % 99}" for at in range(rows)], "v": 7, "weight": 0.5})
        path = Path(tmp_path / str(rows))
        size = path.write_text(frame.to_json(orient=orient))
        log = FileLog([path], ReadOptions())
        next(log.batches(Span(str(path), 0, size)))
        tracemalloc.start()
        edges = sum(map(len, log.batches(Span(str(path), 0, size))))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert edges == rows
    assert peaks[2] < 2 * peaks[1]
