"""The unit of some weights, wherever among them the one that decides it is."""

import numpy as np
import pytest

from pipeline.reading.weights import WeightFacts


@pytest.mark.parametrize("at", [0, 255, 256, 700, 999])
@pytest.mark.parametrize(
    ("odd", "unit"), [(12.0, 6), (0.0, 6), (-9.0, 3), (4.5, 1.5), (0.07, 0.01), (1 / 3, 0), (6.0 * 2**50, 0)]
)
def test_one_weight_decides_the_unit(odd, unit, at):
    weights = 6.0 * np.arange(1, 1001)
    weights[at] = odd
    whole = WeightFacts().with_weights(weights)
    assert (whole.least, whole.greatest, whole.unit) == (weights.min(), weights.max(), unit)
    assert WeightFacts().with_weights(weights[:300]).with_weights(weights[300:]) == whole
