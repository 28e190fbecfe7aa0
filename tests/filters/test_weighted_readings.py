"""Every filter with repeats, standard errors and trials, against sums over the table's own rows."""

from functools import cache

import numpy as np
import pytest
from measured import KINDS, LOGS, along_trajectory, by_quadrature, log_density, made_up_table
from scipy import stats
from scipy.special import logsumexp

import mlattractor as mla

STEPS = np.arange(12.0)
UNEVEN = np.array([0.0, 0.3, 1.4, 1.5, 2.77, 3.0, 4.9, 5.31, 7.0, 7.6])
LEVEL, MEMORY, PROCESS_SD = np.log(0.3), 0.6, 0.2
GOMPERTZ = "0.3*(x/0.3)^c"
every_kind = pytest.mark.parametrize("kind", KINDS)


def log_likelihood(kind, table, spec, values, process=None, initial=None, **more):
    noise, reading, sizes = KINDS[kind]
    return -mla.cost("full", mla.Model(spec, noise, process, initial, **more), values | sizes, table, **reading)


def normal_weights(mean, sd):
    return stats.norm.pdf(LOGS, mean, sd) * (LOGS[1] - LOGS[0])


def gompertz_step(span):
    return LEVEL + MEMORY * (LOGS - LEVEL), PROCESS_SD


@every_kind
def test_one_trajectory_of_a_flow(kind):
    table = made_up_table(kind, UNEVEN)
    expected = along_trajectory(kind, table, UNEVEN, 0.3 + 0.4 * np.exp(-0.5 * (UNEVEN + 0.7)))
    found = log_likelihood(kind, table, {"flow": "k*(0.3 - x)"}, {"k": 0.5}, initial=[0.7], t0=-0.7)
    assert found == pytest.approx(expected, rel=1e-6)


@every_kind
def test_one_trajectory_of_a_map(kind):
    table = made_up_table(kind, STEPS)
    expected = along_trajectory(kind, table, STEPS, 0.3 * 2 ** (MEMORY**STEPS))
    assert log_likelihood(kind, table, GOMPERTZ, {"c": MEMORY}, initial=[0.6]) == pytest.approx(expected, abs=1e-6)


@every_kind
@pytest.mark.parametrize("start", ["stationary", "free", "before"])
@pytest.mark.parametrize("spec", [GOMPERTZ, GOMPERTZ + " + 0*x[-1]"], ids=["grid", "gaussian sum"])
def test_a_map_with_process_noise(kind, start, spec):
    table, more = made_up_table(kind, STEPS, seed=1), {}
    memory = 1 if spec == GOMPERTZ else 2
    first, given = normal_weights(LEVEL, PROCESS_SD / np.sqrt(1 - MEMORY**2)), 0
    if start == "before":
        first = normal_weights(LEVEL + MEMORY**2 * np.log(2), PROCESS_SD * np.sqrt(1 + MEMORY**2))
        more = {"initial": [0.6] * memory, "t0": -2}
    times = STEPS
    if start == "free":  # flat in the logarithm of the last state that it takes as given
        first, given, times, more = np.ones(len(LOGS)), 1, STEPS[memory - 1 :], {"initial": "free"}
        if KINDS[kind][0] == "normal":  # and these readings must bound it below
            table["y"][table["time"] < memory] += 0.3
            table.get("se", np.ones(len(table["y"])))[table["time"] < memory] = 0.1
    expected = by_quadrature(kind, table, times, first, gompertz_step)[given:].sum()
    found = log_likelihood(kind, table, spec, {"c": MEMORY, "process_sd": PROCESS_SD}, "lognormal", **more)
    assert found == pytest.approx(expected, abs=0.01 if memory == 1 else 0.05)


@every_kind
def test_a_diffusion(kind):
    def transition(span):
        kept = np.exp(-0.8 * span)
        return LEVEL + kept * (LOGS - LEVEL), 0.3 * np.sqrt((1 - kept**2) / 1.6)

    table = made_up_table(kind, UNEVEN, seed=2)
    expected = by_quadrature(kind, table, UNEVEN, normal_weights(LEVEL, 0.3 / np.sqrt(1.6)), transition).sum()
    found = log_likelihood(kind, table, {"flow": "-k*x*log(x/0.3)"}, {"k": 0.8, "process_sd": 0.3}, "lognormal")
    assert found == pytest.approx(expected, abs=0.05)


@every_kind
def test_a_free_start_with_no_process_noise(kind):
    """Its prior is flat in the state under added noise, and otherwise in its logarithm."""
    table = made_up_table(kind, STEPS, seed=3)
    firsts = np.linspace(-1, 2, 6_000) if KINDS[kind][0] == "normal" else np.geomspace(0.005, 3, 6_000)
    terms = [log_density(kind, table, t, 0.3 + 0.9**t * (firsts - 0.3)) for t in STEPS]
    expected = logsumexp(np.sum(terms, axis=0)) - logsumexp(terms[0])
    found = log_likelihood(kind, table, "0.3 + c*(x - 0.3)", {"c": 0.9}, initial="free")
    assert found == pytest.approx(expected, abs=0.02)


@cache
def stretches_of_orbit(b):
    """What is observed of many orbits of Henon's map, with axes (time, orbit)."""
    x, before, seen = np.random.default_rng(0).uniform(-0.3, 0.3, 50_000), 0.0, []
    for _ in range(60):
        x, before = 1 - (1.85 - 1.5 * b) * x**2 + b * before, x
        seen.append(0.4 + 0.2 * x)
    return np.array(seen[-6:])


@every_kind
@pytest.mark.parametrize("b", [0.0, 0.3], ids=["cells", "gaussians"])
def test_a_chaotic_map_on_its_attractor(kind, b):
    times, orbits = STEPS[:6], stretches_of_orbit(b)
    table = made_up_table(kind, times, seed=4, levels=orbits[:, 0])
    if "se" in table:
        table["se"] = 0.03 + table["se"] / 4
    terms = [log_density(kind, table, t, states) for t, states in zip(times, orbits, strict=True)]
    expected = logsumexp(np.sum(terms, axis=0)) - np.log(orbits.shape[1])
    spec = {"rule": "1 - 1.4*x^2 + 0.3*x[-1]" if b else "1 - 1.85*x^2", "observe": "0.4 + 0.2*x"}
    assert log_likelihood(kind, table, spec, {}) == pytest.approx(expected, abs=0.15)
