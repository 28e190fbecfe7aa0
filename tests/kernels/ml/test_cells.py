import numpy as np
import pytest

from mlattractor.kernels.ml.cells import find_cells


@pytest.mark.parametrize("inverse_width", [1.0, 30.0, 1e4])  # the finer grids make the hash table grow
def test_cells_are_numbered_in_the_order_first_met(inverse_width):
    values = np.random.default_rng(0).standard_normal(80_001)
    seen = {}
    cells = np.floor(values * inverse_width).tolist()
    expected = [seen.setdefault(pair, len(seen)) for pair in zip(cells, cells[1:], strict=False)]
    labels, first_points = find_cells(values, np.array([0, 1]), 80_000, inverse_width)
    assert len(first_points) == len(seen) and labels.tolist() == expected
    assert first_points.tolist() == np.unique(expected, return_index=True)[1].tolist()


@pytest.mark.parametrize("size", [3, 12])
@pytest.mark.parametrize("level", [0.0, 1e9])
def test_no_two_cells_are_taken_for_one(size, level):
    values = level + np.random.default_rng(size).integers(-20, 20, 50_000 + size) + 0.5
    windows = np.lib.stride_tricks.sliding_window_view(values, size)[:50_000]
    labels, first_points = find_cells(values, np.arange(size), 50_000, 1.0)
    assert (windows[first_points[labels]] == windows).all() and len(first_points) == len(np.unique(windows, axis=0))
