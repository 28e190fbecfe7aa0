"""Choose the scale and the past values that the sampler starts from, by regression on the data as they stand."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.unknown.delay_map import Basis
from mlattractor.kernels.unknown.delay_regression import Regression, regress, solve
from mlattractor.unknown.scales import Scale

MOST_LAGS = 6
FEWEST_ROWS = 10
_SPACINGS = (*range(2, 13), 14, 16)  # between past values, tried after 1
_REACH = 0.2  # the longest lag, as a share of the series: its first values cannot be predicted
_KEPT = 0.4  # of the rows of one lag, the least share that gaps may leave to several
_MOST_ROWS = 400  # enough to choose by, and keeps the choice's time from growing
_CENTRES = 32
_RELEVANCES = (0.35, 0.9, 2.2)
_AMPLITUDE = 1.0
NEARLY_LINEAR = 0.001  # an amplitude
_PATIENCE = 2  # past values that may be added in vain before the search stops
_LEAST_SD = 0.003
_SPACING_PENALTY = 3.0  # in log-evidence: the best of many spacings would otherwise win by chance
_SHIFT_PENALTY = 0.3  # for each value, on a scale with a fitted origin: a slight gain is not worth distorting the noise
_SHORT_LAGS = (2, 3)


class Embedding(NamedTuple):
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
    """The map's inputs, with axes (lag, row)."""
    return x[rows - lags[:, None]]


def spread_out(inputs: Array, count: int) -> Array:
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


def affordable(present: Array, lags: Array) -> bool:
    """Whether the series is long and whole enough to learn a map of these lags."""
    if lags[-1] > _REACH * present.sum():
        return False
    return len(complete_rows(present, lags)) >= max(FEWEST_ROWS, _KEPT * len(complete_rows(present, lags[:1])))


def _best_residual_sd(regression: Regression, amplitude: float, sd: float) -> tuple[float, float]:
    """The evidence and residual s.d. after a few of MacKay's fixed-point steps from `sd`."""
    best = (-math.inf, sd)
    for _ in range(3):
        evidence, factor = solve(regression, amplitude, sd)
        if evidence <= best[0]:
            break
        best = (evidence, sd)
        ratio = float(factor[-1, -1]) ** 2 / regression.rows
        if abs(ratio - 1) < 0.1:
            break
        sd = max(sd * ratio**0.6, _LEAST_SD)
    return best


def _ladder(values: Array, scale: Scale, spacing: int, amplitude: float = _AMPLITUDE) -> Iterator[Embedding]:
    """Embeddings of one scale and spacing, with ever more past values until they stop helping."""
    present = ~np.isnan(values)
    z = scale.forward(values)
    count, log_slope = min(present.sum(), _MOST_ROWS), scale.log_slope(values[present]).mean()
    penalty = (_SPACING_PENALTY if spacing > 1 else 0.0) + (_SHIFT_PENALTY * count if scale.origin else 0.0)
    best, in_vain, sd = -math.inf, 0, 0.4
    for dimension in range(1 if spacing == 1 else 2, MOST_LAGS + 1):
        lags = spaced_lags(dimension, spacing)
        if in_vain == _PATIENCE or (dimension > 1 and not affordable(present, lags)):
            return
        rows = complete_rows(present, lags)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)]
        inputs = past_values(z, rows, lags)
        centres = inputs.take(spread_out(inputs, _CENTRES), axis=1)
        trials = []
        for relevance in _RELEVANCES:
            basis = Basis(lags, np.full(dimension, relevance), centres)
            trials.append((*_best_residual_sd(regress(basis, z, rows), amplitude, sd), relevance))
        evidence, sd, relevance = max(trials)
        # Longer lags leave fewer rows, so compare the evidence for each row.
        score = count * (evidence / len(rows) + log_slope) - penalty
        in_vain = 0 if score > best else in_vain + 1
        best = max(best, score)
        yield Embedding(score, scale, dimension, spacing, relevance, sd)


def lag_pool(embedding: Embedding, present: Array) -> Array:
    """The lags that the sampler may switch on and off: the embedding's, the next one, and the shortest few."""
    pool = embedding.lags
    for lag in (*_SHORT_LAGS, pool[-1] + embedding.spacing):
        if affordable(present, wider := np.union1d(pool, [lag])):
            pool = wider
    return pool


def choose_embedding(values: Array, scales: list[Scale]) -> Embedding:
    """The best scale for consecutive past values, and then the best spacing on that scale."""
    tried = [embedding for scale in scales for embedding in _ladder(values, scale, 1)]
    scale = max(tried, key=lambda embedding: embedding.score).scale
    tried += [embedding for spacing in _SPACINGS for embedding in _ladder(values, scale, spacing)]
    return max(tried, key=lambda embedding: embedding.score)


def nonlinear_evidence(values: Array, spacing: int) -> float:
    """The log of the factor by which a curved map beats a linear one, once the values are made normal by their ranks.

    A rough map can also turn normal noise into lumpy noise, and so seem chaotic while it predicts nothing. No change
    of scale moves this figure, so it does not fall for that.
    """
    present, scores = ~np.isnan(values), values.copy()
    shares = (values[present].argsort().argsort() + 0.5) / present.sum()
    scores[present] = [NormalDist().inv_cdf(share) for share in shares]

    def best(amplitude: float) -> float:
        return max(one.score for step in {1, spacing} for one in _ladder(scores, Scale("raw"), step, amplitude))

    return best(_AMPLITUDE) - best(NEARLY_LINEAR)
