"""Ensemble forecasts that carry the uncertainty of both the state and the parameters.

1. `last_states` draws the state at the end of the data, under one set of parameters, and `ensemble` under many.
2. `paths` runs those states on, and `populations` says which variables cannot pass below zero.
3. `futures` observes the paths of every set, and `first_passage` says whether each has reached a level.
4. `statistics` makes the mean, the quantiles and the risks.

One simulated future is a *member*. None is ever left out: one that escapes is infinite from there on, and one whose
value cannot be known is NaN.
"""
