"""Step dates on by months or by a fixed span, and write them as briefly as they allow."""

import numpy as np

from mlattractor.arrays import Array

INSTANT = "datetime64[us]"
DAY = np.timedelta64(1, "D")


def month_ends(dates: Array) -> Array:
    """Whether each date is the last day of its month."""
    return (dates + DAY).astype("datetime64[M]") != dates.astype("datetime64[M]")


def advance(known: Array, rows: Array, step: np.timedelta64, counts: Array) -> Array:
    """The dates that lie `counts` steps after `known[rows]`. Steps of months keep to the day, or to the month's end."""
    origins = known[rows]
    if np.datetime_data(step.dtype)[0] != "M":
        return origins + step * counts
    days, months = origins.astype("datetime64[D]"), origins.astype("datetime64[M]")
    reached = months + step * counts
    last_days = (reached + np.timedelta64(1, "M")).astype("datetime64[D]") - DAY
    if month_ends(known).all():
        return last_days + (origins - days)
    return np.minimum(reached.astype("datetime64[D]") + (days - months), last_days) + (origins - days)


def steps_between(earlier: np.datetime64, later: np.datetime64, step: np.timedelta64) -> float:
    if np.datetime_data(step.dtype)[0] == "M":
        return float((later.astype("datetime64[M]") - earlier.astype("datetime64[M]")) / step)
    return float((later - earlier) / step)


def write_dates(dates: Array) -> list[str]:
    """ISO 8601 text, without the seconds or the clock if no date needs them."""
    for unit in ("D", "m", "s", "ms"):
        if (dates.astype(f"datetime64[{unit}]") == dates).all():
            return dates.astype(f"datetime64[{unit}]").astype(str).tolist()
    return dates.astype(str).tolist()
