"""Prepared observations are remembered between evaluations, and must never be stale."""

import numpy as np
import pytest
from scipy.stats import nbinom
from twins import packed

import mlattractor as mla
from mlattractor.filters.kernel_inputs import log_constant, observe
from mlattractor.models.design.study import Study


def test_a_change_of_noise_sd_or_of_the_data_in_place_is_noticed():
    model, series = Study.of(mla.Model("ricker", "negbin", "lognormal", "free")), np.empty((3, 1))
    for counts in ([4, 2, 9], [0, 7, 1], [4, 2, 9]):
        series[:, 0] = counts
        for name, sd in (("noise_sd", 0.5), ("noise_sd", 1.0), ("noise_sd.x", 0.3), ("noise_sd", 0.5)):
            ceilings = nbinom.logpmf(series, sd**-2, 1 / (1 + series * sd**2))
            assert log_constant(*packed(model, {name: sd}), series) == pytest.approx(ceilings.sum())
            assert observe(*packed(model, {name: sd}), series).widths == pytest.approx(
                np.sqrt(1 / series.clip(1) + sd**2)
            )
