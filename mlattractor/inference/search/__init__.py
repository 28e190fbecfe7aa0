"""Ways to minimise an objective on the unit cube. They know nothing of models."""
