"""Observation noise: how each kind is drawn, and the scale on which its density is simple."""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError

NOISES = {
    "normal": "added, with s.d. noise_sd",
    "uniform": "added, with s.d. noise_sd; likelihoods use the normal of equal s.d.",
    "lognormal": "multiplied; noise_sd is the s.d. of its log",
    "poisson": "counts whose mean is the clean observation; it has no noise_sd",
}
PROCESS_NOISES = {
    "normal": "added after each step, with s.d. process_sd",
    "lognormal": "multiplied after each step; process_sd is the s.d. of its log",
}
TINY = 1e-300  # stands in for a clean observation that is not positive, under noise that needs one


def corrupt(noise: str, clean: Array, sd: float, rng: np.random.Generator) -> Array:
    """Noisy observations of clean ones."""
    if noise == "poisson":
        return rng.poisson(np.clip(clean, 0.0, 1e18)).astype(float)
    if noise == "uniform":
        return clean + sd * math.sqrt(3) * rng.uniform(-1, 1, clean.shape)
    kicks = sd * rng.standard_normal(clean.shape)
    return clean * np.exp(kicks) if noise == "lognormal" else clean + kicks


def to_noise_scale(noise: str, values: Array) -> Array:
    """Values on the scale where the noise is normal. Counts stay as they are."""
    if noise == "lognormal":
        return np.log(np.maximum(values, TINY))
    return values


def log_constants(noise: str, series: Array, sd: float) -> Array:
    """For each observation, the part of its log-density that does not involve the state. Zero where missing."""
    if noise == "poisson":
        from scipy.special import gammaln

        constants = -gammaln(series + 1)
    else:
        constants = (-np.log(series) if noise == "lognormal" else 0 * series) - math.log(sd * math.sqrt(2 * math.pi))
    return np.where(np.isnan(series), 0.0, constants)


def log_density(noise: str, series: Array, clean: Array, sd: float) -> Array:
    """Each observation's log-density, given the clean one. Zero where missing."""
    if noise == "poisson":
        fits = series * np.log(np.maximum(clean, TINY)) - np.maximum(clean, TINY)
    else:
        fits = -0.5 * ((to_noise_scale(noise, series) - to_noise_scale(noise, clean)) / sd) ** 2
    return np.where(np.isnan(series), 0.0, fits) + log_constants(noise, series, sd)


def check_support(noise: str, series: Array, lines: Array | None = None) -> None:
    """Refuse data that this noise could never produce. `lines` gives each step's place in a file."""
    if noise == "lognormal":
        wrong, need, cure = series <= 0, "values above zero", "For counts with zeros, use poisson noise."
    elif noise == "poisson":
        wrong = (series < 0) | (series % 1 > 0)
        need, cure = "whole counts, none negative", "Give the raw counts, or use lognormal or normal noise."
    else:
        return
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        where = f"value {first[1] + 1}" if lines is None else f"the value on line {lines[first[1]]}"
        raise InputError(f"{noise} noise needs {need}, but {where} is {series[first]:g}. {cure}")
