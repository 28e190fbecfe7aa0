"""Ways to draw plausible parameters from an objective. They know nothing of models."""
