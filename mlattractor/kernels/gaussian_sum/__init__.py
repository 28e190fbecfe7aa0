"""A Gaussian-sum filter of any dimension, which follows the data. docs/full.md describes it."""
