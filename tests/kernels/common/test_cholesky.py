"""The one Cholesky factor that all the kernels use."""

import numpy as np
import pytest

from mlattractor.kernels.common.cholesky import SINGULAR, add_column, factorise_in_place


def covariance_of_rank(rank, size=5):
    root = np.random.default_rng(rank).standard_normal((size, rank))
    return root @ root.T


def test_a_regular_matrix_has_numpys_factor():
    matrix = covariance_of_rank(7)
    expected = np.linalg.cholesky(matrix)
    assert factorise_in_place(matrix, 5, SINGULAR)
    assert np.tril(matrix) == pytest.approx(expected)


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_a_singular_matrix_has_as_many_columns_as_its_rank(rank):
    covariance = covariance_of_rank(rank)
    matrix = covariance.copy()
    assert not factorise_in_place(matrix, 5, SINGULAR)
    root = np.tril(matrix)
    assert root @ root.T == pytest.approx(covariance) and np.count_nonzero(root.any(axis=0)) == rank


def test_some_pivots_account_for_every_covariance_of_their_own_coordinates():
    covariance, root, pivots = covariance_of_rank(7), np.zeros((5, 2)), [3, 1]
    for k, pivot in enumerate(pivots):
        assert add_column(covariance, root, k, pivot, (0, 5), SINGULAR)
    assert (root @ root.T)[pivots] == pytest.approx(covariance[pivots])
