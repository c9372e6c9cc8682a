"""What the picture of paired points shows, read back from its figure."""

import sys
from itertools import combinations

import numpy as np
import pytest

from consumers.errors import InputError, MatchstreamError
from consumers.ids import Ids
from consumers.points.points import Points
from pipeline.results import plot

NONE = np.zeros(0, np.int64)


def points_of(*sides, names=None):
    features = np.concatenate(sides, dtype=float)
    ids = tuple(Ids.from_integers(np.arange(len(side))) for side in sides)
    names = names or [f"x{number}" for number in range(features.shape[1])]
    return Points(ids, features, tuple(names), features, np.zeros(len(features), np.int32), (), ())


def in_order(pairs, offset):
    return np.arange(pairs), np.arange(pairs) + offset, np.ones(pairs, np.int64)


def axes_of(points, pairs, metric="euclidean"):
    (axes,) = plot.figure(points, *pairs, metric).axes
    return axes


def lines_of(axes):
    return [line.tolist() for line in axes.collections[0].get_segments()]


def dots_of(axes):
    return {dots.get_label(): dots.get_offsets().tolist() for dots in axes.collections[1:]}


def test_two_features_show_each_pair_and_what_is_unmatched():
    axes = axes_of(points_of([[0, 0], [5, 5]], [[1, 0], [5, 6], [9, 9]]), in_order(2, 2))
    assert lines_of(axes) == [[[0, 0], [1, 0]], [[5, 5], [5, 6]]]
    assert dots_of(axes) == {"left": [[0, 0], [5, 5]], "right": [[1, 0], [5, 6]], "unmatched": [[9, 9]]}
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("x0", "x1", "2 pairs")


def test_longitude_goes_across_and_no_line_spans_the_map():
    left, right = [[10, 179], [0, -60], [0, 60], [0, 0]], [[20, -178], [1, -61], [1, 61], [1, -1]]
    axes = axes_of(points_of(left, right, names=["lat", "lon"]), in_order(4, 4), "haversine")
    lines = lines_of(axes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("lon", "lat")
    assert (lines[0], lines[-1], len(lines)) == ([[179, 10], [182, 20]], [[-181, 10], [-178, 20]], 5)


def test_places_around_the_date_line_are_drawn_together():
    axes = axes_of(points_of([[-17, 179]], [[-16, -179]]), in_order(1, 1), "haversine")
    assert lines_of(axes) == [[[179, -17], [181, -16]]]
    assert axes.xaxis.get_major_formatter()(181, 0) == "-179"


def test_of_very_many_pairs_a_sample_is_drawn_and_said_to_be_one(monkeypatch):
    monkeypatch.setattr(plot, "MAX_PAIRS", 30)
    left = np.random.default_rng(0).random((100, 2))
    axes = axes_of(points_of(left, left + 1), in_order(100, 100))
    assert axes.get_title() == "A sample of 30 of the 100 pairs"
    assert np.diff(lines_of(axes), axis=1) == pytest.approx(np.ones((30, 1, 2)))


def test_the_balance_of_two_sides_counts_each_use_of_a_pair():
    left, right = [[1, 7, 0], [3, 7, 0]], [[0, 7, 1], [4, 7, 1], [8, 7, 1]]
    pairs = np.array([0, 1]), np.array([2, 4]), np.array([3, 1])
    before, after = plot.differences(points_of(left, right), *pairs)
    pooled, overall = 3, np.std([0, 0, 1, 1, 1], ddof=1)  # the last feature varies only between the sides
    assert before == pytest.approx([-2 / pooled, 0, -1 / overall])
    assert after == pytest.approx([(3 * 1 - 5) / 4 / pooled, 0, -1 / overall])


def test_the_balance_of_one_set_compares_matched_pairs_with_all_pairs():
    rows = np.random.default_rng(1).normal(size=(10, 3))
    before, after = plot.differences(points_of(rows), *in_order(5, 5))
    deviation = rows.std(axis=0, ddof=1)
    assert before == pytest.approx(np.mean([abs(a - b) for a, b in combinations(rows, 2)], 0) / deviation)
    assert after == pytest.approx(abs(rows[:5] - rows[5:]).mean(0) / deviation)


def test_of_many_features_the_least_balanced_are_shown():
    left = np.random.default_rng(2).normal(size=(9, 100))
    right = left + (np.arange(100) == 77)
    axes = axes_of(points_of(left, right), in_order(9, 9))
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert (names[0], len(set(names))) == ("x77", plot.MAX_FEATURES)
    assert "of 100 features" in axes.get_title()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("width", [2, 3])
def test_a_columns_name_stays_text(width, tmp_path):
    names = [r"$\nonsense{$", "東京\x00" + "long" * 99, "c"][:width]
    points = points_of(np.eye(width), 2 * np.eye(width), names=names)
    plot.draw(tmp_path / "plot.svg", points, *in_order(2, width), "euclidean")
    assert r"<!-- $\nonsense{$ -->" in (tmp_path / "plot.svg").read_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("width", "metric"), [(1, "manhattan"), (2, "euclidean"), (2, "haversine")])
@pytest.mark.parametrize("sizes", [(1,), (1, 1), (0, 2), (0, 0)])
def test_equal_points_and_no_pairs_are_drawn(sizes, width, metric, tmp_path):
    points = points_of(*(np.full((size, width), 90) for size in sizes))
    plot.draw(tmp_path / "plot.png", points, NONE, NONE, NONE, metric)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_gives_the_format_and_a_missing_folder_is_made(name, start, tmp_path):
    plot.check(path := tmp_path / "new" / name)
    plot.draw(path, points_of([[0, 0]], [[1, 1]]), *in_order(1, 1), "euclidean")
    assert path.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.txt", r"must end in \.png"), ("folder.png", "names the folder"), ("file/a.png", "is not a folder")],
)
def test_a_place_that_cannot_hold_the_picture_is_refused(name, message, tmp_path):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        plot.check(tmp_path / name)


def test_a_failed_write_names_the_picture(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(MatchstreamError, match=r"cannot write the plot .*a\.png"):
        plot.draw(tmp_path / "file" / "a.png", points_of([[0, 0]]), NONE, NONE, NONE, "euclidean")


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"matchstream\[plot\]"):
        plot.check(tmp_path / "a.png")


def test_rows_without_features_cannot_be_drawn():
    plot.check_features(points_of(np.zeros((2, 1))))
    with pytest.raises(InputError, match="needs a numeric feature"):
        plot.check_features(points_of(np.zeros((2, 0))))
