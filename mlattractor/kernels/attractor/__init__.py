"""Kernels of the attractor filter."""
