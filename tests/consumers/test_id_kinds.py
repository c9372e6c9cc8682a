"""Logs and the vertex table may not import each other, yet pass the kinds of ids as bare numbers."""

from consumers import ids
from state import names


def test_both_layers_number_the_kinds_as_snapshots_and_certificates_store_them():
    assert (ids.INTEGER, ids.TEXT, ids.QUOTED) == (names.INTEGER, names.TEXT, names.QUOTED) == (0, 1, 2)
