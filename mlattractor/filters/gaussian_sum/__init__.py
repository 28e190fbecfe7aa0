"""The Gaussian-sum filter, for a state of any dimension."""
