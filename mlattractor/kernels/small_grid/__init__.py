"""Kernels of the small-grid filter."""
