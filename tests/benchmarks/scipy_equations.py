"""The public differential equations, fitted as a user of SciPy would: `odeint`, BFGS, and `brentq` on each profile.

The stiff systems get `least_squares` in place of BFGS, which takes forty times as long on the first two of them.
Each search starts from a good guess, whereas ours is given only wide ranges.
"""

import numpy as np
import pandas as pd
from paths import DATA
from scipy.integrate import odeint
from scipy.optimize import brentq, least_squares, minimize
from scipy.special import gammaln

TOLERANCE = 1e-8
THRESHOLD = 1.92
BFGS = {"gtol": 1e-2, "eps": 1e-6}  # by default it would chase the integrator's error, and take ten times as long
LEAST_SQUARES = {"diff_step": 1e-5, "ftol": 1e-4}  # likewise


def normal_cost(errors, sd):
    return (0.5 * (errors / sd) ** 2 + np.log(sd * np.sqrt(2 * np.pi))).sum()


def influenza():
    counts = pd.read_csv(DATA / "school_flu.csv").iloc[:, -1].to_numpy()

    def rates(state, _, beta, gamma):
        s, i = state.tolist()
        return -beta * s * i / 763, beta * s * i / 763 - gamma * i

    def cost(beta, gamma, sd):
        mean = odeint(rates, [762, 1], np.arange(len(counts)), (beta, gamma), rtol=TOLERANCE)[:, 1]
        k = sd**-2
        ways = gammaln(counts + k) - gammaln(k) - gammaln(counts + 1)
        return -(ways - k * np.log1p(mean / k) + counts * np.log(mean / (mean + k))).sum()

    return cost, [2.0, 0.5, 0.3]


def hares_and_lynx():
    logs = np.log(pd.read_csv(DATA / "hare_lynx.csv")[["hare", "lynx"]].to_numpy())

    def rates(state, _, alpha, beta, gamma, delta):
        hares, lynx = state.tolist()
        return (alpha - beta * lynx) * hares, (-gamma + delta * hares) * lynx

    def cost(*values):
        states = odeint(rates, values[4:6], np.arange(len(logs)), values[:4], rtol=TOLERANCE)
        return normal_cost(logs - np.log(states), np.array(values[6:])) + logs.sum()

    return cost, [0.5, 0.03, 0.8, 0.025, 30, 5, 0.25, 0.25]


def theophylline(subjects):
    table = pd.read_csv(DATA / "theophylline.csv")
    series = [
        (rows["Dose"].iloc[0], rows["Time"].to_numpy(), rows["conc"].to_numpy())
        for _, rows in table[table["Subject"].isin(subjects)].groupby("Subject")
    ]

    def rates(state, _, ka, ke, cl):
        gut, blood = state.tolist()
        return -ka * gut, ka * ke * gut / cl - ke * blood

    def cost(ka, ke, cl, sd):
        return sum(
            normal_cost(seen - odeint(rates, [dose, 0], times, (ka, ke, cl), rtol=TOLERANCE)[:, 1], sd)
            for dose, times, seen in series
        )

    return cost, [1.5, 0.07, 0.03, 1.0]


SCRIPTS = {
    "influenza": influenza,
    "hares and lynx": hares_and_lynx,
    "theophylline, one subject": lambda: theophylline([1]),
    "theophylline, all twelve": lambda: theophylline(range(1, 13)),
}


def robertson(state, _, k1, k2, k3):
    a, b, c = state.tolist()
    return -k1 * a + k3 * b * c, k1 * a - k3 * b * c - k2 * b * b, k2 * b * b


def enzyme(state, _, kf, kr, kcat):
    substrate, bound, _ = state.tolist()
    binding = kf * substrate * (1 - bound) - kr * bound
    return -binding, binding - kcat * bound, kcat * bound


def hires(state, _, k1, k2, k3, kp):
    y1, y2, y3, y4, y5, y6, y7, y8 = state.tolist()
    binding = kp * y6 * y8
    return (
        -k1 * y1 + k2 * y2 + k3 * y3 + 0.0007,
        k1 * y1 - (k2 + k3) * y2,
        -(k1 + k3) * y3 + k2 * y4 + 0.035 * y5,
        k3 * y2 + k1 * y3 - (k2 + 0.69) * y4,
        -(k1 + 0.035) * y5 + k2 * (y6 + y7),
        -binding + 0.69 * y4 + k1 * y5 - k2 * y6 + 0.69 * y7,
        binding - 1.81 * y7,
        -binding + 1.81 * y7,
    )


def oregonator(state, _, s, q, w):
    x, y, z = state.tolist()
    return s * (y + x * (1 - q * x - y)), (z - (1 + x) * y) / s, w * (x - z)


def van_der_pol(state, _, mu, x0):
    x, v = state.tolist()
    return v, mu * (1 - x * x) * v - x


STIFF_RATES = {
    "Robertson": robertson,
    "enzyme": enzyme,
    "HIRES": hires,
    "Oregonator": oregonator,
    "van der Pol": van_der_pol,
}


def interval_ends(excess, best, covariance):
    """Where `excess(value, j)` is zero on each side of the best logarithms."""

    def end(j, side):
        near, far = best[j], best[j] + side * 3 * np.sqrt(covariance[j, j])
        while excess(far, j) < 0:
            near, far = far, 2 * far - best[j]
        return np.exp(brentq(excess, near, far, args=(j,), xtol=1e-3))

    with np.errstate(all="ignore"):
        return [(end(j, -1), end(j, 1)) for j in range(len(best))]


def fit_stiff_with_profiles(name, design, data):
    """The same as below, for data from one of the stiff designs. It starts from the truth, and has no interval for the
    noise's size."""
    model, times = design.model, np.r_[0, design.times]
    names, columns = [name for name in design.truth if name != "noise_sd"], list(model.map.seen)

    def errors(logs):
        values = tuple(np.exp(logs).tolist())
        first = [values[names.index(entry)] if isinstance(entry, str) else entry for entry in model.initial]
        seen = odeint(STIFF_RATES[name], first, times, values, rtol=TOLERANCE, atol=1e-12, mxstep=20_000)[1:, columns]
        return np.ravel(np.log(data / seen) if model.family.logarithmic else data - seen)

    best = least_squares(errors, np.log([design.truth[name] for name in names]), **LEAST_SQUARES)
    variance = 2 * best.cost / data.size
    covariance = variance * np.linalg.inv(best.jac.T @ best.jac)

    def excess(value, j):
        start = np.delete(best.x + covariance[j] / covariance[j, j] * (value - best.x[j]), j)
        held = least_squares(lambda rest: errors(np.insert(rest, j, value)), start, **LEAST_SQUARES)
        return data.size / 2 * np.log(held.cost / best.cost) - THRESHOLD

    cost = normal_cost(best.fun, np.sqrt(variance)) + (np.log(data).sum() if model.family.logarithmic else 0)
    return -cost, interval_ends(excess, best.x, covariance)


def fit_with_profiles(cost, guess):
    """The log-likelihood, and each parameter's interval. The search is over their logarithms."""
    best = minimize(lambda logs: cost(*np.exp(logs).tolist()), np.log(guess), method="BFGS", options=BFGS)

    def excess(value, j):
        start = np.delete(best.x + best.hess_inv[j] / best.hess_inv[j, j] * (value - best.x[j]), j)
        held = minimize(
            lambda rest: cost(*np.exp(np.insert(rest, j, value)).tolist()), start, method="BFGS", options=BFGS
        )
        return held.fun - best.fun - THRESHOLD

    return -best.fun, interval_ends(excess, best.x, best.hess_inv)
