"""Cholesky's factor of a covariance C, which may be singular: a matrix L with C = L L'.

If u holds independent standard normals, L u has that covariance. Column k of L belongs to normal k. It is made from one
coordinate, its *pivot*, and accounts for all of that coordinate's variance that the earlier columns leave. So L has
axes (coordinate, normal), and is lower triangular if the pivots are taken in order.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import inline

SINGULAR = 1e-12  # a variance that is left over is usually taken for rounding below this share of the whole


@inline
def unexplained(covariance: Array, root: Array, columns: int, a: int, b: int) -> float:
    """The part of the covariance of coordinates a and b that so many columns of the factor leave."""
    rest = covariance[a, b]
    for k in range(columns):
        rest -= root[a, k] * root[b, k]
    return float(rest)


@inline
def add_column(covariance: Array, root: Array, k: int, pivot: int, rows: tuple[int, int], singular: float) -> bool:
    """Fill a range of rows of column k. They are zero, and the result is False, if no more than the share `singular`
    of the pivot's variance is left."""
    variance = unexplained(covariance, root, k, pivot, pivot)
    is_regular = variance > singular * abs(covariance[pivot, pivot])
    inverse_sd = 1 / math.sqrt(variance) if is_regular else 0.0
    for a in range(rows[0], rows[1]):
        root[a, k] = unexplained(covariance, root, k, a, pivot) * inverse_sd
    return bool(is_regular)


@inline
def factorise_in_place(covariance: Array, size: int, singular: float) -> bool:
    """Replace the lower triangle of the leading block by its factor. Returns whether every pivot was regular."""
    is_regular = True
    for k in range(size):
        is_regular &= add_column(covariance, covariance, k, k, (k, size), singular)
    return is_regular
