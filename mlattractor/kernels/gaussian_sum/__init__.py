"""Kernels of the Gaussian-sum filter. Start with `recursion`, which says how the other files fit together."""
