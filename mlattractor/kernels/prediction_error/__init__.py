"""The kernel of `inference/starting_points/prediction_error.py`."""
