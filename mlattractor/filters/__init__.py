"""The ways of computing the likelihood of a whole series."""
