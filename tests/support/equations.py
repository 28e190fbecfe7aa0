"""Differential equations to fit: public series with their known answers, and designs to simulate."""

from typing import NamedTuple

import numpy as np
from diffusions import uneven_times
from paths import DATA
from settings import Setting

import mlattractor as mla
from mlattractor.models.design.binding import bind
from mlattractor.models.design.plans import plan_series

SIR = {"flow": {"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"}, "observe": ["I"]}
PREDATION = {"flow": {"H": "(alpha - beta*L)*H", "L": "(-gamma + delta*H)*L"}}
ABSORPTION = {"flow": {"g": "-ka*g", "c": "ka*ke*g/cl - ke*c"}, "observe": ["c"]}
DOSED = mla.Model(ABSORPTION, initial=["Dose", 0], t0=0, covariates=["Dose"])
DOSE_RANGES = {"ka": (0.01, 10), "ke": (0.01, 10), "cl": (0.001, 1)}


class Equation(NamedTuple):
    file: str
    model: mla.Model
    options: dict
    log_likelihood: float
    estimates: dict

    def fit(self, **options):
        return mla.fit(self.model, DATA / self.file, jobs=1, progress=False, **self.options | options)


EQUATIONS = {
    "influenza": Equation(
        "school_flu.csv",
        mla.Model(SIR, "negbin", initial=[762, 1]),
        {"search": {"beta": (0.1, 10), "gamma": (0.01, 5)}},
        -58.795,
        {"beta": 2.044, "gamma": 0.524, "noise_sd": 0.261},
    ),
    "hares and lynx": Equation(
        "hare_lynx.csv",
        mla.Model(PREDATION, "lognormal", initial=["H0", "L0"]),
        {
            "search": dict.fromkeys(["alpha", "gamma"], (0.01, 5))
            | dict.fromkeys(["beta", "delta"], (0.001, 1))
            | dict.fromkeys(["H0", "L0"], (0.5, 200))
            | dict.fromkeys(["noise_sd.H", "noise_sd.L"]),
            "column": ["hare", "lynx"],
        },
        -122.926,
        {"alpha": 0.54, "beta": 0.02716, "gamma": 0.7966, "delta": 0.0237, "H0": 34.6, "L0": 5.844},
    ),
    "theophylline, one subject": Equation(
        "theophylline.csv",
        DOSED,
        {"search": DOSE_RANGES, "column": "conc", "where": {"Subject": 1}},
        -10.424,
        {"cl": 0.01992, "noise_sd": 0.624},
    ),
    "theophylline, all twelve": Equation(
        "theophylline.csv",
        DOSED,
        {"search": DOSE_RANGES, "column": "conc", "by": "Subject"},
        -235.610,
        {"cl": 0.03884, "noise_sd": 1.442},
    ),
}
THEOPHYLLINE_EFFECTS = Equation(
    "theophylline.csv",
    DOSED,
    {"search": DOSE_RANGES, "column": "conc", "by": "Subject", "random": {"ka": "lognormal", "cl": "lognormal"}},
    -177.740,
    {"ke": 0.08552, "ka": 1.617, "cl": 0.03969, "random_sd.ka": 0.659, "random_sd.cl": 0.1675, "noise_sd": 0.708},
)

SIGNALLING = {  # Boehm et al. (2014)
    "let": {"E": "1.25e-7*exp(-deg*time)*ph", "s": "0.107", "v": "1.4/0.45"},
    "flow": {
        "A": "-2*E*A^2 - E*A*B + (2*eo*nAA + eh*nAB)/v",
        "B": "-2*E*B^2 - E*A*B + (2*eo*nBB + eh*nAB)/v",
        "AB": "E*A*B - ih*AB",
        "AA": "E*A^2 - io*AA",
        "BB": "E*B^2 - io*BB",
        "nAA": "v*io*AA - eo*nAA",
        "nAB": "v*ih*AB - eh*nAB",
        "nBB": "v*io*BB - eo*nBB",
    },
    "observe": [
        "(100*AB + 200*AA*s)/(AB + A*s + 2*AA*s)",
        "(100*AB + 200*BB*(1-s))/(B*(1-s) + AB + 2*BB*(1-s))",
        "(100*AB + 100*A*s + 200*AA*s)/(2*AB + A*s + 2*AA*s + B*(1-s) + 2*BB*(1-s))",
    ],
}
STAT5 = Equation(
    "stat5.csv",
    mla.Model(SIGNALLING, initial=[207.6 * 0.693, 207.6 * 0.307, 0, 0, 0, 0, 0, 0], covariates=["time"]),
    {
        "search": dict.fromkeys(["deg", "eh", "eo", "ih", "io", "ph"], (1e-5, 1e5))
        | {f"noise_sd.{formula}": (1e-5, 1e5) for formula in SIGNALLING["observe"]},
        "column": ["pA", "pB", "rA"],
    },
    -138.222,
    {"deg": 0.026983, "eo": 0.00617, "ih": 0.016368, "ph": 15767},
)


class Design(NamedTuple):
    """A model with its true values, the times at which it is seen, and wide ranges to search."""

    model: mla.Model
    truth: dict
    times: np.ndarray
    search: dict

    def simulate(self, seed):
        covariates = dict.fromkeys(self.model.covariates, "time")
        return mla.simulate(self.model, self.truth, times=self.times, covariates=covariates, seed=seed)

    def setting(self):
        plan = plan_series(self.model, len(self.times), dict.fromkeys(self.model.covariates, "time"), [], self.times)
        return Setting(bind(self.model, plan), self.truth, len(self.times), self.search)


EPIDEMIC = Design(
    mla.Model(
        {
            "flow": {"S": "-beta*S*I/1000", "I": "beta*S*I/1000 - gamma*I", "C": "beta*S*I/1000"},
            "observe": ["C"],
            "reset": ["C"],
        },
        "negbin",
        initial=["1000 - I0", "I0", 0],
        t0=0,
    ),
    {"beta": 0.7, "gamma": 0.3, "I0": 3.0, "noise_sd": 0.25},
    1.0 + np.arange(40),
    {"beta": (0.05, 5), "gamma": (0.01, 3), "I0": (0.1, 50)},
)
FORCED = Design(
    mla.Model(
        {"flow": {"x": "v", "v": "-k*x - c*v + F*cos(1.7*t)"}, "observe": ["x"]}, initial=[1, 0], covariates=["t"]
    ),
    {"k": 1.0, "c": 0.3, "F": 2.0, "noise_sd": 0.2},
    uneven_times(40, 0.7, seed=11),
    {"k": (0.05, 10), "c": (0.01, 3), "F": (0.1, 10)},
)
DIFFUSION = Design(
    mla.Model({"flow": "r*x*(1 - x/K)"}, "lognormal", "lognormal", initial=5),
    {"r": 0.8, "K": 100.0, "process_sd": 0.25, "noise_sd": 0.12},
    uneven_times(50, 0.6, seed=12),
    {"r": (0.05, 4), "K": (20, 1_000)},
)
ROBERTSON_FIT = Design(
    mla.Model(
        {"flow": {"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"}},
        "lognormal",
        initial=[1, 0, 0],
        t0=0,
    ),
    {"k1": 0.04, "k2": 3e7, "k3": 1e4, "noise_sd": 0.05},
    np.geomspace(1e-3, 1e5, 20),
    {"k1": (1e-3, 1), "k2": (1e5, 1e9), "k3": (1e2, 1e6)},
)
