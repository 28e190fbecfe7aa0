"""Kernels of the cost `ml` and its n-step family."""
