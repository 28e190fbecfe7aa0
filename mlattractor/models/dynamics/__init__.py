"""The deterministic part of a model: formulas, maps, flows and Python functions, and their compilation."""
