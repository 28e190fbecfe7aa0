"""One experiment, written down in many ways, must give one fit and one forecast.

A population x is fed by a pulse that repeats, and y follows it. Both are measured.
"""

import math
import tempfile
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import mlattractor as mla
from mlattractor.inference import lyapunov

ROWS, ABSENT_ROW = 22, 9
AHEAD = np.arange(ROWS, ROWS + 6)
PERIOD, PULSE = 8, 2  # in rows
CULLS = np.array([5, 14, 24])  # the rows after which half of x is taken; from a flow, half a row later
LEAST_X = 4.5  # that can be measured, if x is censored
FIRST_DATE = pd.Timestamp("2021-03-01")


class Kind(NamedTuple):
    is_flow: bool
    has_process_noise: bool
    sites: tuple[str, ...]
    is_culled: bool = False
    has_synchrony: bool = False
    has_random_feed: bool = False
    has_two_noises: bool = False  # x then has combined noise, and is censored

    def __str__(self):
        noise = "noisy" if self.has_process_noise else "exact"
        extras = "".join(f", {name}" for name in self._field_defaults if getattr(self, name))
        return f"{noise} {'flow' if self.is_flow else 'map'}, {len(self.sites)} series{extras}"


@dataclass(frozen=True)
class Writing:
    """The default is the plainest."""

    unit_x: float = 1.0  # of the variable
    unit_y: float = 1.0
    unit_data: float = 1.0  # of the measurements of both
    step: float = 1.0  # the time between rows
    dated: bool = False
    shuffle: int = 0  # the seed of the rows' order, and so of the series', or 0 to leave them
    y_first: bool = False
    empty_rows: bool = False
    forcing_column: bool = False
    saved: bool = False


def is_fed(rows):
    return 1.0 * (np.asarray(rows) % PERIOD < PULSE)


@cache
def measurements(kind):
    """From a plain loop, which neither kind of model matches exactly."""
    rng, rows = np.random.default_rng(5), []
    for k, site in enumerate(kind.sites):
        state, feed = np.array([4.0, 2.0]), 2 * 1.3 ** (k * kind.has_random_feed)
        for row in range(ROWS):
            rows.append((site, row, *(state + rng.normal(0, [0.15, 0.1]))))
            x, y = state * [0.5 if kind.is_culled and row in CULLS else 1, 1]
            state = np.array([x - 0.3 * x * x / (2 + x) + feed * is_fed(row), y + 0.4 * (x - y)])
            state *= np.exp(0.08 * kind.has_process_noise * rng.normal(size=2))
    return pd.DataFrame(rows, columns=["site", "row", "x", "y"])


def as_times(rows, writing):
    times = np.asarray(rows) * writing.step
    return FIRST_DATE + pd.to_timedelta(times, "D") if writing.dated else times


def table(kind, writing):
    rows = measurements(kind).copy()
    rows.loc[rows.row == ABSENT_ROW, ["x", "y"]] = math.nan
    if writing.empty_rows and kind.is_flow:
        rows = pd.concat([rows, pd.DataFrame({"site": kind.sites[0], "row": [4.3]})], ignore_index=True)
    if not (writing.empty_rows or writing.forcing_column):
        rows = rows.dropna()
    written = {"time": as_times(rows.row, writing), "site": rows.site.to_numpy()}
    for name in "yx" if writing.y_first else "xy":
        written[name] = rows[name].to_numpy() * unit_of(name, writing)
    if kind.has_two_noises:
        least = LEAST_X * unit_of("x", writing)
        written["x"] = [f"<{least!r}" if value < least else repr(value) for value in written["x"].tolist()]
    if writing.forcing_column:
        written["fed"] = is_fed(rows.row)
    return (
        pd.DataFrame(written).sample(frac=1, random_state=writing.shuffle) if writing.shuffle else pd.DataFrame(written)
    )


def unit_of(name, writing):
    return writing.unit_data * (writing.unit_x if name == "x" else writing.unit_y)


def model(kind, writing):
    """`h` is the step, in the unit of `t`. A flow's rates are in that unit."""
    fed = "fed" if writing.forcing_column else f"(mod(t/h + 1e-9, {PERIOD}) < {PULSE})"
    if kind.is_flow:
        rules = {"x": f"-k*x*x/(2*ux + x) + D*{fed}", "y": "m*(x*uy/ux - y)"}
    else:
        rules = {"x": f"x - k*x*x/(2*ux + x) + D*{fed}", "y": "y + m*(x*uy/ux - y)"}
    first = {"x": "4*ux", "y": "2*uy"}
    names = "yx" if writing.y_first else "xy"
    culls = {"at": as_times(CULLS + 0.5 * kind.is_flow, writing), "set": {"x": "x/2"}}
    return mla.Model(
        {
            "flow" if kind.is_flow else "state": {name: rules[name] for name in names},
            "events": [culls] * kind.is_culled,
        },
        {"x": "combined", "y": "lognormal"} if kind.has_two_noises else "normal",
        process_noise="lognormal" if kind.has_process_noise else None,
        initial=[first[name] for name in names],
        covariates=["fed" if writing.forcing_column else "t"],
    )


class Answer(NamedTuple):
    """In the plainest units."""

    log_likelihood: float
    parameters: dict  # each name's estimate, and the ends of its interval
    forecast: np.ndarray  # (site, quantity, quantile, time)


def answer(kind, writing):
    rate = 1 / writing.step if kind.is_flow else 1.0
    units = {"k": rate, "m": rate, "D": rate * writing.unit_x, "process_sd": 1.0, "synchrony": 1.0, "random_sd.D": 1.0}
    units |= {f"noise_sd.{name}": unit_of(name, writing) for name in "xy"}
    fixed = {"ux": writing.unit_x, "uy": writing.unit_y, "scale": writing.unit_data}
    if kind.has_two_noises:
        units["noise_sd.y"], fixed["noise_cv"] = 1.0, 0.01
    reading = {"by": "site", "synchrony": kind.has_synchrony} if len(kind.sites) > 1 else {}
    if kind.has_random_feed:
        reading["random"] = {"D": "lognormal"}
    if not writing.forcing_column:
        fixed["h"] = 1.0 if writing.dated and not kind.is_flow else writing.step
        reading["covariate"] = {"t": "time"}
    data = table(kind, writing)
    search = {name: (0.01 * units[name], high * units[name]) for name, high in {"k": 1, "m": 1, "D": 10}.items()}
    with patch.multiple(lyapunov, _MOST_DRAWS=2, _FEWEST_DRAWS=2):  # their interval would take most of the time
        fit = mla.fit(model(kind, writing), data, search=search, fixed=fixed, jobs=1, **reading)
    result = fit
    if writing.saved:
        with tempfile.TemporaryDirectory() as folder:
            fit.save(Path(folder) / "fit.npz")
            result = mla.load(Path(folder) / "fit.npz")

    times = as_times(AHEAD, writing)
    future = pd.DataFrame({"time": times, "fed": is_fed(AHEAD)}) if writing.forcing_column else None
    found = result.forecast(times=times, future=future)
    members = [(found[site] if len(kind.sites) > 1 else found).members for site in kind.sites]
    members = np.array(members)[..., :: -1 if writing.y_first else 1] / [unit_of(name, writing) for name in "xy"]
    report = result.meta["report"] if writing.saved else fit.as_dict()
    jacobian = sum(
        pd.to_numeric(data[name], errors="coerce").count() * math.log(unit_of(name, writing)) for name in "xy"
    )
    return Answer(
        report["log_likelihood"] + jacobian,
        {name: np.r_[report["estimates"][name], report["intervals"][name]] / units[name] for name in fit.estimates},
        np.quantile(members, [0.1, 0.5, 0.9], axis=1),
    )


@cache
def plainest_answer(kind):
    return answer(kind, Writing())


KINDS = [Kind(*choice) for choice in product([False, True], [False, True], [("a",), ("a", "b")])]
KINDS += [Kind(True, False, ("a", "b", "c"), is_culled=True), Kind(False, True, ("a",), is_culled=True)]
KINDS += [Kind(False, True, ("a", "b"), has_synchrony=True), Kind(True, False, ("a", "b"), has_two_noises=True)]
KINDS += [Kind(False, False, ("a", "b", "c", "d"), has_random_feed=True)]
UNITS = st.sampled_from([1.0, 1e-9, 0.03, 1e6])
WRITINGS = st.builds(
    Writing,
    unit_x=UNITS,
    unit_y=UNITS,
    unit_data=UNITS,
    step=st.sampled_from([1.0, 2.0, 7.0, 30.0]),
    dated=st.booleans(),
    shuffle=st.integers(0, 99),
    y_first=st.booleans(),
    empty_rows=st.booleans(),
    forcing_column=st.booleans(),
    saved=st.booleans(),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the rows are out of order")
@pytest.mark.parametrize("kind", KINDS, ids=str)
@settings(derandomize=True, deadline=None, database=None, max_examples=2, phases=[Phase.explicit, Phase.generate])
@given(writing=WRITINGS.filter(lambda writing: writing != Writing()))
@example(writing=Writing(1e-9, 1e6, 0.03, 7.0, True, 1, True, True, True, True))
@example(writing=Writing(1e6, 0.03, 1e-9, 0.01, False, 2, False, True, False, True))
def test_the_fit_and_its_forecast_are_the_same(kind, writing):
    expected, found = plainest_answer(kind), answer(kind, writing)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.02)
    assert found.parameters.keys() == expected.parameters.keys()
    for name, (estimate, low, high) in expected.parameters.items():
        assert found.parameters[name] == pytest.approx([estimate, low, high], abs=0.03 * (high - low)), name
    low, _, high = expected.forecast
    assert (np.abs(found.forecast - expected.forecast) < 0.15 * (high - low)).all()  # the error of 2,000 members
