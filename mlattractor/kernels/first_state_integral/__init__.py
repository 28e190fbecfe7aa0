"""Kernels of the trajectory filter."""
