import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.support.tables_of_points import points, refusal


def coordinates(table, metric, **options):
    return points(table, metric=metric, **options).coordinates


@pytest.mark.parametrize("width", [1, 2, 7, 40])
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "mahalanobis"])
def test_distances_are_scipys(metric, width):
    random = np.random.default_rng(width)
    rows = random.normal(size=(150, width)) @ random.normal(size=(width, width)) + 3
    found = points(rows[:60], rows[60:], metric=metric)
    ours = cdist(found.coordinates[:60], found.coordinates[60:])
    ours = ours**2 / 2 if metric == "cosine" else ours
    np.testing.assert_allclose(ours, cdist(rows[:60], rows[60:], metric), rtol=1e-8, atol=1e-14)
    np.testing.assert_array_equal(found.features, rows)


def test_cosine_neither_overflows_nor_underflows():
    found = coordinates([[3e99, 4e99], [3 * 5e-324, 4 * 5e-324], [3e-200, 4e-200]], "cosine")
    np.testing.assert_allclose(found, [[0.6, 0.8]] * 3, rtol=1e-15)
    message = refusal({"a": [1], "b": [1]}, {"a": [1, 0], "b": [0, -0.0]}, metric="cosine")
    assert "the right table row 1 (counting from 0), column 'a', column 'b': every feature is 0" in message


def test_haversine_is_on_the_unit_sphere():
    places = np.random.default_rng(0).uniform([-90, -360], [90, 360], (2000, 2))
    up, east = np.radians(places.T)
    expected = np.stack([np.cos(up) * np.cos(east), np.cos(up) * np.sin(east), np.sin(up)], axis=1)
    np.testing.assert_allclose(coordinates(places, "haversine"), expected, rtol=0, atol=1e-15)


def test_haversine_is_exact_at_the_poles_and_the_date_line():
    assert coordinates([[90, 12], [90, -170], [-90, 3]], "haversine").tolist() == [[0, 0, 1]] * 2 + [
        [0, 0, -1]
    ]
    for longitudes in ([180, -180, 540], [-45, 315], [45, -315], [-10.5, 349.5], [0, 360]):
        found = coordinates([[33.3, longitude] for longitude in longitudes], "haversine")
        assert len({row.tobytes() for row in found}) == 1
    assert "column 1: the latitude -90.5 is past 90" in refusal([[0, 0], [-90.5, 0]], metric="haversine")


@pytest.mark.parametrize(
    "names", ["lon,lat", "Longitude,Latitude", "pickup_lng,pickup_lat", "homeLon,homeLat"]
)
def test_a_longitude_that_comes_first_is_put_right_or_refused(names):
    table = dict(zip(names.split(","), [[10], [50]], strict=True))
    assert points(table, [[51, 11]], metric="haversine").features.tolist() == [[50, 10], [51, 11]]
    assert "takes the latitude first" in refusal(table, metric="haversine", features=names)


def test_haversine_does_not_guess():
    assert "'y,x'" in refusal({"x": [10], "y": [50]}, metric="haversine")
    assert points({"x": [10], "y": [50]}, metric="haversine", features="x,y").features.tolist() == [[10, 50]]
    assert "--features 'lat,lon'" in refusal({"lon": [1], "lat": [2], "alt": [3]}, metric="haversine")
    assert "a latitude and a longitude" in refusal({"lat1": [1], "lat2": [2]}, metric="haversine")
    places = [{"geometry": {"coordinates": [10, 50]}}]
    order = "geometry.coordinates[1],geometry.coordinates[0]"
    assert order in refusal(places, metric="haversine")
    assert points(places, metric="haversine", features=order).features.tolist() == [[50, 10]]


def test_mahalanobis_does_not_depend_on_scales_or_origins():
    rows = np.random.default_rng(1).integers(-1000, 1000, (200, 4)).cumsum(axis=1).astype(float)
    found = coordinates(rows * [1e-200, 1, 1e6, 1e90] + [0, 1e12, 0, 0], "mahalanobis")
    inverse = np.linalg.inv(np.cov(rows.T))
    np.testing.assert_allclose(cdist(found, found), cdist(rows, rows, "mahalanobis", VI=inverse), rtol=1e-11)


def test_mahalanobis_gives_the_same_bits_in_any_order():
    random = np.random.default_rng(2)
    rows = np.repeat(random.normal(size=(300, 9)).round(1), 2, axis=0)
    found, order = coordinates(rows, "mahalanobis"), random.permutation(600)
    assert found[::2].tobytes() == found[1::2].tobytes()
    assert coordinates(rows[order], "mahalanobis").tobytes() == found[order].tobytes()


def test_whitening_rounds_as_plain_python_does():
    """So no sum is reordered and no operation is fused, whatever the processor."""
    from consumers.points.whitening import _orthonormalise

    rows = np.random.default_rng(3).normal(size=(60, 19))
    compiled, plain = rows.copy(), rows.copy()
    _orthonormalise(compiled, np.zeros((19, 19)), 0.0)
    _orthonormalise.py_func(plain, np.zeros((19, 19)), 0.0)
    assert compiled.tobytes() == plain.tobytes()


def test_a_singular_covariance_names_the_columns():
    a, b, c = np.random.default_rng(4).normal(size=(3, 50))
    table = {"a": a * 1e6, "b": b, "c": c}
    assert "column 'd' follows from 'a', 'c';" in refusal(table | {"d": a - 3 * c + 7}, metric="mahalanobis")
    assert "the same value in column 'd';" in refusal(table | {"d": [0.1] * 50}, metric="mahalanobis")
    assert "2 rows are too few for the features 'a', 'b'" in refusal(
        {"a": a[:2], "b": b[:2]}, metric="mahalanobis"
    )
    nearly = coordinates({"a": a, "b": a + 1e-5 * b}, "mahalanobis")
    np.testing.assert_allclose(np.cov(nearly.T), np.eye(2), atol=1e-9)
