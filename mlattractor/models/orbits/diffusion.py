"""Turn a model into one that takes a single step, and one kick of process noise, from each row to the next.

That is the only kind that the filters and the orbits know. It takes extra, unobserved rows to begin at t0, for
events between rows, and for a diffusion,

    dz = g(z) dt + process_sd dW,

where z is the working coordinate of the process noise, and g is the flow's rate of change in it.

Each interval of a diffusion is cut into pieces that are no longer than the flow's fastest time scale. Within a piece
of length h, the flow is interrupted by three kicks of variance w_i h process_sd^2, at the nodes and with the weights
w_i of Radau's quadrature rule. For a linear flow, the variance that builds up is an integral over the piece, which
that rule gives to fifth order.

The pieces also end wherever the forcing jumps or turns. If the flow is so fast that there would be too many, only
those just before each row are that short, and they double in length going back. A fast mode forgets all earlier kicks,
so it still has the right variance at the row.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import apply_rule_by_row
from mlattractor.kernels.trajectory.landmarks import find_pieces
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.adaptive import adaptive_flow
from mlattractor.models.dynamics.flows import rounded_for_steps
from mlattractor.models.orbits.starts import find_start
from mlattractor.models.orbits.trajectory import trajectory
from mlattractor.models.parameter_array import ParameterArray

_RADAU_NODES = np.array([0.0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])  # with the piece's beginning
_RADAU_WEIGHTS = np.array([(16 - math.sqrt(6)) / 36, (16 + math.sqrt(6)) / 36, 1 / 9])
_PIECE = 0.8  # of the fastest time scale; a linear flow's variance is then right to about 1 part in 10,000
_LOG_VARIANCE = 0.1  # that multiplied noise may add in one piece, since a wider kick feels the flow's curvature
_MOST_PIECES = 32  # in the usual time between rows, not counting the shorter ones before each
_MOST_INTEGRATION_STEPS = 20_000  # equal ones in that time; past this many the adaptive solver is the quicker
_APART = 1e-9  # of the time between two rows: stops that are nearer to each other count as one
_STATIONARY_STEP = 0.2  # of a piece; the step of the orbit that stands for the stationary law
_INTEGRATION_STEP = 0.4  # of a piece, at most
_PACE_SHARE = 0.4  # of the steps that one trajectory needs; a diffusion can do with a hundred times its error
_PROBED_ROWS = 50  # of the noise-free trajectory, along which the time scales are found,
_PROBES = 8  # at about this many points
_REMEMBERED = 128  # ways of cutting a series into steps
_DIFFERENCE = 1e-6  # of a coordinate's size, for the Jacobian


class Steps(NamedTuple):
    program: Program  # with a row for each step
    rows: Array  # which of those are the series' own

    def padded(self, series: Array) -> Array:
        """A series or a batch, with missing values on the extra rows. Its last axes are (time, quantity)."""
        n = series.shape[-2]
        if self.rows[n - 1] == n - 1:
            return series
        padded = np.full((*series.shape[:-2], self.rows[n - 1] + 1, series.shape[-1]), np.nan)
        padded[..., self.rows[:n], :] = series
        return padded


def single_steps(program: Program, values: ParameterArray, n: int, *, fineness: int = 1, run_in: bool = True) -> Steps:
    """For a series of n rows. A diffusion's pieces are `fineness` times shorter than usual.

    With `run_in`, a diffusion that starts from its stationary law gets two more rows before the first. The first is a
    short step and its kick, whose repetition gives that law. Half a step with no kick then removes the bias of always
    looking just after one.
    """
    if not (program.is_diffusion and values.is_stochastic):
        return Steps(program.extended, program.places(n))
    return _cut_into_steps(program, _rounded(values), _stops(program, values, n), n, fineness=fineness, run_in=run_in)


def _stops(program: Program, values: ParameterArray, n: int) -> tuple[tuple[int, float], ...]:
    """Where the forcing jumps or turns, as a row of the extended model and the time after it. A row with very many has
    none, since they average out."""
    if not program.has_landmarks:
        return ()
    extended, rows = program.extended, int(program.places(n)[-1]) + 1
    flow, inputs, stops = adaptive_flow(program.map, program.input_slopes), extended.inputs(values), []
    for row, span in enumerate(extended.schedule.spans_of(rows).tolist()):
        edges = [0.0, *find_pieces(flow, inputs[min(row, len(inputs) - 1)], span, 2 * _MOST_PIECES, 1)[:, 1].tolist()]
        stops += [(row, time) for before, time in pairwise(edges) if min(time - before, span - time) > _APART * span]
    return tuple(stops)


def _rounded(values: ParameterArray) -> ParameterArray:
    """Values that are near enough to choose the steps by. Neighbouring sets then share their steps, which is quicker
    and keeps the likelihood smooth. An offset has no scale of its own, and so is kept whole."""
    layout, rounded = values.layout, np.array(rounded_for_steps(values.array.tolist()))
    rounded[layout.offset], rounded[layout.noise_sds], rounded[layout.noise_cvs] = values.offset, 0.0, 0.0
    return ParameterArray(layout, rounded)


class _Lengths(NamedTuple):
    piece: float  # the longest
    last_piece: float  # the longest that may end at a row
    integration_step: float  # the longest


class _Pieces(NamedTuple):
    """Each array has an entry for each piece."""

    rows: Array  # the one that it follows
    starts: Array  # the time since that row
    lengths: Array


def _pieces(spans: Array, stops: tuple[tuple[int, float], ...], longest: _Lengths) -> _Pieces:
    """Of the time from each row to the next."""
    counts = np.ceil(spans / longest.piece - 1e-9).astype(int)
    rows, lengths = np.repeat(np.arange(len(spans)), counts), spans / counts
    starts = (np.arange(len(rows)) - np.searchsorted(rows, rows)) * lengths[rows]
    edges = [(rows, starts)]
    while len(too_long := np.flatnonzero(lengths > longest.last_piece * (1 + 1e-9))):
        lengths[too_long] /= 2
        edges.append((too_long, (spans - lengths)[too_long]))
    edges.append((np.array([row for row, _ in stops], int), np.array([time for _, time in stops])))
    rows, starts = (np.concatenate(parts) for parts in zip(*edges, strict=True))
    order = np.lexsort((starts, rows))
    rows, starts = rows[order], starts[order]
    ends = np.where(np.diff(rows, append=-1) == 0, np.roll(starts, -1), spans[rows])
    distinct = ends > starts
    return _Pieces(rows[distinct], starts[distinct], (ends - starts)[distinct])


def _radau_steps(pieces: _Pieces) -> tuple[Array, Array, Array, Array]:
    """For each step: the row that it follows, the time since that row, its length, and its kick's variance."""
    lengths = pieces.lengths[:, None]
    return (
        np.repeat(pieces.rows, len(_RADAU_WEIGHTS)),
        (pieces.starts[:, None] + lengths * _RADAU_NODES[:-1]).ravel(),
        (lengths * np.diff(_RADAU_NODES)).ravel(),
        (lengths * _RADAU_WEIGHTS).ravel(),
    )


def _run_in(short: float, longest: _Lengths) -> tuple[Array, Array]:
    """The length and the kick's variance of each step before the first row. A mode that is too fast for the short step
    gets its variance from one more piece."""
    steps, variances = np.array([short, short / 2]), np.array([short, 0.0])
    if longest.last_piece >= longest.piece:
        return steps, variances
    _, _, fine_steps, fine_variances = _radau_steps(_pieces(np.array([longest.piece]), (), longest))
    return np.r_[steps, fine_steps], np.r_[variances, fine_variances]


@lru_cache(maxsize=_REMEMBERED)
def _cut_into_steps(
    program: Program,
    values: ParameterArray,
    stops: tuple[tuple[int, float], ...],
    n: int,
    *,
    fineness: int,
    run_in: bool,
) -> Steps:
    extended, places = program.extended, program.places(n)
    schedule, rows = extended.schedule, int(places[-1]) + 1
    longest = _Lengths(*(length / fineness for length in _step_lengths(program, values, n)))
    source, offsets, steps, variances = _radau_steps(_pieces(schedule.spans_of(rows), stops, longest))
    firsts = np.searchsorted(source, np.arange(rows))
    keeps_events = offsets == 0
    short = _STATIONARY_STEP * min(longest.piece, schedule.dt)
    if run_in and not program.initial:
        early_steps, early_variances = _run_in(short, longest)
        count = len(early_steps)
        steps, variances = np.r_[early_steps, steps], np.r_[early_variances, variances]
        source, offsets = np.r_[np.zeros(count, int), source], np.r_[-np.cumsum(early_steps[::-1])[::-1], offsets]
        keeps_events, firsts = np.r_[np.arange(count) == 0, keeps_events], firsts + count
    cut = replace(
        schedule,
        dt=short,
        rows=len(source),
        spans=steps,
        own_rows=firsts if schedule.own_rows is None else firsts[schedule.own_rows],
        kick_scales=np.sqrt(variances),
        integration_step=longest.integration_step,
    )
    return Steps(extended.on_rows(cut, source, offsets, keeps_events), firsts[places])


def _step_lengths(program: Program, values: ParameterArray, n: int) -> _Lengths:
    assert program.process
    data_states = program.data_states(values) if program.map.sees_state else None
    if program.known_start:
        start: Array | None = program.first_state(values)
    elif data_states is not None:
        start = data_states[:, 0]
    else:
        start = find_start(program, values)
    probes, pace = [] if data_states is None else [data_states], 0.0
    if start is not None:
        found = trajectory(program, values, min(n, _PROBED_ROWS), first=start)
        probes += [start[:, None], found.states[:: max(1, len(found.states) // _PROBES)].T]
        pace = _PACE_SHARE * found.pace if found.solved else 0.0
    rate = _fastest_rate(program, values, np.hstack(probes)) / _PIECE if probes else 0.0
    if program.process.power == 0:
        rate = max(rate, float(values.process_sds.max()) ** 2 / _LOG_VARIANCE)
    rate = min(max(rate, 1 / program.schedule.spans_of(n).max()), 1 / (_APART * program.schedule.dt))
    pace = max(min(pace, _MOST_PIECES / _INTEGRATION_STEP / program.schedule.dt), rate / _INTEGRATION_STEP)
    if pace * program.schedule.dt > _MOST_INTEGRATION_STEPS:
        pace = 1 / program.schedule.dt  # the shortest pieces still pass in one step, and the rest fail soon
    return _Lengths(1 / min(rate, _MOST_PIECES / program.schedule.dt), 1 / rate, 1 / pace)


def _fastest_rate(program: Program, values: ParameterArray, states: Array) -> float:
    """The largest size of an eigenvalue of the flow's Jacobian, over states with axes (coordinate, state), and over
    the inputs of some rows: evenly spread ones, and those where each covariate is least and greatest."""
    states, inputs = states[:, np.isfinite(states).all(axis=0)].T, program.inputs(values)
    count, dimension = states.shape
    if not count:
        return 0.0
    spread = np.linspace(0, len(inputs) - 1, _PROBED_ROWS).astype(int)
    inputs = inputs[np.unique([*spread, *inputs.argmin(axis=0), *inputs.argmax(axis=0)])]
    sizes = np.abs(states).max(axis=0)
    changes = _DIFFERENCE * np.where(sizes > 0, sizes, 1.0)
    points = states[:, None] + np.vstack([np.zeros(dimension), np.diag(changes)])  # (state, change, coordinate)
    points = np.repeat(points.reshape(-1, dimension), len(inputs), axis=0)
    flow = adaptive_flow(program.map, program.input_slopes)
    rates = np.empty((len(points), dimension + flow.guards))
    apply_rule_by_row(flow.rates, points, inputs, rates)
    rates = rates[:, :dimension].reshape(count, dimension + 1, len(inputs), dimension).transpose(0, 2, 3, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        jacobians = (rates[..., 1:] - rates[..., :1]) / changes
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(2, 3))]
    return float(np.abs(np.linalg.eigvals(jacobians)).max(initial=0.0))
