"""Chaotic flows from the catalogue of Gilpin (2021), `dysts`, and noisy series of their first variable.

Each has the catalogue's coefficients, first state and period, but for the flow of Thomas, whose listed period spans
about six turns. SciPy makes the series, so they owe nothing to our integrator.
"""

import math
import warnings
import zlib
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

import mlattractor as mla

LENGTH, LEVEL, VALUES_PER_PERIOD = 300, 0.1, 10
RANGE_RATIO = 3.0  # of a range's upper end to its lower one


class Flow(NamedTuple):
    rates: str  # of x, y and z
    truth: dict[str, float]
    start: tuple[float, float, float]
    period: float


# The search and the filter were tuned on these.
TUNING = {
    "Lorenz": Flow("a*(y - x); x*(b - z) - y; x*y - c*z", {"a": 10, "b": 28, "c": 2.667}, (-9.8, -15, 20.5), 1.5),
    "SprottK": Flow("x*y - z; x - b*y; x + a*z", {"a": 0.3, "b": 1}, (-1.3, -1.5, 0.66), 7.0),
    "GenesioTesi": Flow("y; z; x^2 - c*x - b*y - a*z", {"a": 0.44, "b": 1.1, "c": 1}, (-0.05, -0.26, 0.34), 5.9),
    "SprottR": Flow("a - y; b + z; x*y - z", {"a": 0.9, "b": 0.4}, (-1.7, -2.0, 2.0), 7.0),
    "VallisElNino": Flow("a*y - b*x; x*z - y; 1 - z - x*y", {"a": 102, "b": 3}, (-7.0, 0.02, -0.17), 2.2),
    "MooreSpiegel": Flow("y; 10*z; a*y - z - y*x^2 - b*x", {"a": 9, "b": 4}, (-3.5, 19.7, -3.8), 1.29),
}
HELD_OUT = {
    "Rossler": Flow("-y - z; x + a*y; b + z*(x - c)", {"a": 0.2, "b": 0.2, "c": 5.7}, (6.5, 0.48, 0.34), 5.9),
    "Chen": Flow("a*(y - x); (c - a)*x - x*z + c*y; x*y - b*z", {"a": 35, "b": 3, "c": 28}, (3.3, 5.3, 19.4), 0.59),
    "Halvorsen": Flow(
        "-a*x - b*(y + z) - y^2; -a*y - b*(z + x) - z^2; -a*z - b*(x + y) - x^2",
        {"a": 1.4, "b": 4},
        (-8.7, -2.5, 0.07),
        1.49,
    ),
    "Rucklidge": Flow("b*y - a*x - y*z; x; y^2 - z", {"a": 2, "b": 6.7}, (1.9, 3.2, 5.8), 6.1),
    "ShimizuMorioka": Flow("y; x - a*y - x*z; x^2 - b*z", {"a": 0.85, "b": 0.5}, (0.017, 0.035, 0.35), 12.0),
    "Arneodo": Flow("y; z; a*x - b*y - c*z - x^3", {"a": 5.5, "b": 4.5, "c": 1}, (-2.75, 0.19, 3.47), 3.2),
    "Thomas": Flow("b*sin(y) - a*x; b*sin(z) - a*y; b*sin(x) - a*z", {"a": 1.85, "b": 10}, (2.2, 2.36, 3.22), 0.85),
    "SprottQ": Flow("-z; x - y; a*x + y^2 + b*z", {"a": 3.1, "b": 0.5}, (3.0, -0.07, -2.8), 4.8),
    "RikitakeDynamo": Flow("y*z - b*x; x*(z - a) - b*y; 1 - x*y", {"a": 1, "b": 1}, (-0.78, -0.63, 2.67), 5.9),
    "Hadley": Flow(
        "a*(c - x) - y^2 - z^2; x*y - b*x*z - y + 1; b*x*y + x*z - z",
        {"a": 0.2, "b": 4, "c": 9},
        (1.37, 0.93, 0.64),
        1.45,
    ),
}
FLOWS = TUNING | HELD_OUT


class Case(NamedTuple):
    model: mla.Model
    series: np.ndarray
    search: dict[str, tuple[float, float]]
    truth: dict[str, float]  # with noise_sd


def _first_variable(rates, near, times, rng):
    """Along an orbit that starts near this state. If it escapes, another start is drawn."""
    while True:
        start = np.array(near) * (1 + 0.01 * rng.standard_normal(3))
        with warnings.catch_warnings(action="ignore"):
            states, report = odeint(
                lambda state, _: rates(*state), start, times, rtol=1e-10, atol=1e-10, mxstep=10_000, full_output=True
            )
        if report["message"] == "Integration successful.":
            return states[:, 0]


def case(name, seed=0):
    """One series, which begins anywhere on the attractor. Each true coefficient lies anywhere in its range."""
    flow, rng = FLOWS[name], np.random.default_rng([zlib.crc32(name.encode()), seed])
    dt = flow.period / VALUES_PER_PERIOD
    rates = eval(f"lambda x, y, z: ({flow.rates.replace(';', ',').replace('^', '**')})", {"sin": math.sin} | flow.truth)
    times = dt * (np.arange(-200, LENGTH) + rng.random())
    clean = _first_variable(rates, flow.start, times, rng)[-LENGTH:]
    noise_sd = LEVEL * clean.std()
    lows = {key: value / RANGE_RATIO ** rng.uniform(0.1, 0.9) for key, value in flow.truth.items()}
    rule = {
        "flow": dict(zip("xyz", flow.rates.split("; "), strict=True)),
        "observe": ["x"],
        "start": dict(zip("xyz", flow.start, strict=True)),
    }
    return Case(
        model=mla.Model(rule, dt=dt),
        series=clean + noise_sd * rng.standard_normal(LENGTH),
        search={key: (low, RANGE_RATIO * low) for key, low in lows.items()},
        truth=flow.truth | {"noise_sd": noise_sd},
    )
