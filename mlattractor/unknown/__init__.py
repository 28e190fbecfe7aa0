"""Learn a delay map from a series, when its form is unknown. docs/method/unknown-map.md gives the method."""
