"""Check whether the first count covers a much longer time than the others.

A variable under `reset` gathers from t0 to the first row. If t0 is the start of an outbreak, and the first report is of
one day like the rest, the model then expects far too much of that report.
"""

import numpy as np

from mlattractor import terms
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.models.design.study import parts

_LONG = 1.5  # times the longest of the next spans
_NEXT = 3  # spans, with which the first is compared


def long_first_span(fit: FitToCheck) -> float | None:
    """In usual steps, the time that the first count of some series covers, if that is long."""
    if not fit.study.map.reset:
        return None
    for _, rows, one, _ in parts(fit.study, fit.values):
        schedule = one.schedule
        if schedule.lead > _LONG * schedule.spans_of(_NEXT).max() and not np.isnan(fit.series[rows][0]).all():
            return schedule.lead / schedule.dt
    return None


def check(fit: FitToCheck) -> list[str]:
    """At most one warning."""
    steps = long_first_span(fit)
    if steps is None:
        return []
    return [
        f"the first count is taken to cover all the time since {terms.option('t0')}, which is {steps:.3g} times as "
        "long as a usual row covers. If it covers less, add a row with no value at the time when counting began."
    ]
