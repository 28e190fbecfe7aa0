"""Choose the scale, the lags and the harmonics that the sampler starts from.

A delay embedding (Takens 1981) predicts a value from `dimension` earlier ones, `spacing` steps apart. Each candidate
is scored by the marginal likelihood, or *evidence*, of a Gaussian-process regression on the data as they stand, with
observation noise ignored. The scale's Jacobian is included, so that scores on different scales can be compared.

`values` has one axis, time, and NaN is missing. `driven` has axes (driver, time), as `Drivers.inputs` gives it. Here
the drivers act only linearly.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.unknown.delay_map import Basis
from mlattractor.kernels.unknown.delay_regression import DelayRegression, log_evidence, regress
from mlattractor.unknown.drivers import MOST_HARMONICS, Drivers
from mlattractor.unknown.scales import Scale

MOST_LAGS = 6
FEWEST_ROWS = 10
NEARLY_LINEAR = 0.001  # an amplitude that leaves only the map's linear part
CURVED = 1.0  # an amplitude that lets it bend freely
_SPACINGS = (*range(2, 13), 14, 16)  # between past values, tried after 1
_LONGEST_LAG = 0.2  # as a share of the series: its first values cannot be predicted
_LEAST_KEPT = 0.4  # of the rows of one lag, the least share that gaps may leave to several
_MOST_ROWS = 400  # enough to choose by, and keeps the choice's time from growing
_CENTRES = 32
_RELEVANCES = (0.35, 0.9, 2.2)  # tried for a smooth, a middling and a rough map
_PATIENCE = 2  # past values that may be added in vain before the search stops
_FIRST_SD = 0.4  # of the residuals, where its iteration starts
_LEAST_SD = 0.003
_SPACING_PENALTY = 3.0  # in log-evidence: the best of many spacings would otherwise win by chance
_SHIFT_PENALTY = 0.3  # for each value, on a scale with a fitted origin: a slight gain is not worth distorting the noise
_SHORT_LAGS = (2, 3)  # offered to the sampler whatever the spacing


class Embedding(NamedTuple):
    """One candidate, with the regression that suits it best."""

    score: float  # the evidence, in the data's units
    scale: Scale
    dimension: int
    spacing: int
    relevance: float
    residual_sd: float

    @property
    def lags(self) -> Array:
        return spaced_lags(self.dimension, self.spacing)


def spaced_lags(dimension: int, spacing: int) -> Array:
    """The last value, and earlier ones at equal spacing."""
    return 1 + spacing * np.arange(dimension)


def past_values(x: Array, rows: Array, lags: Array) -> Array:
    """With axes (lag, row)."""
    return x[rows - lags[:, None]]


def farthest_points(inputs: Array, count: int) -> Array:
    """The indices of `count` points, each the farthest from those before it."""
    chosen = [0]
    nearest = np.full(inputs.shape[1], np.inf)
    for _ in range(min(count, inputs.shape[1]) - 1):
        np.minimum(nearest, ((inputs - inputs[:, chosen[-1], None]) ** 2).sum(axis=0), out=nearest)
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)


def complete_rows(present: Array, lags: Array) -> Array:
    """The times at which the value and all its past values are present."""
    rows = np.arange(lags[-1], len(present))
    return rows[present[rows] & past_values(present, rows, lags).all(axis=0)]


def _has_enough_rows(present: Array, lags: Array) -> bool:
    """Whether the series is long and whole enough to learn a map of these lags."""
    if lags[-1] > _LONGEST_LAG * present.sum():
        return False
    return len(complete_rows(present, lags)) >= max(FEWEST_ROWS, _LEAST_KEPT * len(complete_rows(present, lags[:1])))


def _best_residual_sd(regression: DelayRegression, amplitude: float, sd: float) -> tuple[float, float]:
    """The evidence and residual s.d. after a few of MacKay's fixed-point steps from `sd`."""
    best = (-math.inf, sd)
    for _ in range(3):
        evidence, factor = log_evidence(regression, amplitude, sd)
        if evidence <= best[0]:
            break
        best = (evidence, sd)
        ratio = float(factor[-1, -1]) ** 2 / regression.rows
        if abs(ratio - 1) < 0.1:
            break
        sd = max(sd * ratio**0.6, _LEAST_SD)
    return best


def _embeddings(
    values: Array, driven: Array, scale: Scale, *, spacing: int, amplitude: float = CURVED
) -> Iterator[Embedding]:
    """Embeddings of one scale and spacing, with ever more past values until they stop helping."""
    present = ~np.isnan(values)
    z = scale.forward(values)
    count, log_slope = min(present.sum(), _MOST_ROWS), scale.log_slope(values[present]).mean()
    penalty = 0.0
    if spacing > 1:
        penalty += _SPACING_PENALTY
    if scale.origin:
        penalty += _SHIFT_PENALTY * count
    best, in_vain, sd = -math.inf, 0, _FIRST_SD
    for dimension in range(1 if spacing == 1 else 2, MOST_LAGS + 1):
        lags = spaced_lags(dimension, spacing)
        if in_vain == _PATIENCE or (dimension > 1 and not _has_enough_rows(present, lags)):
            return
        rows = complete_rows(present, lags)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)]
        pasts = past_values(z, rows, lags)
        centres = np.vstack([pasts, driven[:, rows]]).take(farthest_points(pasts, _CENTRES), axis=1)
        trials = []
        for relevance in _RELEVANCES:
            basis = Basis(lags, np.r_[np.full(dimension, relevance), np.zeros(len(driven))], centres, driven)
            trials.append((*_best_residual_sd(regress(basis, z, rows), amplitude, sd), relevance))
        evidence, sd, relevance = max(trials)
        # Longer lags leave fewer rows, so compare the evidence for each row.
        score = count * (evidence / len(rows) + log_slope) - penalty
        in_vain = 0 if score > best else in_vain + 1
        best = max(best, score)
        yield Embedding(score, scale, dimension, spacing, relevance, sd)


def _best(embeddings: Iterable[Embedding]) -> Embedding:
    return max(embeddings, key=lambda embedding: embedding.score)


def _best_consecutive(values: Array, driven: Array, scales: list[Scale]) -> Embedding:
    """On any of these scales, with a spacing of one."""
    return _best(_best(_embeddings(values, driven, scale, spacing=1)) for scale in scales)


def choose_embedding(values: Array, driven: Array, scales: list[Scale]) -> Embedding:
    """The best scale for consecutive past values, and then the best spacing on that scale."""
    tried = [_best_consecutive(values, driven, scales)]
    for spacing in _SPACINGS:
        tried += _embeddings(values, driven, tried[0].scale, spacing=spacing)
    return _best(tried)


def choose_harmonics(values: Array, drivers: Drivers, scales: list[Scale]) -> Drivers:
    """The same drivers, with the number of the season's harmonics that has most evidence."""
    if drivers.period is None:
        return drivers
    most = min(int(drivers.period // 2), MOST_HARMONICS)  # a higher harmonic would pass for a lower one
    choices = [replace(drivers, harmonics=count) for count in range(1, most + 1)]
    times = np.arange(len(values))
    return max(choices, key=lambda choice: _best_consecutive(values, choice.inputs(times), scales).score)


def candidate_lags(embedding: Embedding, present: Array) -> Array:
    """The lags that the sampler may switch on and off: the embedding's, the next one, and the shortest few."""
    lags = embedding.lags
    for lag in (*_SHORT_LAGS, lags[-1] + embedding.spacing):
        wider = np.union1d(lags, [lag])
        if _has_enough_rows(present, wider):
            lags = wider
    return lags


def nonlinear_evidence(values: Array, driven: Array, spacing: int) -> float:
    """The log of the Bayes factor for a curved map over a linear one, once the values are made normal by their ranks.

    A rough map can also turn normal noise into lumpy noise, and so seem chaotic while it predicts nothing. No change
    of scale moves this figure, so it does not fall for that.
    """
    present, scores = ~np.isnan(values), values.copy()
    shares = (values[present].argsort().argsort() + 0.5) / present.sum()
    scores[present] = [NormalDist().inv_cdf(share) for share in shares]

    def best_score(amplitude: float) -> float:
        tried: list[Embedding] = []
        for step in {1, spacing}:
            tried += _embeddings(scores, driven, Scale("raw"), spacing=step, amplitude=amplitude)
        return _best(tried).score

    return best_score(CURVED) - best_score(NEARLY_LINEAR)
