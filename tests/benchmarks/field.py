"""Real series: every one of the 172 field series must get an estimate under the Ricker map with process noise."""

from functools import cache

import numpy as np
from paths import DATA

import mlattractor as mla
from mlattractor.models.observation_noise import suitable_noise
from tests.benchmarks.rows import rows

GPDD = DATA / "gpdd_172.csv"


@cache
def field_series():
    """Each series' values by its number, with NaN for a gap."""
    table = np.genfromtxt(GPDD, delimiter=",", skip_header=1)
    found = {}
    for number in np.unique(table[:, 0]):
        _, steps, values = table[table[:, 0] == number].T
        if len(np.unique(steps)) < len(steps):  # one monthly series has its years for steps
            steps = np.arange(len(steps))
        found[int(number)] = np.full(int(np.ptp(steps)) + 1, np.nan)
        found[int(number)][(steps - steps.min()).astype(int)] = values
    return found


def _estimate(number):
    series = field_series()[number]
    family = suitable_noise(series)
    model = mla.Model("ricker", family.name, "lognormal", detection_limit=family.limit)
    try:
        result = mla.fit(model, series, search=["scale"], intervals=False, jobs=1)
    except mla.InputError:
        return {"estimated": False, "doubted": False}
    return {"estimated": bool(np.isfinite(result.log_likelihood)), "doubted": result.aic is None}


def measure():
    if not GPDD.exists():
        return
    found = rows("field", _estimate, list(field_series()))
    yield "Field series with a Ricker estimate", f"{sum(row['estimated'] for row in found)} of {len(found)}", "all"
    yield "Of those, with a warning that the value is in doubt", str(sum(row["doubted"] for row in found)), ""
    yield "Median CPU time", f"{np.median([row['seconds'] for row in found]):.2f} s", ""
