"""Generated flows with forcing, stiffness and mixed units, and their solutions by SciPy, piece by piece.

Four compartments exchange matter at first-order rates, by a saturating uptake and by a reaction between two of them.
One of several kinds of forcing feeds the first, and drains the last. SciPy is told where that forcing switches, and
solves the system in units of order one.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp
from scipy.special import expit

LENGTH = 48.0  # of a series, in its own unit of time
NAMES = "abcd"


class Forcing(NamedTuple):
    formula: str  # in t, and in a start s, a width w and a period P
    value: Callable  # the same, of (u, w, P), where u = t - s
    stops: Callable  # values of u between which SciPy cannot go wrong, of (w, P)


def _repeated(offsets, period):
    count = LENGTH // period + 2
    return np.add.outer(period * np.arange(-count, count), offsets).ravel()


def _around(width):
    return width * np.array([-40, -10, -3, 0, 3, 10, 40, 100])


FORCINGS = {
    "window": Forcing("(t >= s and t < s + w)/w", lambda u, w, P: (0 <= u < w) / w, lambda w, P: [0, w]),
    "repeated": Forcing(
        "where(mod(t - s, P) < w, 1/w, 0)", lambda u, w, P: (u % P < w) / w, lambda w, P: _repeated([0, w], P)
    ),
    "bell": Forcing("exp(-((t - s)/w)^2)/w", lambda u, w, P: np.exp(-((u / w) ** 2)) / w, lambda w, P: _around(w)),
    "smooth window": Forcing(
        "(tanh((t - s)*9/w) - tanh((t - s - w)*9/w))/w",
        lambda u, w, P: 2 * (expit(18 * u / w) - expit(18 * (u - w) / w)) / w,
        lambda w, P: _around(w),
    ),
    "crests": Forcing(
        "exp((cos(2*pi*(t - s)/P) - 1)*(P/w)^2/20)/w",
        lambda u, w, P: np.exp(-((np.sin(np.pi * u / P) * P / w) ** 2) / 10) / w,
        lambda w, P: _repeated(_around(w), P),
    ),
    "threshold": Forcing(
        "(sin(2*pi*(t - s)/P) > cos(pi*w/P))/w",
        lambda u, w, P: (abs(u % P - P / 4) < w / 2) / w,
        lambda w, P: _repeated([P / 4 - w / 2, P / 4 + w / 2], P),
    ),
    "bolus": Forcing(
        "max(t - s, 0)*exp(-max(t - s, 0)/w)/w^2",
        lambda u, w, P: max(u, 0) * np.exp(-max(u, 0) / w) / w**2,
        lambda w, P: _around(w),
    ),
    "wave": Forcing("1 + cos(2*pi*(t - s)/P)", lambda u, w, P: 1 + np.cos(2 * np.pi * u / P), lambda w, P: []),
}


def flow(kind):
    """In the user's units, where a is ua times the amount in the first compartment, and so on."""
    amounts = {name.upper(): f"{name}/u{name}" for name in NAMES}
    rates = {
        "a": "ua*(dose*F - k1*A + k2*B)",
        "b": "ub*(k1*A - k2*B - uptake - k3*B*C)",
        "c": "uc*(uptake - k3*B*C - k4*C)",
        "d": "ud*(k3*B*C + k4*C - (k5 + cull*F)*D)",
    }
    return {"let": {**amounts, "F": FORCINGS[kind].formula, "uptake": "V*B/(K + B)"}, "flow": rates}


class System(NamedTuple):
    kind: str
    values: dict
    times: np.ndarray


def generate(kind, seed):
    """Every other system is stiff. The units span thirty decades, and the pulses may be a millionth of the length."""
    rng = np.random.default_rng([seed, list(FORCINGS).index(kind)])

    def decades(low, high):
        return float(10 ** rng.uniform(low, high))

    fastest = 7 if seed % 2 else 0.5
    values = {name: decades(-2, fastest) for name in ("k1", "k2", "k3", "k4")}
    values |= {"k5": decades(-2, 0), "V": decades(-1.5, 0.5), "K": decades(-5, 1)}
    values |= {"dose": decades(-1, 1), "cull": decades(-2, 0)}
    values |= {"s": rng.uniform(1, LENGTH - 5), "w": decades(-4.3, -0.5), "P": rng.uniform(5, 24)}
    values |= {f"u{name}": decades(-15, 15) for name in NAMES}
    values |= {f"{name}0": decades(-2, 1) * rng.integers(2) for name in NAMES}
    times = np.r_[0, np.sort(rng.uniform(0, LENGTH, rng.integers(2, 12))), LENGTH]
    return System(kind, values, times)


def _across(rates, state, first, last):
    """LSODA is the quicker by far, but it can fail to notice that a fresh start is stiff."""
    span, tolerances = last - first, {"rtol": 1e-11, "atol": 1e-19}
    with warnings.catch_warnings(action="error"), suppress(ODEintWarning):
        steps = {"h0": 1e-12 * span, "hmax": span / 20, "mxstep": 20_000}
        found = odeint(rates, state, [0, span], (first, last), tfirst=True, **tolerances, **steps)[-1]
        if np.isfinite(found).all():
            return found
    solved = solve_ivp(rates, (0, span), state, "Radau", args=(first, last), max_step=span / 20, **tolerances)
    assert solved.success
    return solved.y[:, -1]


def by_scipy(system):
    """The amounts, with axes (time, compartment)."""
    p, forcing = system.values, FORCINGS[system.kind]
    shape, times = (p["w"], p["P"]), system.times - p["s"]

    def rates(t, state, first, last):
        a, b, c, d = state
        drive = forcing.value(min(max(first + t, first + 1e-13), last - 1e-13), *shape)
        uptake, reaction = p["V"] * b / (p["K"] + abs(b)), p["k3"] * b * c
        return (
            p["dose"] * drive - p["k1"] * a + p["k2"] * b,
            p["k1"] * a - p["k2"] * b - uptake - reaction,
            uptake - reaction - p["k4"] * c,
            reaction + p["k4"] * c - (p["k5"] + p["cull"] * drive) * d,
        )

    stops = np.union1d(times, [stop for stop in forcing.stops(*shape) if times[0] < stop < times[-1]])
    states = [np.array([p[f"{name}0"] for name in NAMES])]
    for first, last in pairwise(stops):
        states.append(_across(rates, states[-1], first, last))
    return np.array(states)[np.searchsorted(stops, times)]
