import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import matchstream
from consumers.errors import InputError
from consumers.files import text
from tests.support.reading import read_path

GENERAL = "%%MatrixMarket matrix coordinate real general\n"


def entries(matrix):
    matrix = scipy.sparse.coo_array(matrix)
    return sorted(
        zip((matrix.row + 1).tolist(), (matrix.col + 1).tolist(), matrix.data.tolist(), strict=True)
    )


@pytest.mark.parametrize("chunk", [9, 2**20])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_is_read_as_scipy_wrote_it(read, monkeypatch, symmetry, dense, chunk):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    square = np.random.default_rng(1).integers(-2, 3, (9, 9)) / 4
    matrix = {"general": square[:4], "symmetric": square + square.T}.get(symmetry, square - square.T)
    out = io.BytesIO()
    scipy.io.mmwrite(out, matrix if dense else scipy.sparse.coo_array(matrix), symmetry=symmetry)
    assert sorted(read(out.getvalue(), bipartite=True).edges) == entries(matrix)
    found = read(out.getvalue())
    assert found.traits.bipartite == (symmetry == "general")
    assert sorted(found.edges) == entries(np.tril(matrix) if symmetry == "symmetric" else matrix)


def test_public_matrix_market_files_are_read_as_scipy_reads_them(data_dir):
    paths = [*data_dir.glob("mtx-format/*"), *data_dir.glob("*.mtx")]
    assert paths
    for path in paths:
        if "complex" in path.name or "vector" in path.name:
            with pytest.raises(InputError, match="is no graph"):
                read_path(path)
        else:
            assert sorted(read_path(path, bipartite=True).edges) == entries(scipy.io.mmread(path)), path


@pytest.mark.parametrize(
    ("name", "options", "records", "bipartite", "weighted"),
    [
        ("asoiaf-all-edges.csv", {}, 2823, False, True),
        ("dimacs-rome99.gr", {}, 8870, False, True),
        ("konect-out.opsahl-collaboration", {}, 58595, True, False),
        ("konect-out.opsahl-ucsocial", {}, 59835, False, True),
        ("movielens-latest-small-ratings.csv", {}, 100836, False, True),
        ("openflights-routes.dat", {"columns": ("3", "5")}, 67663, False, False),
        ("snap-ca-HepTh.txt.gz", {}, 51971, False, False),
        ("snap-soc-sign-bitcoinotc.csv.gz", {}, 35592, False, True),
    ],
)
def test_public_graphs(data_dir, name, options, records, bipartite, weighted):
    edges, bad, _, traits = read_path(data_dir / name, **options)
    assert (len(edges), bad) == (records, [])
    assert ["leaves column 4 unused" in line for line in traits.warnings] == [True] * ("bitcoin" in name)
    assert (traits.bipartite, traits.weighted) == (bipartite, weighted)


@pytest.mark.parametrize(
    ("content", "edges", "bipartite"),
    [
        ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n#x y\n2\t3\n", [(1, 2, 1), (2, 3, 1)], False),
        ("% bip unweighted\n% 2 2 1\n1 1 \n2 1 \n", [(1, 1, 1), (2, 1, 1)], True),
        ("% asym positive\n1 2 5 1082008561\n2\t3 4\n", [(1, 2, 5), (2, 3, 4)], False),
        ("c roads\np sp 3 2\nc\na 1 2 5\na 2 3 4\n", [(1, 2, 5), (2, 3, 4)], False),
        ("p edge 3 2\ne 1 2\ne 2 3\n", [(1, 2, 1), (2, 3, 1)], False),
        ("p asn 2 1\nn 1\na 1 2 5\n", [(1, 2, 5)], True),
        ('# Nodes: 2\n"From"\t"To"\n"1"\t"2"\n', [(1, 2, 1)], False),
        (GENERAL.replace(" ", "\u00a0") + "1 1 1\n1 1 2\n", [(1, 1, 2)], True),
        ("p q 5\nc d 2\n", [("p", "q", 5), ("c", "d", 2)], False),
        (GENERAL + "2 2 2\n1 2 3\n\n 1  2 -4\n", [(1, 2, 3), (1, 2, -4)], True),
    ],
)
def test_small_graphs(read, content, edges, bipartite):
    found = read(content)
    assert (found.edges, found.bad, found.traits.bipartite) == (edges, [], bipartite)


@pytest.mark.parametrize(
    ("content", "bad"),
    [
        (GENERAL + "2 2 2\n1 1 1\n3 1 1\n", "line 4: the row '3' is not a whole number from 1 to 2"),
        (GENERAL + "2 2 2\n1 1 1\n%\n1 2 nan\n", "line 5: the weight 'nan'"),
        (GENERAL + "2 2 2\n1 1 1\n1 2\n", "line 4: '1 2' has 2 fields, not 3"),
        ("p sp 2 2\na 1 2 1\na 0 2 1\n", "line 3: the vertex '0'"),
        ("p sp 2 1\na 1 2 1\nx 1 2 1\n", "line 3: the line does not begin with"),
    ],
)
def test_bad_records(read, content, bad):
    found = read(content)
    assert len(found.edges) == 1 and bad in found.bad[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GENERAL + "2 2 3\n1 1 1\n", "holds 1 entries, but its header says 3"),
        (GENERAL + "2 2 0\n1 1 1\n", "holds 1 entries, but its header says 0"),
        (GENERAL + f"{10**15} {10**15} {10**15}\n1 1 1\n", "holds 1 entries"),
        (f"%%MatrixMarket matrix array real symmetric\n{10**15} {10**15}\n1\n", "holds 1 entries"),
        (GENERAL + f"{10**30} 1 1\n", "line 2: expected the numbers"),
        (GENERAL, "line 2: expected the numbers"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 3 0\n", "must be square"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 0\n", "is no graph"),
        ("p sp 2 5\na 1 2 1\n", "holds 1 entries, but its header says 5"),
        ("p min 2 1\na 1 2 0 9 4\n", "--columns"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("c a star\np td 3 2\n1 2\nc between\n1 3\n", [(1, 2, 1), (1, 3, 1)]),
        ("p ocr 2 1 2\n1 3\n2 3\n", [(1, 3, 1), (2, 3, 1)]),
        ("p tw 3 1\n1 3 2.5\n", [(1, 3, 2.5)]),
        ('c-----\nc"odd, text\ncomment\n\np edge 2 1\nc====\n% note\ne 1 2\n', [(1, 2, 1)]),
        ("% sym positive\n1 2\n2 3 5\n3 4\n4 5 2 99\n", [(1, 2, 1), (2, 3, 5), (3, 4, 1), (4, 5, 2)]),
        ("% sym positive\n" + "1 2\n" * 2000 + "2 3 5\n", [(1, 2, 1)] * 2000 + [(2, 3, 5)]),
    ],
    ids=["pace", "pace with sides", "pace with weights", "comments", "ragged", "a late weight"],
)
def test_dialects(read, content, edges):
    found = read(content)
    assert (found.edges, found.bad, found.traits.warnings) == (edges, [], ())


def test_a_formula_is_no_graph(read):
    with pytest.raises(InputError, match="'cnf' is no graph"):
        read("p cnf 2 1\n1 2 0\n")


@pytest.mark.parametrize(
    ("events", "weight"),
    [
        ("1 2 +1 5\n3 4 +1 6\n5 6 1 7\n2 1 -1 8\n", 2),
        ("1 2 +1\n1 2 -1\n3 4\n1 2 +1\n", 2),
        ("1 2 -1 9\n1 2 +1 5\n3 4 +1 6\n", 1),
    ],
)
def test_a_dynamic_konect_file_removes_pairs(tmp_path, events, weight):
    path, out = tmp_path / "out.events", tmp_path / "result"
    path.write_text("% sym dynamic\n" + events)
    assert matchstream.solve(path, out=out, state=tmp_path / "state").weight == weight
    assert matchstream.solve(path, state=tmp_path / "state").weight == weight
    assert matchstream.verify(out, path).weight == weight


def test_dynamic_konect_changes_no_other_files_rule(read, tmp_path):
    assert "the event '2' is neither +1 nor -1" in read("% sym dynamic\n1 2 2\n").bad[0]
    (tmp_path / "other").write_text("1 2 5\n")
    with pytest.raises(InputError, match="adds and removes pairs"):
        read_path(tmp_path)
