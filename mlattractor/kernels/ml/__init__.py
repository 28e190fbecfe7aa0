"""Kernels of the cost `ml`, which sums a noise density over the windows of a long orbit.

First the orbit's windows are replaced by a few weighted nodes: `sigma_points` for short windows under normal noise,
and the centroids of `cells` for any others. Then the density of each window of the data is summed over those nodes:
by `neighbour_sums` for short windows under normal noise, by `interpolated_sums` for the pairs of many series at once,
and by `block_sums` for any others. `cells` and `block_sums` alone would give the same answers, more slowly.
"""
