"""Systems whose verdict on chaos is known, for the benchmarks of `--map unknown`.

TUNING is the tuning set of Rogers, Johnson & Munch (Nat. Ecol. Evol. 2022), from its equations. OTHERS played no part
in any choice. Each system's first coordinate is observed.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

TRANSIENT = 500
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class System:
    kind: str  # chaotic, regular or stochastic
    step: Callable | None = None  # (state, a standard normal) to the next state
    start: tuple = ((0.1, 0.9),)  # each coordinate's range
    noise: str = "A"
    direct: Callable | None = None  # (length, rng) to a series, where no map is iterated
    exponent: float | None = None  # where a closed form gives it


def logistic(r):
    return lambda s, e: (r * s[0] * (1 - s[0]),)


def ricker(r):
    return lambda s, e: (s[0] * math.exp(r * (1 - s[0])),)


def henon(a):
    return lambda s, e: (1 - a * s[0] ** 2 + s[1], 0.3 * s[0])


def ikeda(s, e):
    x, y = s
    t = 0.4 - 6 / (1 + x * x + y * y)
    return 1 + 0.9 * (x * math.cos(t) - y * math.sin(t)), 0.9 * (x * math.sin(t) + y * math.cos(t))


def forced_cubic(s, e):
    x, theta = s
    return -0.8 * math.cos(2 * math.pi * theta) - 1.5 * x + x**3, theta + GOLDEN


def poincare(s, e):
    c = math.cos(2 * math.pi * s[0])
    p = math.acos(min(1.0, (c + 1.13) / math.sqrt(1 + 1.13**2 + 2.26 * c))) / (2 * math.pi)
    return (((1 - p if s[0] > 0.5 else p) + 0.65) % 1,)


def predator_prey(tau):
    def step(s, e):
        x, y = s
        d = (1 + 0.1 * x) * (1 + 0.1 * y)
        return x + tau * x * (2 - x - 2 * y / d), y + tau * y * (1.85 * x / d - 2)

    return step


def parasitoids(r):
    def step(s, e):
        x, y, z = s
        u, v = 0.9 * abs(y) ** 0.3, 1.12 * abs(z) ** 0.6
        share = x * (1 - math.exp(-u - v)) / (u + v)
        return x * math.exp(r * (1 - x / 20) - u - v), share * u, share * v

    return step


def cyclic_ar(s, e):
    return 2 * math.cos(math.pi / 5) * math.exp(-0.02) * s[0] - math.exp(-0.04) * s[1] + e, s[0]


def coloured(power):
    """Noise whose amplitude goes as this power of the frequency."""

    def draw(n, rng):
        spectrum = np.fft.rfft(rng.standard_normal(n + TRANSIENT))
        return np.fft.irfft(spectrum * np.arange(1.0, len(spectrum) + 1) ** power)[-n:]

    return draw


def sine(n, rng):
    return np.sin(2 * np.pi * (np.arange(n) / 12 + rng.random()))


_SMALL, _UNIT, _PREY = (-0.1, 0.1), (0.0, 1.0), ((1.0, 2.0), (0.2, 0.6))
TUNING = {
    "logistic 3.9": System("chaotic", logistic(3.9)),
    "Ricker 3.4": System("chaotic", ricker(3.4)),
    "Ikeda": System("chaotic", ikeda, (_SMALL, _SMALL)),
    "forced cubic": System("chaotic", forced_cubic, (_UNIT, _UNIT)),
    "Poincaré": System("chaotic", poincare),
    "predator-prey 1.27": System("chaotic", predator_prey(1.27), _PREY, "B"),
    "parasitoids 3.4": System("chaotic", parasitoids(3.4), (_UNIT,) * 3, "B"),
    "logistic 3.828427": System("regular", logistic(3.828427)),
    "logistic 3.55": System("regular", logistic(3.55)),
    "Ricker 2.2": System("regular", ricker(2.2)),
    "Hénon 0.95": System("regular", henon(0.95), (_SMALL, _SMALL)),
    "predator-prey 1.1": System("regular", predator_prey(1.1), _PREY, "B"),
    "parasitoids 2.5": System("regular", parasitoids(2.5), (_UNIT,) * 3, "B"),
    "sine": System("regular", direct=sine, exponent=0.0),
    "AR(1)": System("stochastic", lambda s, e: (8 - 0.8 * s[0] + e,), exponent=math.log(0.8)),
    "AR(2)": System("stochastic", cyclic_ar, (_UNIT, _UNIT), exponent=-0.02),
    "random walk": System("stochastic", lambda s, e: (s[0] + e,), exponent=0.0),
    "walk with drift": System("stochastic", lambda s, e: (s[0] + 0.1 + e,), exponent=0.0),
    "white noise": System("stochastic", direct=coloured(0)),
    "red noise": System("stochastic", direct=coloured(-1)),
    "blue noise": System("stochastic", direct=coloured(0.5)),
}


def sampled(flow, interval, steps):
    """A flow seen at intervals, by the classical Runge-Kutta rule."""
    h = interval / steps

    def moved(s, slope, span):
        return [a + span * b for a, b in zip(s, slope, strict=True)]

    def step(s, e):
        for _ in range(steps):
            a = flow(*s)
            b = flow(*moved(s, a, h / 2))
            c = flow(*moved(s, b, h / 2))
            d = flow(*moved(s, c, h))
            s = moved(s, [p + 2 * q + 2 * r + t for p, q, r, t in zip(a, b, c, d, strict=True)], h / 6)
        return tuple(s)

    return step


def rossler(x, y, z):
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)


def brusselator(x, y):
    return 1 + x * x * y - 4 * x, 3 * x - x * x * y


def noisy_cycle(s, e):
    """A host and its parasitoid on a limit cycle, with process noise in the host."""
    host, parasitoid = s
    return host * math.exp(0.7 * (1 - host) - 4 * parasitoid + 0.1 * e), host * (1 - math.exp(-4 * parasitoid))


OTHERS = {
    "Rössler flow": System("chaotic", sampled(rossler, 1.0, 12), (_UNIT,) * 3),
    "Holmes cubic": System("chaotic", lambda s, e: (2.77 * s[0] - s[0] ** 3 - 0.2 * s[1], s[0]), (_SMALL, _SMALL)),
    "Hassell counts": System("chaotic", lambda s, e: (100 * s[0] / (1 + s[0]) ** 8,), noise="counts"),
    "Brusselator flow": System("regular", sampled(brusselator, 0.8, 16), (_UNIT, _UNIT), exponent=0.0),
    "noisy cycle": System("stochastic", noisy_cycle, ((0.2, 0.6), (0.05, 0.2))),
}
SYSTEMS = TUNING | OTHERS


def _orbit(system, n, rng):
    """The states after the transient, from the first random start that does not escape."""
    while True:
        state, states = tuple(rng.uniform(*ends) for ends in system.start), []
        kicks = rng.standard_normal(TRANSIENT + n).tolist()
        try:
            for kick in kicks:
                states.append(state)
                state = system.step(state, kick)
        except (OverflowError, ZeroDivisionError):
            continue
        if np.isfinite(state).all():
            return states[TRANSIENT:], kicks[TRANSIENT:]


def series(name, n, level, seed):
    """One noisy series. Every cell of the design has random numbers of its own."""
    system = SYSTEMS[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, round(100 * level), seed])
    x = system.direct(n, rng) if system.direct else np.array(_orbit(system, n, rng)[0])[:, 0]
    if system.kind == "stochastic" and level == 0.01:
        return x
    sd = x.std(ddof=1)
    if system.noise == "counts":  # Poisson, with as much variance on average as noise A; a tenth are missing
        counts = rng.poisson(x * x.mean() / (level * sd) ** 2)
        return np.where(rng.random(n) < 0.1, np.nan, counts)
    if system.noise == "B":
        return x * np.exp(level * sd * (0.15 + 0.65 * math.exp(-sd)) * rng.standard_normal(n))
    return x + level * sd * rng.standard_normal(n)


@cache
def true_exponent(name, length=20_000, nudge=1e-8):
    """The largest exponent, from two nearby orbits under the same noise. None for noise that no map makes."""
    system = SYSTEMS[name]
    if system.exponent is not None or system.step is None:
        return system.exponent
    states, kicks = _orbit(system, length + 1, np.random.default_rng(0))
    error, total = [nudge / math.sqrt(len(states[0]))] * len(states[0]), 0.0
    for state, following, kick in zip(states, states[1:], kicks, strict=False):
        moved = system.step(tuple(a + b for a, b in zip(state, error, strict=True)), kick)
        distance = math.dist(moved, following)
        total += math.log(distance / nudge)
        error = [(a - b) * nudge / distance for a, b in zip(moved, following, strict=True)]
    return total / length
