"""Each noise family's distribution function agrees with what it draws."""

import numpy as np
import pytest

from mlattractor.models.observation_noise import make_noise


@pytest.mark.parametrize(
    ("noise", "limit"),
    [("normal", None), ("normal", 2.0), ("lognormal", None), ("lognormal", 2.0), ("poisson", None), ("negbin", None)],
)
def test_the_cdf_is_that_of_the_draws(noise, limit):
    family, clean = make_noise(noise, limit), np.full((100_000, 1), 2.5)
    drawn = family.draw(clean, 0.7, np.random.default_rng(1))
    chosen = np.quantile(drawn, [0.02, 0.3, 0.6, 0.99], method="nearest")[:, None]
    below, at_most = family.cdf(chosen, clean[:4], 0.7)
    assert below[:, 0] == pytest.approx((drawn < chosen.T).mean(axis=0), abs=0.005)
    assert at_most[:, 0] == pytest.approx((drawn <= chosen.T).mean(axis=0), abs=0.005)
