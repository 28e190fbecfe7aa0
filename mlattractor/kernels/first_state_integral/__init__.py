"""Kernels of the integral over the first state."""
