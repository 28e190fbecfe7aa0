"""95% intervals for a rough likelihood, read from a weighted sample of it.

An interval spans every value at which the parameter's profile likelihood is within a threshold of its maximum. The
textbook threshold of 1.92 nats is too low, because the maximum is the tip of one narrow peak among many. So the
threshold is set where those values hold 95% of the likelihood's integral over the ranges. For a normal likelihood
that is 1.92 again. For any other, the interval holds the truth in at least 95% of series, on average over the ranges.

That suits a likelihood that is often high on a narrow peak at the truth. A composite likelihood has no such peak, and
the span would cover too often. Its interval is simply the central 95% of the integral.

Points have axes (point, coordinate).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mlattractor.arrays import Array
from mlattractor.inference.intervals.result import CURVE_POINTS
from mlattractor.inference.sampling.importance import Sample

_LEVEL = 0.95
_NEIGHBOURS = 0.02  # of the points, on each side; more brings the profile nearer the true one, and blurs its peaks
_SOFTNESS = 0.6  # nats; an end is averaged over thresholds up to this much higher, or a borderline peak makes it jump
_TAILS = (0.005, 0.045)  # a central interval's ends are averaged over tails of these sizes, for the same reason
_AVERAGED = 11  # thresholds or tails
_SLACK = 0.03  # of an interval's width; an end this near a face of the cube is put on it
_SHOWN = 6.0  # nats beyond the threshold, out to which a profile is drawn
_APART = 0.2  # of a range; a gap this wide among the plausible points parts two maxima


class SampledProfile(NamedTuple):
    """One coordinate's profile, at each of a sample's points in the order of that coordinate."""

    coordinates: Array
    depths: Array  # nats below the highest point
    weights: Array
    threshold: float

    @classmethod
    def of(cls, found: Sample, j: int) -> "SampledProfile":
        """The best of a point's neighbours along this coordinate stands for the best fit of the other coordinates."""
        order = np.argsort(found.points[:, j], kind="stable")
        depths = found.log_densities.max() - found.log_densities[order]
        if found.points.shape[1] > 1:
            reach = int(_NEIGHBOURS * len(depths))
            depths = sliding_window_view(np.pad(depths, reach, mode="reflect"), 2 * reach + 1).min(axis=1)
        ranked = np.argsort(depths, kind="stable")
        last = np.searchsorted(np.cumsum(found.weights[order][ranked])[:-1], _LEVEL)
        return cls(found.points[order, j], depths, found.weights[order], float(depths[ranked[last]]))

    def span(self) -> tuple[float, float]:
        """From the first value that is within the threshold to the last."""
        x = self.coordinates
        borders = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])  # of the stretch that each point stands for
        thresholds = self.threshold + np.linspace(0, _SOFTNESS, _AVERAGED)
        spans = [np.flatnonzero(self.depths <= threshold)[[0, -1]] + [0, 1] for threshold in thresholds]
        return _to_faces(*borders[np.array(spans)].mean(axis=0))

    def central(self) -> tuple[float, float]:
        """The middle 95% of the weight."""
        shares = np.cumsum(self.weights) - self.weights / 2
        tails = np.linspace(*_TAILS, _AVERAGED)
        return _to_faces(*np.interp([tails, 1 - tails], shares, self.coordinates).mean(axis=1))

    def curve(self) -> tuple[Array, Array]:
        """The highest point in each of some even stretches of the coordinate, with its depth."""
        first, last = np.flatnonzero(self.depths <= self.threshold + _SHOWN)[[0, -1]]
        x, depths = self.coordinates[first : last + 1], self.depths[first : last + 1]
        stretches = np.searchsorted(np.linspace(x[0], x[-1], CURVE_POINTS + 1)[1:-1], x)
        order = np.lexsort((depths, stretches))
        highest = order[np.unique(stretches[order], return_index=True)[1]]
        return x[highest], depths[highest]


def _to_faces(low: float, high: float) -> tuple[float, float]:
    """No point is drawn on a face of the cube, yet an interval must show that its range has cut it off."""
    slack = _SLACK * (high - low)
    return (0.0 if low < slack else low), (1.0 if high > 1 - slack else high)


def separate_maxima(found: Sample, best: Array, threshold: float) -> list[Array]:
    """The highest point of each group that a wide gap parts from the `best`, among those within the threshold."""
    order = np.argsort(-found.log_densities, kind="stable")
    within = order[found.log_densities[order] >= found.log_densities.max() - threshold]
    points = np.concatenate([best[None], found.points[within]])
    groups = []
    for column in points.T:
        ordered = np.sort(column)
        groups.append(np.searchsorted(ordered[1:][np.diff(ordered) > _APART], column, side="right"))
    highest = np.sort(np.unique(np.transpose(groups), axis=0, return_index=True)[1])
    return list(points[highest[1:]])
