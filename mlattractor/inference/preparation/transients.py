"""Whether data begin with a transient, such as growth or decline, and so are not on an attractor from the start."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.design.study import Study

_FEWEST = 8  # values; fewer cannot show where a series settles
_LEADING = 2  # first values whose distance is measured; one alone could be an outlier
_VERY_FAR = 4.5  # s.d. of the later values, by which those two must stand out if they do so alone
_FAR = 3.0  # the same, if the whole first quarter of the series lies outside the later values
_SHARE_OF_STUDY = 0.33  # of a study's series, which must begin so for the study to


def starts_off_attractor(study: Study, series: Array) -> bool:
    """Whether the data, with axes (time, quantity), plainly begin far from anywhere that they later are."""
    return bool(np.mean([_starts_far_off(series[one.rows]) for one in study.members]) > _SHARE_OF_STUDY)


def _starts_far_off(series: Array) -> bool:
    for column in series.T:
        values = column[~np.isnan(column)]
        if len(values) < _FEWEST:
            continue
        # Decline to a floor is plain in the logarithms, and growth to a plateau in the values themselves.
        if _first_values_stand_out(_logarithms_if_positive(values)):
            return True
        if values[0] < values[-1] and _first_values_stand_out(values):  # an early outbreak is not a decline
            return True
    return False


def _logarithms_if_positive(values: Array) -> Array:
    if values.min() < 0 or not values.any():
        return values
    return np.log(values + values[values > 0].min() / 2)


def _first_values_stand_out(values: Array) -> bool:
    """Whether the first values all lie well outside the later half: a few of them very far, or many less far."""
    later = values[len(values) // 2 :]
    distance = np.abs(values[:_LEADING] - later.mean()).min()
    for count, far in ((_LEADING, _VERY_FAR), (max(len(values) // 4, _FEWEST), _FAR)):
        first = values[:count]
        outside = first.min() > later.max() or first.max() < later.min()
        if outside and distance > far * later.std():
            return True
    return False
