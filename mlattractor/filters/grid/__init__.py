"""The filter for a one-dimensional state with process noise."""
