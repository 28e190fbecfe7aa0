"""Ways to find confidence intervals from an objective. They know nothing of models."""
