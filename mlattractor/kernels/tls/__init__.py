"""Kernels of the cost `tls`."""
