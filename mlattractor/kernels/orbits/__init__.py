"""Kernels that iterate a map or integrate a flow."""
