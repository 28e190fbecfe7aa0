"""Public series whose best fits are known, as arguments for `fit`. Tests skip without the data."""

from typing import NamedTuple

import numpy as np
from paths import DATA

import mlattractor as mla
from mlattractor.files.series import ReadOptions, read_series


class Known(NamedTuple):
    file: str
    model: mla.Model
    search: dict
    log_likelihood: float
    estimates: dict

    def series(self):
        return read_series(DATA / self.file, None, ReadOptions()).values[:, 0]

    def fit(self, **options):
        return mla.fit(self.model, self.series(), search=self.search, jobs=1, **options)


KNOWN = {
    # King, Nguyen & Ionides, J. Stat. Softw. 69(12)
    "pomp": Known(
        "ricker_pomp_simulated.csv",
        mla.Model("r*x*exp(-x)", "poisson", "lognormal", initial=7),
        {"r": (10, 100), "process_sd": (0.05, 1), "scale": (3, 30)},
        -137.18,
        {},
    ),
    # Dennis et al. 2006. A second maximum lies 0.06 nats lower.
    "redstart": Known(
        "redstart.csv",
        mla.Model("exp(a)*x^c", "lognormal", "lognormal"),
        {"a": (-2, 5), "c": (-0.99, 0.99)},
        -83.238,
        {"a": 0.3929, "c": 0.7934, "process_sd": 0.3118, "noise_sd": 0.4811},
    ),
    "thetalog": Known(
        "thetalog.csv",
        mla.Model("x + r*(1 - (exp(x)/K)^theta)", "normal", "normal", initial="free"),
        {"r": (0.001, 1), "K": (100, 3000), "theta": (0.1, 6)},
        -2.861,
        {"r": 0.0733, "theta": 2.243, "K": 834.3, "process_sd": 0.0940, "noise_sd": 0.2028},
    ),
    "lynx": Known(
        "lynx.csv",
        mla.Model("x*exp(a + b*log(x) + c*log(x[-1]))", "lognormal", "lognormal"),
        {"a": (0, 5), "b": (-1, 1), "c": (-1, 0.5)},
        -850.23,
        {"a": 2.384, "b": 0.437, "c": -0.793, "noise_sd": 0.135, "process_sd": 0.457},
    ),
    "lynx_exact": Known(
        "lynx.csv",
        mla.Model("x*exp(a - b*x/1000 - c*x[-1]/1000)", "none", "lognormal", initial="free"),
        {"a": (-1, 3), "b": (-2, 2), "c": (-2, 2)},
        -838.44,
        {"a": 0.4877, "b": -0.2185, "c": 0.5304, "process_sd": 0.529},
    ),
    "grouse": Known(
        "grouse.csv",
        mla.Model("ricker", "poisson", "lognormal"),
        {"scale": None},
        -529.5,
        {"a": 1.49, "process_sd": 1.67, "scale": 2858},
    ),
    "paramecium": Known(
        "paramecium.csv",
        mla.Model("x*exp(r*(1 - x/K))", "lognormal", initial=2),
        {"r": (0.1, 3), "K": (100, 1000)},
        np.nan,
        {"r": 0.818, "K": 521.7},
    ),
}
