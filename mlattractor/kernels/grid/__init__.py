"""Kernels of the grid filter."""
