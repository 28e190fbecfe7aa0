import numpy as np
import pytest

from mlattractor.kernels.ml.centroids import label_cells


@pytest.mark.parametrize("inverse_width", [1.0, 30.0, 1e4])  # the finer grids make the hash table grow
def test_cells_are_numbered_in_the_order_first_met(inverse_width):
    values = np.random.default_rng(0).standard_normal(80_001)
    seen = {}
    cells = np.floor(values * inverse_width).tolist()
    expected = [seen.setdefault(pair, len(seen)) for pair in zip(cells, cells[1:], strict=False)]
    labels, count = label_cells(values, np.array([0, 1]), 80_000, inverse_width)
    assert count == len(seen) and labels.tolist() == expected
