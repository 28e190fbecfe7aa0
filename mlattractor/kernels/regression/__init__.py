"""Kernels of the regression filter."""
