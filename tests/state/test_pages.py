"""Arrays that give their memory back keep every row until it has been read."""

import numpy as np
import pytest

from state.pages import spending, with_room


@pytest.mark.parametrize("width", [0, 1, 7, 8])
def test_rows_survive_growing_and_spending(width):
    expected = np.arange(200_000 * width).reshape(200_000, width)
    array, used = expected[:0], 0
    for rows in (3, 90_000, 200_000):
        array = with_room(array, used, rows)
        assert not array[used:].any()
        assert not width or array.ctypes.data % 64 == 0
        array[used:rows], used = expected[used:rows], rows
    read = [array[start:end].copy() for start, end in spending(array, used)]
    assert np.array_equal(np.concatenate(read), expected)
