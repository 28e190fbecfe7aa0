"""Turn a model into one that takes a single step, and one kick of process noise, from each row to the next.

That is the only kind that the filters and the orbits know. It takes extra, unobserved rows in two cases: to begin at
t0, and for a diffusion,

    dz = g(z) dt + process_sd dW,

where z is the working coordinate of the process noise, and g is the flow's rate of change in it.

Each interval of a diffusion is cut into pieces that are no longer than the flow's fastest time scale. Within a piece
of length h, the flow is interrupted by three kicks of variance w_i h process_sd^2, at the nodes and with the weights
w_i of Radau's quadrature rule. For a linear flow, the variance that builds up is an integral over the piece, which
that rule gives to fifth order.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.names import role
from mlattractor.models.orbits.starts import find_start
from mlattractor.models.orbits.trajectory import trajectory

_RADAU_NODES = np.array([0.0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])  # with the piece's beginning
_RADAU_WEIGHTS = np.array([(16 - math.sqrt(6)) / 36, (16 + math.sqrt(6)) / 36, 1 / 9])
_PIECE = 0.8  # of the fastest time scale; a linear flow's variance is then right to about 1 part in 10,000
_LOG_VARIANCE = 0.1  # that multiplied noise may add in one piece, since a wider kick feels the flow's curvature
_MOST_PIECES = 32  # in the usual time between rows; a flow that needs more is reported as unconverged
_STATIONARY_STEP = 0.2  # of a piece; the step of the orbit that stands for the stationary law
_INTEGRATION_STEP = 0.4  # of a piece, at most
_PACE_SHARE = 0.4  # of the steps that one trajectory needs; a diffusion can do with a hundred times its error
_PROBED_ROWS = 50  # of the noise-free trajectory, along which the time scales are found,
_PROBES = 8  # at about this many points
_DIGITS = 2  # of each parameter, that count when the steps are chosen
_REMEMBERED = 128  # ways of cutting a series into steps
_DIFFERENCE = 1e-6  # of a coordinate's size, for the Jacobian


class Steps(NamedTuple):
    model: BoundModel  # with a row for each step
    rows: Array  # which of those are the series' own

    def padded(self, series: Array) -> Array:
        """A series or a batch, with missing values on the extra rows. Its last axes are (time, quantity)."""
        n = series.shape[-2]
        if self.rows[n - 1] == n - 1:
            return series
        padded = np.full((*series.shape[:-2], self.rows[n - 1] + 1, series.shape[-1]), np.nan)
        padded[..., self.rows[:n], :] = series
        return padded


def single_steps(model: BoundModel, values: Values, n: int, *, fineness: int = 1, run_in: bool = True) -> Steps:
    """For a series of n rows. A diffusion's pieces are `fineness` times shorter than usual.

    With `run_in`, a diffusion that starts from its stationary law gets two more rows before the first. The first is a
    short step and its kick, whose repetition gives that law. Half a step with no kick then removes the bias of always
    looking just after one.
    """
    if not (model.is_diffusion and model.is_stochastic(values)):
        extended, lead = model.from_t0
        return Steps(extended, lead + np.arange(n))
    return _cut_into_steps(model, _rounded(values), n, fineness=fineness, run_in=run_in)


def _rounded(values: Values) -> tuple[tuple[str, float], ...]:
    """Values that are near enough to choose the steps by. Neighbouring sets then share their steps, which is quicker
    and keeps the likelihood smooth. An offset has no scale of its own, and so is kept whole."""
    return tuple(
        (name, value if role(name) == "offset" else float(f"{value:.{_DIGITS}g}"))
        for name, value in values.items()
        if role(name) != "noise_sd"
    )


@lru_cache(maxsize=_REMEMBERED)
def _cut_into_steps(
    model: BoundModel, values: tuple[tuple[str, float], ...], n: int, *, fineness: int, run_in: bool
) -> Steps:
    extended, lead = model.from_t0
    timeline, rows = extended.timeline, lead + n
    piece, integration_step = _step_lengths(model, dict(values), n)
    piece /= fineness
    spans = timeline.spans_of(rows)
    counts = np.ceil(spans / piece - 1e-9).astype(int)
    source = np.repeat(np.arange(rows), len(_RADAU_WEIGHTS) * counts)  # the row that each step follows
    firsts = np.searchsorted(source, np.arange(rows))
    pieces, nodes = np.divmod(np.arange(len(source)) - firsts[source], len(_RADAU_WEIGHTS))
    lengths = (spans / counts)[source]
    offsets = lengths * (pieces + _RADAU_NODES[nodes])
    steps, variances = lengths * np.diff(_RADAU_NODES)[nodes], lengths * _RADAU_WEIGHTS[nodes]
    resets = timeline.resets_of(rows)[source] & (offsets == 0)
    short = _STATIONARY_STEP * min(piece, timeline.dt)
    if run_in and not model.initial:
        steps, variances = np.r_[short, short / 2, steps], np.r_[short, 0.0, variances]
        source, offsets = np.r_[0, 0, source], np.r_[-1.5 * short, -short / 2, offsets]
        resets, firsts = np.r_[True, False, resets], firsts + 2
    cut = replace(
        timeline,
        dt=short,
        rows=len(source),
        spans=steps,
        resets=resets,
        own_rows=firsts if timeline.own_rows is None else firsts[timeline.own_rows],
        kick_scales=np.sqrt(variances),
        integration_step=integration_step / fineness,
    )
    return Steps(extended.on_rows(cut, source, offsets), firsts[lead:])


def _step_lengths(model: BoundModel, values: Values, n: int) -> tuple[float, float]:
    """The longest piece, and the longest step of the integrator."""
    assert model.process
    data_states = model.data_states(values) if model.map.sees_state else None
    if model.known_start:
        start: Array | None = model.first_state(values)
    elif data_states is not None:
        start = data_states[:, 0]
    else:
        start = find_start(model, values)
    probes, pace = [] if data_states is None else [data_states], 0.0
    if start is not None:
        found = trajectory(model, values, min(n, _PROBED_ROWS), first=start)
        probes += [start[:, None], found.states[:: max(1, len(found.states) // _PROBES)].T]
        pace = _PACE_SHARE * found.pace if found.solved else 0.0
    rate = _fastest_rate(model, values, np.hstack(probes)) / _PIECE if probes else 0.0
    if model.process.power == 0:
        rate = max(rate, float(model.process_sds(values).max()) ** 2 / _LOG_VARIANCE)
    longest = model.timeline.spans_of(n).max()
    rate = min(max(rate, 1 / longest), _MOST_PIECES / model.dt)
    pace = min(max(pace, rate / _INTEGRATION_STEP), _MOST_PIECES / _INTEGRATION_STEP / model.dt)
    return 1 / rate, 1 / pace


def _fastest_rate(model: BoundModel, values: Values, states: Array) -> float:
    """The largest size of an eigenvalue of the flow's Jacobian, over states with axes (coordinate, state)."""
    states = states[:, np.isfinite(states).all(axis=0)]
    dimension, count = states.shape
    if not count:
        return 0.0
    sizes = np.abs(states).max(axis=1)
    changes = _DIFFERENCE * np.where(sizes > 0, sizes, 1.0)
    points = states[:, None] + np.c_[np.zeros(dimension), np.diag(changes)][:, :, None]  # (coordinate, change, state)
    points = np.ascontiguousarray(points)
    rates = np.empty_like(points)
    apply_rule(model.rules.rates, points.reshape(dimension, -1), model.inputs(values)[0], rates.reshape(dimension, -1))
    with np.errstate(invalid="ignore", over="ignore"):
        jacobians = ((rates[:, 1:] - rates[:, :1]) / changes[:, None]).transpose(2, 0, 1)
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    return float(np.abs(np.linalg.eigvals(jacobians)).max(initial=0.0))
