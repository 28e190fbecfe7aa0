"""The built-in maps. Each is a formula and the ranges that `fit` searches by default."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mlattractor.arrays import Ranges, Values


class BuiltIn(NamedTuple):
    """`rule` is what a user would write under `map:`; `example` gives parameters, chaotic if the map can be."""

    rule: str | Mapping[str, Any]
    ranges: Ranges
    example: Values
    chaotic: bool = True
    dt: float = 1.0  # for a flow, if neither the user nor the data give one
    limits: Ranges = {}  # how far a fit may widen a range; one is left out if the map changes its nature at both ends


_FOLDING = {"a": (0.05, 6.0), "b": (-1.0, 1.0)}  # beyond these values of b, a map of the plane expands areas

BUILT_INS = {
    "logistic": BuiltIn("1 - a*x^2", {"a": (0.1, 3.0)}, {"a": 1.85}),
    "logistic_r": BuiltIn("r*x*(1 - x)", {"r": (1.0, 4.5)}, {"r": 3.9}),
    "ricker": BuiltIn("x*exp(a*(1 - x))", {"a": (0.001, 6.0)}, {"a": 3.7}, limits={"a": (0.001, 20.0)}),
    "theta_ricker": BuiltIn(
        "x*exp(a*(1 - x^theta))",
        {"a": (0.001, 6.0), "theta": (0.2, 3.0)},
        {"a": 3.7, "theta": 0.8},
        limits={"a": (0.001, 20.0), "theta": (0.01, 100.0)},
    ),
    "gompertz": BuiltIn("x*exp(-a*log(x))", {"a": (0.001, 2.0)}, {"a": 0.4}, chaotic=False),
    "beverton_holt": BuiltIn(
        "r*x/(1 + (r - 1)*x)", {"r": (1.001, 100.0)}, {"r": 2.0}, chaotic=False, limits={"r": (1.001, 1e4)}
    ),
    "delayed_ricker": BuiltIn(
        "x*exp(a*(1 - x) + b*(1 - x[-1]))",
        {"a": (-1.0, 4.0), "b": (-1.0, 2.0)},
        {"a": 3.0, "b": 0.3},
        limits={"a": (-10.0, 20.0), "b": (-10.0, 10.0)},
    ),
    "delayed_gompertz": BuiltIn(
        "x*exp(-a*log(x) - b*log(x[-1]))", {"a": (-1.0, 3.0), "b": (-1.0, 1.0)}, {"a": 0.2, "b": 0.5}, chaotic=False
    ),
    "hassell": BuiltIn(
        "r*x/(1 + x)^b",
        {"r": (1.1, 200.0), "b": (0.5, 12.0)},
        {"r": 100.0, "b": 8.0},
        limits={"r": (1.1, 1e5), "b": (0.05, 100.0)},
    ),
    "tent": BuiltIn("a*min(x, 1 - x)", {"a": (0.5, 2.5)}, {"a": 1.8}),
    "henon": BuiltIn("1 - a*x^2 + b*x[-1]", {"a": (0.5, 2.0), "b": (-0.5, 0.6)}, {"a": 1.4, "b": 0.3}, limits=_FOLDING),
    "lozi": BuiltIn(
        "1 - a*abs(x) + b*x[-1]", {"a": (0.5, 2.2), "b": (-0.5, 0.8)}, {"a": 1.7, "b": 0.5}, limits=_FOLDING
    ),
    "ikeda": BuiltIn(
        {
            "let": {"t": "0.4 - 6/(1 + x^2 + y^2)"},
            "state": {"x": "1 + u*(x*cos(t) - y*sin(t))", "y": "u*(x*sin(t) + y*cos(t))"},
        },
        {"u": (0.3, 0.99)},
        {"u": 0.8},
        limits={"u": (0.01, 0.99)},
    ),
    "lorenz": BuiltIn(
        {"flow": {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"}},
        {"sigma": (2.0, 25.0), "rho": (5.0, 60.0), "beta": (0.5, 6.0)},
        {"sigma": 10.0, "rho": 28.0, "beta": 8 / 3},
        dt=0.1,
        limits={"sigma": (0.2, 250.0), "rho": (0.5, 600.0), "beta": (0.05, 60.0)},
    ),
    "rossler": BuiltIn(
        {"flow": {"x": "-y - z", "y": "x + a*y", "z": "b + z*(x - c)"}},
        {"a": (0.05, 0.4), "b": (0.05, 2.0), "c": (2.0, 15.0)},
        {"a": 0.2, "b": 0.2, "c": 5.7},
        dt=0.5,
        limits={"a": (0.005, 1.0), "b": (0.005, 20.0), "c": (0.2, 150.0)},
    ),
}
