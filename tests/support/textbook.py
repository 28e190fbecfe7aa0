"""Textbook models to simulate, and to fit again from ranges of ten decades."""

from typing import NamedTuple

import numpy as np

import mlattractor as mla

DECADES = 10


class Textbook(NamedTuple):
    model: mla.Model
    typical: dict  # each case's true values are scattered about these
    noise: dict
    times: np.ndarray

    def case(self, seed):
        """The true values, the data, and ranges in which the truth lies anywhere but in the outermost decade."""
        rng = np.random.default_rng([seed, len(self.times)])
        truth = {name: value * np.exp(0.2 * rng.normal()) for name, value in self.typical.items()}
        lows = {name: value * 10 ** -rng.uniform(1, DECADES - 1) for name, value in truth.items()}
        when = {"times": self.times} if self.model.map.flow else {"n": len(self.times)}
        data = mla.simulate(self.model, truth | self.noise, seed=seed, **when)
        return truth, data, {name: (low, low * 10**DECADES) for name, low in lows.items()}


def _flow(rates, observe, initial, noise="normal"):
    return mla.Model({"flow": rates, "observe": observe}, noise, initial=initial)


_BLOOD_SAMPLES = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 16, 24])

TEXTBOOK = {
    "decay to a floor": Textbook(
        _flow({"x": "-k*x"}, ["x + c"], ["A"]), {"k": 0.3, "A": 80, "c": 5}, {"noise_sd": 1.0}, np.arange(20.0)
    ),
    "logistic growth": Textbook(
        _flow({"x": "r*x*(1 - x/K)"}, ["x"], ["x0"], "lognormal"),
        {"r": 0.6, "K": 500, "x0": 4},
        {"noise_sd": 0.15},
        np.arange(18.0),
    ),
    "Gompertz growth": Textbook(
        _flow({"x": "r*x*log(K/x)"}, ["x"], ["x0"]),
        {"r": 0.08, "K": 2_000, "x0": 40},
        {"noise_sd": 40.0},
        np.arange(0.0, 63, 3),
    ),
    "oral dose": Textbook(
        _flow({"g": "-ka*g", "c": "ka*g/V - ke*c"}, ["c"], [300, 0]),
        {"ka": 1.5, "ke": 0.1, "V": 30},
        {"noise_sd": 0.4},
        _BLOOD_SAMPLES,
    ),
    "two compartments": Textbook(
        _flow({"a": "k21*b - (k10 + k12)*a", "b": "k12*a - k21*b"}, ["a/V"], [100, 0], "lognormal"),
        {"k10": 0.3, "k12": 0.9, "k21": 0.4, "V": 12},
        {"noise_sd": 0.08},
        _BLOOD_SAMPLES,
    ),
    "SIR": Textbook(
        _flow({"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}, ["I"], [1_000, "I0"], "negbin"),
        {"beta": 0.0012, "gamma": 0.35, "I0": 3},
        {"noise_sd": 0.15},
        np.arange(22.0),
    ),
    "SEIR": Textbook(
        _flow(
            {"S": "-beta*S*I/1e4", "E": "beta*S*I/1e4 - sigma*E", "I": "sigma*E - gamma*I"},
            ["I"],
            [1e4, 0, 10],
            "poisson",
        ),
        {"beta": 0.9, "sigma": 0.3, "gamma": 0.2},
        {},
        np.arange(0.0, 75, 3),
    ),
    "Michaelis-Menten": Textbook(
        _flow({"S": "-Vmax*S/(Km + S)"}, ["S"], ["S0"]),
        {"Vmax": 4, "Km": 25, "S0": 100},
        {"noise_sd": 1.0},
        np.arange(0.0, 64, 4),
    ),
    "Lotka-Volterra": Textbook(
        _flow({"H": "(alpha - beta*L)*H", "L": "(delta*H - gamma)*L"}, ["H", "L"], [30, 5], "lognormal"),
        {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024},
        {"noise_sd": 0.2},
        np.arange(21.0),
    ),
    "viral decay": Textbook(
        _flow({"T": "0.004*U - d*T", "U": "-c*U", "W": "500*d*T - c*W"}, ["U + W"], [16e3, 2e6, 0], "lognormal"),
        {"c": 2, "d": 0.5},
        {"noise_sd": 0.25},
        np.array([0, 0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4, 5, 6, 7]),
    ),
    "reversible reactions": Textbook(
        _flow({"A": "k2*B - k1*A", "B": "k1*A - (k2 + k3)*B", "C": "k3*B"}, ["B", "C"], [1, 0, 0]),
        {"k1": 0.004, "k2": 0.0015, "k3": 0.001},
        {"noise_sd": 0.01},
        np.arange(0.0, 3_400, 200),
    ),
    "Monod growth": Textbook(
        _flow({"X": "mu*X*S/(Ks + S)", "S": "-mu*X*S/(Ks + S)/Y"}, ["X", "S"], [0.05, 10]),
        {"mu": 0.5, "Ks": 3, "Y": 0.4},
        {"noise_sd.X": 0.05, "noise_sd.S": 0.2},
        np.arange(19.0),
    ),
    "damped spring": Textbook(
        _flow({"x": "v", "v": "-k*x - c*v"}, ["x"], ["x0", 0]),
        {"k": 9, "c": 0.5, "x0": 0.02},
        {"noise_sd": 0.002},
        np.arange(0, 8, 0.2),
    ),
    "gene expression": Textbook(
        _flow({"m": "a - dm*m", "p": "b*m - dp*p"}, ["m", "p"], [0, 0]),
        {"a": 6, "dm": 0.25, "b": 40, "dp": 0.04},
        {"noise_sd.m": 1.5, "noise_sd.p": 400.0},
        np.arange(0.0, 60, 4),
    ),
    "Ricker map": Textbook(
        mla.Model("x*exp(r*(1 - x/K))", "lognormal", "lognormal", initial=20),
        {"r": 0.8, "K": 900},
        {"noise_sd": 0.1, "process_sd": 0.15},
        np.arange(30),
    ),
}
