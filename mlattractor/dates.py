"""Step dates on by months or by a fixed span, and write dates, times and spans."""

import numpy as np

from mlattractor.arrays import Array

INSTANT = "datetime64[us]"
DAY = np.timedelta64(1, "D")
HOUR = np.timedelta64(1, "h")
YEAR = 365.25  # days
_MONTHS_IN = {"year": 12, "month": 1}
_SECONDS_IN = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}


def in_months(span: np.timedelta64) -> bool:
    return np.datetime_data(span.dtype)[0] == "M"


def days_in(span: np.timedelta64) -> float:
    """A month counts as a twelfth of a year."""
    return float(span.astype(int)) * YEAR / 12 if in_months(span) else float(span / DAY)


def name_span(span: np.timedelta64, count: float) -> str:
    """So many of these spans in words, such as "day" or "3 months"."""
    amounts = {name: count * days_in(span) * _SECONDS_IN["day"] / size for name, size in _SECONDS_IN.items()}
    if in_months(span):
        amounts = {name: count * float(span.astype(int)) / size for name, size in _MONTHS_IN.items()} | amounts
    texts = {name: f"{amount:.6g}" for name, amount in amounts.items()}
    name = next((name for name, text in texts.items() if text.isdigit() and name != "second"), None)
    name = name or next((name for name, amount in amounts.items() if amount >= 1), "second")
    return name if texts[name] == "1" else f"{texts[name]} {name}s"


def month_ends(dates: Array) -> Array:
    """Whether each date is the last day of its month."""
    return (dates + DAY).astype("datetime64[M]") != dates.astype("datetime64[M]")


def advance(known: Array, rows: Array, step: np.timedelta64, counts: Array) -> Array:
    """The dates that lie `counts` steps after `known[rows]`. Steps of months keep to the day, or to the month's end."""
    origins = known[rows]
    if not in_months(step):
        return origins + step * counts
    days, months = origins.astype("datetime64[D]"), origins.astype("datetime64[M]")
    reached = months + step * counts
    last_days = (reached + np.timedelta64(1, "M")).astype("datetime64[D]") - DAY
    if month_ends(known).all():
        return last_days + (origins - days)
    return np.minimum(reached.astype("datetime64[D]") + (days - months), last_days) + (origins - days)


def steps_between(earlier: np.datetime64, later: np.datetime64, step: np.timedelta64) -> float:
    if in_months(step):
        return float((later.astype("datetime64[M]") - earlier.astype("datetime64[M]")) / step)
    return float((later - earlier) / step)


def write_time(time: float) -> str:
    """Every digit of a time, but for the last few of a fraction, which hold only the error of adding up steps."""
    return str(int(time)) if time % 1 == 0 else f"{time:.14g}"


def write_dates(dates: Array) -> list[str]:
    """ISO 8601 text, without the seconds or the clock if no date needs them."""
    for unit in ("D", "m", "s", "ms"):
        if (dates.astype(f"datetime64[{unit}]") == dates).all():
            return dates.astype(f"datetime64[{unit}]").astype(str).tolist()
    return dates.astype(str).tolist()
