"""Round an estimate and its interval to the digits that mean something."""

from decimal import Decimal

_DIGITS = 2  # of the distance from an estimate to the nearer end of its interval
_AT_THE_END = 1e-3  # of the width; an estimate this near an end lies on a bound, and says nothing of its precision
_LONGEST = 9  # digits of a whole number that is written out


def rounded(estimate: float, low: float, high: float) -> list[Decimal]:
    """All three to one decimal place, for low < high. Where the sign is sure, none has under two digits."""
    arms = [arm for arm in (estimate - low, high - estimate) if arm > _AT_THE_END * (high - low)]
    place = _last_place(min(arms))
    numbers = []
    for value in (estimate, low, high):
        keeps_digits = value != 0 and not low < 0 < high
        numbers.append(_to_place(value, min(place, _last_place(value)) if keeps_digits else place))
    return numbers


def _last_place(value: float) -> int:
    """The power of ten of its last digit that counts."""
    return Decimal(f"{value:.{_DIGITS - 1}e}").adjusted() - _DIGITS + 1


def _to_place(value: float, place: int) -> Decimal:
    number = Decimal(round(Decimal(value).scaleb(-place))).scaleb(place)
    return Decimal(int(number)) if place > 0 and number.adjusted() < _LONGEST else number
