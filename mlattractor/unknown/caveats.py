"""What a series must be for a map to be learnt from it, and what to warn of afterwards."""

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.seasons.calendar import calendar_cycles
from mlattractor.seasons.detection import Season
from mlattractor.series import Series
from mlattractor.unknown.chaos import CHAOTIC, NOT_CHAOTIC, chaos_probabilities, departures
from mlattractor.unknown.embedding import FEWEST_ROWS, complete_rows
from mlattractor.unknown.posterior import MapPosterior

_FEWEST_VALUES = 15
_SHORT = 40  # values; below this, chaos is often missed
_MAGNITUDES = (1e-100, 1e100)  # beyond these, squares overflow or vanish
_DISAGREEMENT = 0.5  # between two chains' probabilities of chaos
_MANY_ZEROS = 0.1  # as a share of the values
_LISTED = 3


def check_learnable(values: Array) -> None:
    """Refuse a series from which no map can be learnt."""
    present = ~np.isnan(values)
    seen, named = values[present], terms.choose("--map", "Model(...)")
    limits.require("the series' length", len(values), limits.LEARNT_LENGTH, "Learn the map from a part of it.")
    if len(seen) < _FEWEST_VALUES:
        raise InputError(
            f"{len(seen)} values are too few to learn a map from. At least {_FEWEST_VALUES} are needed. "
            f"With fewer, name a map in {named}."
        )
    if (pairs := len(complete_rows(present, np.array([1])))) < FEWEST_ROWS:
        raise InputError(
            f"only {pairs} values directly follow another, and learning a map needs {FEWEST_ROWS}. "
            f"If the time step is too fine, give {terms.option('step')}. Otherwise name a map in {named}."
        )
    if seen.min() == seen.max():
        raise InputError(f"every value is {seen[0]:g}, so there is no map to learn. Check the column.")
    if not _MAGNITUDES[0] < np.abs(seen).max() < _MAGNITUDES[1]:
        raise InputError(f"values of size {np.abs(seen).max():.0e} are too extreme to compute with. Change their unit.")


def _season_caveats(posterior: MapPosterior, series: Series, found: Season) -> list[str]:
    """A cycle of the map's own and a season can look alike, and each gives its own exponent."""
    if found.doubtful_period and posterior.chaotic is not False:
        return [
            f"the series has a steady cycle of {found.doubtful_period:g} steps, which was taken to be the map's own. A "
            f"season can pass for chaos, so if it is one, give {terms.option('period', found.doubtful_period)}."
        ]
    if found.period and calendar_cycles(series) is None:
        return [
            f"with no dates to go by, the cycle of {found.period:.4g} steps was taken for a season, which lowers the "
            f"exponent. If the system makes that cycle itself, give {terms.option('period', 'none')}."
        ]
    return []


def caveats(posterior: MapPosterior, series: Series, season: Season | None) -> list[str]:
    """Whatever the user should know before quoting the verdict. `season` is what the search for one found, if there
    was a search."""
    seen = series.values[~np.isnan(series.values)]
    if not posterior.informative:
        return [
            f"the series has too little in it to learn from: {departures(seen, posterior.scale.unit)} of its "
            f"{len(seen)} values differ from {np.median(seen):g} by more than one unit of rounding. So there is no "
            "verdict on chaos, and the exponent should not be quoted. A longer series, or larger samples, would help."
        ]
    found = _season_caveats(posterior, series, season) if season else []
    if posterior.trending:
        found.append(
            "the series mostly rises or mostly falls, so it seldom returns to where it has been. Its exponent "
            "describes that passage, and cannot show chaos. If the trend has an outside cause, remove it first."
        )
    elif posterior.chaos_probability <= CHAOTIC < posterior.chaotic_share:
        found.append(
            "the learnt map stretches errors, but it predicts little better than a linear one. Lumpy or skewed noise "
            "can do that, so the probability of chaos is held down, and the exponent may be too high."
        )
    if len(seen) < _SHORT and not posterior.chaotic:
        found.append(f"with only {len(seen)} values, chaos is easily missed.")
    if posterior.mostly_one_value:
        usual = np.median(seen)
        found.append(f"{np.mean(seen == usual):.0%} of the values are {usual:g}, and say too little to rule out chaos.")
    elif posterior.chaotic and (zeros := np.mean(seen == 0)) > _MANY_ZEROS and posterior.scale.floor:
        found.append(
            f"{zeros:.0%} of the values are zero, and the states behind them are guesses that can pass for chaos, "
            f"above all in a seasonal series. Treat the verdict with care, and try another {terms.option('seed')}."
        )
    if len(outliers := np.flatnonzero(posterior.outliers)):
        places = ", ".join(series.place(step) for step in outliers[:_LISTED])
        if len(outliers) > _LISTED:
            places += f" and {len(outliers) - _LISTED} more"
        found.append(f"set aside as too far from the learnt map: {places}. Check for a slip in the data.")
    shares = chaos_probabilities(posterior.exponents, len(posterior.rows))
    if np.ptp(shares) > _DISAGREEMENT and shares.mean() > NOT_CHAOTIC:
        found.append(
            f"the sampler's chains disagree: from {shares.min():.0%} to {shares.max():.0%} of their draws are chaotic. "
            f"So the probability is rough. See whether another {terms.option('seed')} agrees."
        )
    return found
