"""The filter for a model with no process noise, whose state lies on its attractor."""
