"""Kernels that learn an unknown map."""
