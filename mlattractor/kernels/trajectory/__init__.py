"""Kernels that solve a flow with adaptive steps, and follow one trajectory of a map or a flow."""
