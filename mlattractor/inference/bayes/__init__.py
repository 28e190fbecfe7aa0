"""Priors, and the posterior that they give with the likelihood of the whole series."""
