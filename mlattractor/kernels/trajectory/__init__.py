"""Kernels that follow one trajectory of a map or a flow."""
