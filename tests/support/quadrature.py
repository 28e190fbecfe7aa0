"""The likelihood of a one-dimensional map with process noise, by brute force, and random cases to try it on."""

import numpy as np
from scipy.special import logsumexp
from twins import log_observation

import mlattractor as mla

COORDINATES = {"normal": (np.positive, np.positive), "lognormal": (np.log, np.exp), "sqrt": (np.sqrt, np.square)}
MAPS = {
    "ricker": (lambda x, a: x * np.exp(a * (1 - x)), "a", (0.2, 3.5)),
    "gompertz": (lambda x, a: x ** (1 - a), "a", (0.1, 1.7)),
    "beverton_holt": (lambda x, r: r * x / (1 + (r - 1) * x), "r", (1.2, 20)),
    "0.9 + 0.5*sin(a*x)": (lambda x, a: 0.9 + 0.5 * np.sin(a * x), "a", (1, 6)),
    "0.3 + a*abs(x - 1)": (lambda x, a: 0.3 + a * np.abs(x - 1), "a", (0.3, 0.9)),
}


class Quadrature:
    """Dense sums in logarithms, on a grid for each step. Each round lays the grids where the last one's smoothed
    density was, with every variance widened as far as the grids need, until they need no widening."""

    def __init__(self, model, f, values, series, points):
        self.model, self.values, self.series, self.points = model, values, series, points
        self.inward, self.outward = COORDINATES[model.process_noise]
        self.image = lambda z: self.inward(f(self.outward(z)))

    def fit(self, y, z):
        if np.isnan(y):
            return 0 * z
        mean = self.values.get("scale", 1) * self.outward(z)
        mean = np.maximum(mean, 1e-290) if self.model.family.logarithmic else mean
        return log_observation(self.model.noise, y, mean, self.values.get("noise_sd"), self.model.detection_limit)

    def kernel(self, source, target, temperature=1):
        sd, images = self.values["process_sd"], np.nan_to_num(self.image(source), nan=1e99).clip(-1e99, 1e99)[:, None]
        terms = -0.5 * ((target - images) / sd) ** 2 / temperature
        if self.model.process_noise == "sqrt":
            terms = np.logaddexp(terms, -0.5 * ((target + images) / sd) ** 2 / temperature)
        return terms - np.log(sd * np.sqrt(2 * np.pi))

    def passes(self, ends, points, temperature):
        known = self.model.known_start
        grids = [low + (high - low) * (np.arange(points) + 0.5) / points for low, high in ends]
        steps = [np.log((high - low) / points) for low, high in ends]
        if known:
            grids[0], steps[0] = self.inward(np.array(known)), 0.0
        gains = [self.fit(y, z) / temperature + h for y, z, h in zip(self.series, grids, steps, strict=True)]
        kernels = [self.kernel(a, b, temperature) for a, b in zip(grids[:-1], grids[1:], strict=True)]
        forward, backward = [gains[0]], [0 * gains[-1]]
        for kernel, gain in zip(kernels, gains[1:], strict=True):
            forward.append(log_sum(forward[-1][:, None] + kernel, 0) + gain)
        for kernel, gain in zip(kernels[::-1], gains[:0:-1], strict=True):
            backward.insert(0, log_sum(kernel + gain + backward[0], 1))
        return grids, [a + b for a, b in zip(forward, backward, strict=True)]

    def integral(self, span):
        ends = [span] * len(self.series)
        with np.errstate(all="ignore"):
            for temperature in 4.0 ** np.arange(14, -1, -1):
                grids, paths = self.passes(ends, self.points // 3, temperature)
                for t, (z, path) in enumerate(zip(grids, paths, strict=True)):
                    if len(z) > 1:
                        held, h = z[path > path.max() - 40], z[1] - z[0]
                        ends[t] = max(held[0] - 3 * h, span[0]), min(held[-1] + 3 * h, span[1])
            return [logsumexp(self.passes(ends, n, 1)[1][-1]) for n in (self.points * 2 // 3, self.points)]


def log_sum(terms, axis):
    peak = terms.max(axis, keepdims=True).clip(-1e300)
    return (np.log(np.exp((terms - peak).clip(-700)).sum(axis, keepdims=True)) + peak).squeeze(axis)


def brute_force(model, f, values, series, points=450):
    """The log-likelihood from a known or a free start, and how much it moves with a third fewer points."""
    top = max(np.nanmax(series) / values.get("scale", 1), 3) * 3 + 20 * values["process_sd"]
    top += 8 * values.get("noise_sd", 0) / values.get("scale", 1) * (model.noise == "normal")
    span = {"normal": (-top, top), "lognormal": (-60, 12), "sqrt": (0, top)}[model.process_noise]
    rough, fine = Quadrature(model, f, values, series, points).integral(span)
    given = Quadrature(model, f, values, series[:1], points).integral(span)[1] if model.free_start else 0
    return fine - given, abs(fine - rough)


def random_case(seed):
    """A model, its map, values, and a short series. Half the series come from other values, and some crash."""
    rng = np.random.default_rng([seed, 9])
    rule = list(MAPS)[rng.integers(len(MAPS))]
    f, name, span = MAPS[rule]
    noise, limited = [("normal", 0), ("lognormal", 0), ("lognormal", 1), ("poisson", 0), ("negbin", 0)][seed % 5]
    process = rng.choice(["lognormal", "lognormal", "sqrt", "normal"])
    process = "lognormal" if process == "normal" and rule in ("gompertz", "beverton_holt", "ricker") else str(process)
    scale = 10 ** rng.uniform(0, 7)

    def draw_values():
        values = {name: rng.uniform(*span), "process_sd": 10 ** rng.uniform(-2, 0.3), "scale": scale}
        size = 10 ** rng.uniform(-3, 0) * (scale if noise == "normal" else 1)
        return values if noise == "poisson" else values | {"noise_sd": size}

    values, limit, start = draw_values(), 0.5 * scale if limited else None, rng.uniform(0.3, 2)
    source = draw_values() if rng.random() < 0.5 else values
    inward, outward = COORDINATES[process]
    states = [start]
    for _ in range(7):
        state = outward(inward(f(states[-1], source[name])) + source["process_sd"] * rng.standard_normal())
        states.append(np.clip(state, 1e-12, 20))
    states = np.array(states)
    if rng.random() < 0.4:
        states[rng.integers(1, 8)] *= 10 ** rng.uniform(-8, -1)
    model = mla.Model(rule, noise, process, start, detection_limit=limit)
    series = model.family.draw(scale * states, source.get("noise_sd", 0), rng)
    if rng.random() < 0.4:
        series[rng.integers(1, 7)] = np.nan
    if rng.random() < 0.5 and series[0] > (7 * values["noise_sd"] if noise == "normal" else 0):
        model = mla.Model(rule, noise, process, "free", detection_limit=limit)
    return model, lambda x: f(x, values[name]), values, series


def stationary_case(seed):
    """The same, with the first state from the stationary law. One even grid must serve, so the noises are wider."""
    model, f, values, series = random_case(seed + 1_000)
    rng = np.random.default_rng([seed, 10])
    values["process_sd"] = rng.uniform(0.1, 0.6)
    if model.noise != "poisson":
        values["noise_sd"] = rng.uniform(0.05, 1) * (values["scale"] if model.noise == "normal" else 1)
    if model.family.whole:
        values["scale"] = 10 ** rng.uniform(0, 2)
    limit = model.detection_limit
    model = mla.Model(model.spec, model.noise, model.process_noise, detection_limit=limit)
    series = mla.simulate(model, values, 8, seed=seed)
    values["process_sd"] *= rng.uniform(0.7, 1)
    return model, f, values, series


def stationary_brute_force(model, f, values, series):
    """One even grid, on which the law is found by carrying a lump forward for up to 300 steps."""
    low, high = {"normal": (-4, 7), "lognormal": (-45, 5), "sqrt": (0, 6)}[model.process_noise]
    count = 3_000 if model.process_noise == "lognormal" else 1_000
    quadrature, h = Quadrature(model, f, values, series, count), (high - low) / count
    z = low + h * (np.arange(count) + 0.5)
    with np.errstate(all="ignore"):
        kernel = h * np.exp(quadrature.kernel(z, z).clip(-300))
        mass, total = np.exp(-((z - quadrature.inward(1.0)) ** 2)), 0.0
        for _ in range(300):
            before, mass = mass, mass / mass.sum() @ kernel
            if np.allclose(mass, before, rtol=1e-7, atol=0):
                break
        mass /= mass.sum()
        for y in series:
            mass = mass * np.exp(quadrature.fit(y, z))
            total += np.log(mass.sum())
            mass = mass / mass.sum() @ kernel
    return total
