"""Edges by named column, and as rows."""

import numpy as np
import pytest

from state.edges import SEQUENCE, Edges


@pytest.mark.parametrize("size", [0, 5])
@pytest.mark.parametrize("tags", [0, 1, 3])
def test_rows_give_the_same_edges_back(size, tags):
    u = np.arange(size)
    edges = Edges.of(u, u + 7, u / 4, *(u + 10 * tag for tag in range(tags)))
    rows = edges.to_rows()
    assert rows.itemsize == 16 + 8 * tags
    for column, back in zip(edges, Edges.from_rows(np.frombuffer(rows.tobytes(), rows.dtype)), strict=True):
        np.testing.assert_array_equal(back, column, strict=True)
        assert back.flags.c_contiguous and back.flags.writeable


def test_stamps_are_found_with_or_without_a_capacity():
    u, capacity, time, sequence = np.arange(4).reshape(4, 1)
    capped, plain = Edges.of(u, u, u / 1, capacity, time, sequence), Edges.of(u, u, u / 1, time, sequence)
    assert capped.capacity == capacity
    for edges in (capped, plain):
        assert (edges.time, edges.tags[:, SEQUENCE]) == (time, sequence)
