"""Is there a season in a series, and how long is it?

A season is a cycle that is forced from outside, so it keeps time with the calendar. A map can make a cycle of its own,
and that is not a season. `regression.py` gives the evidence that a period predicts what the series' past does not.

If the dates or times say how long a year is, only the calendar's periods are tried. Otherwise every period is, and a
cycle is called a season only if it is as long as a year or a day commonly is, or if it keeps to a whole number of steps
for many cycles. A map's own cycle seldom does either, unless it is short. Of any other steady cycle, the finding
is that the data cannot tell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.dates import YEAR
from mlattractor.seasons.calendar import CalendarCycle, calendar_cycles, harmonics
from mlattractor.seasons.regression import Autoregressions, autoregressions
from mlattractor.series import Series

# The evidence that a period needs, in nats. The more periods of a kind there are, the more each one needs.
_CALENDAR_EVIDENCE = 1.0
_COMMON_EVIDENCE = 2.5
_ANY_EVIDENCE = 6.0
_SAME_CYCLE = 2.0  # nats; a whole period must come this close to the best of all periods
_COMMON_PERIODS = (12.0, YEAR / 28, 24.0, 26.0, YEAR / 14, 52.0, YEAR / 7, 365.0, YEAR)
_SHORTEST = 4.5  # steps; the two-, three- and four-cycles of a map keep time as well as any season
_SHORTEST_UNDATED = 9.5  # and with no calendar to name the period, so do cycles of up to nine steps
# The fewest cycles that the data must span.
_CALENDAR_CYCLES = 2
_SCANNED_CYCLES = 2.5
_COMMON_CYCLES = 4  # over fewer, a population's own cycle of about ten years can pass for one of twelve steps
_WHOLE_CYCLES = 6  # fewer cannot tell a whole number of steps from a fraction
_SCANNED_ROWS = 1_200  # the search over all periods reads no more, since its cost grows as the square of their number
_OVERSAMPLING = 4  # frequencies tried for each one that the series' length can tell apart
_MOST_HARMONICS = 4  # each adds two parameters to a fit
_SAME_LENGTH = 0.4  # cycles; a length that drifts by less from a whole number of steps is taken for it
_BETTER_RECURRENCE = 3.0  # over the root of the number of values; about two standard errors of a difference


class Season(NamedTuple):
    """What `find_season` concludes."""

    period: float | None  # in steps; None unless a season was found
    finding: str  # in words, for the user
    doubtful_period: float | None = None  # of a steady cycle that may be a season, or may be the map's own


_TOO_SHORT = Season(None, "the series is too short to tell")


def find_season(series: Series) -> Season:
    """Look for a season, from the dates or times if their unit is known, and otherwise from the values."""
    cycles = calendar_cycles(series)
    if cycles is None:
        return _from_values(autoregressions(series, _SCANNED_ROWS))
    if not cycles:
        return Season(None, "none can show, as a step is longer than half a year")
    return _from_calendar(autoregressions(series), cycles)


def count_harmonics(series: Series, period: float) -> int:
    """The number of harmonics of this period for which there is most evidence. It is at least one."""
    fits = autoregressions(series)
    # A harmonic that lasts about two steps would pass for a lower one, unless it lasts exactly two.
    distinct = int(period / 2) if period % 2 == 0 else int((period - 0.5) / 2)
    most = max(1, min(_MOST_HARMONICS, distinct))
    return 1 + int(np.argmax([_evidence(fits, [period], count)[0] for count in range(1, most + 1)]))


def _evidence(fits: Sequence[Autoregressions], periods: Sequence[float] | Array, count: int = 1) -> Array:
    """Summed over the quantities and series, for each period."""
    total = np.zeros(len(periods))
    for fit in fits:
        total += fit.evidence(np.asarray(periods), count)
    return total


def _evidence_for_seasons(fits: Sequence[Autoregressions], periods: Sequence[float]) -> Array:
    """For each period, with as many harmonics as suit it, short of those that a map's own cycle could supply."""
    tried, best = np.array(periods), np.full(len(periods), -np.inf)
    most = np.clip(tried // _SHORTEST, 1, _MOST_HARMONICS)
    for count in range(1, int(most.max(initial=0)) + 1):
        allowed = most >= count
        best[allowed] = np.maximum(best[allowed], _evidence(fits, tried[allowed], count))
    return best


def _cannot_tell(period: float) -> Season:
    period = float(f"{period:.3g}")
    finding = (
        f"the data cannot tell. They have a steady cycle of {period:g} steps, which the map may make itself. "
        f"If you know that it is a season, give {terms.option('period', period)}"
    )
    return Season(None, finding, doubtful_period=period)


def _from_calendar(fits: Sequence[Autoregressions], cycles: Sequence[CalendarCycle]) -> Season:
    """The longest of the calendar's cycles that the values follow."""
    span = max((fit.span for fit in fits), default=0.0)
    spanned = [cycle for cycle in cycles if span >= _CALENDAR_CYCLES * cycle.period]
    if not spanned:
        return _TOO_SHORT
    for name, period in spanned:
        if _evidence_for_seasons(fits, [period])[0] < _CALENDAR_EVIDENCE:
            continue
        if period < _SHORTEST and not _is_quarterly_season(fits, period):
            return _cannot_tell(period)
        return Season(period, f"one {name}, which is {period:.4g} steps")
    finding = f"none was found that lasts a {' or a '.join(cycle.name for cycle in spanned)}"
    if len(spanned) < len(cycles):
        finding += ", and the series is too short to tell of a longer one"
    return Season(None, finding)


def _is_quarterly_season(fits: Sequence[Autoregressions], period: float) -> bool:
    """A map's four-cycle mostly alternates from one step to the next, and a season of four steps does not."""
    if round(period) != 4:
        return False
    yearly = sum(np.linalg.norm(fit.z @ harmonics(fit.steps, period, 1)) for fit in fits)
    alternating = sum(np.linalg.norm(fit.z @ harmonics(fit.steps, 2.0, 1)) for fit in fits)
    return bool(yearly > alternating)


def _from_values(fits: Sequence[Autoregressions]) -> Season:
    if not fits:
        return _TOO_SHORT
    span = max(fit.span for fit in fits)
    periods = 1 / np.arange(_SCANNED_CYCLES / span, 0.5, 1 / (_OVERSAMPLING * span))
    evidence = _evidence(fits, periods)
    strongest, most = float(periods[evidence.argmax()]), float(evidence.max())
    short_cycle = _evidence(fits, np.arange(np.ceil(_SHORTEST), _SHORTEST_UNDATED)).max()  # may pass for a harmonic

    needs = dict.fromkeys(np.arange(np.ceil(_SHORTEST_UNDATED), span // _WHOLE_CYCLES + 1).tolist(), _ANY_EVIDENCE)
    needs |= {period: _COMMON_EVIDENCE for period in _COMMON_PERIODS if span >= _COMMON_CYCLES * period}
    found = dict(zip(needs, _evidence_for_seasons(fits, list(needs)), strict=True))
    surplus = {period: nats - needs[period] for period, nats in found.items() if nats > short_cycle}
    if surplus:
        period = max(surplus, key=surplus.__getitem__)
        if surplus[period] > max(0.0, most - _ANY_EVIDENCE - _SAME_CYCLE):
            return Season(float(f"{period:.6g}"), f"{period:.4g} steps, judged from the values alone")
    if most > _ANY_EVIDENCE:
        return _cannot_tell(_fundamental(fits, strongest))
    return Season(None, "none was found in the values")


def _fundamental(fits: Sequence[Autoregressions], strongest: float) -> float:
    """The length of the cycle of which this wave is part: the shortest after which the series repeats as well as any.

    The strongest wave is often a harmonic, since the lags explain much of the fundamental. A harmonic that is shorter
    than two steps shows as its alias, whose frequency is 1 - f.
    """
    alias = 1 / (1 - 1 / strongest)
    lengths = np.sort(np.outer([strongest, alias], np.arange(1, _MOST_HARMONICS + 1)), axis=None)
    lengths = lengths[lengths >= strongest]
    counts = [len(fit.z) for fit in fits]
    recurrence = np.average([fit.recurrence(lengths) for fit in fits], axis=0, weights=counts)
    period = float(lengths[np.argmax(recurrence > recurrence.max() - _BETTER_RECURRENCE / np.sqrt(sum(counts)))])
    drift = max(fit.span for fit in fits) * abs(1 / period - 1 / round(period))  # in cycles, over the whole series
    return float(round(period)) if drift < _SAME_LENGTH else period
