"""The design of some data, which is their times, covariates and replicate series, and a model that is bound to it."""
