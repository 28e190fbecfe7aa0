"""A Gaussian-sum filter of any dimension, which follows the data. docs/method/filters.md describes it."""
