"""Learn a delay map from a series, when its form is unknown. docs/unknown.md gives the method."""
