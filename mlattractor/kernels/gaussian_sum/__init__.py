"""A Gaussian-sum filter of any dimension, which follows the data. docs/dimensions.md describes it."""
