"""Public series that a differential equation fits, with their known answers. The ranges are wide."""

from typing import NamedTuple

from paths import DATA

import mlattractor as mla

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
