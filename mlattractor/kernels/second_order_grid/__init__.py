"""Kernels of the grid filter for a second-order map."""
