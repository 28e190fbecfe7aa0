"""Where orbits begin: at a given state, near the data, or at one of a fixed list of candidates."""

from dataclasses import replace

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.orbits.iteration import late_ranges
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.trial_states import NEARBY, SIZES, candidates, state_of
from mlattractor.models.parameter_array import ParameterArray

TRANSIENT = 400
_DEAD = 1e-30  # of its start; an orbit that stays below this has died out, or overshot into an underflow
_SAME_SPAN = 0.25  # two orbits are on one attractor if their extremes differ by less than this share of its span,
_SAME_POINT = 1e-6  # or, for a fixed point, of its size
_PROBED = 7  # series of a batch, whose first and last values are tried as starts


def with_data_starts(study: Study, series: Array) -> Study:
    """The same study, but one whose orbits may also start from its data, with axes (time, quantity)."""
    return study.with_programs(lambda one: _with_data_windows(one.program, series[one.rows]))


def _with_data_windows(program: Program, series: Array) -> Program:
    """A typical one, a low one and a high one, then up to three that the series passed through."""
    nonzero, memory = [np.sort(column[np.abs(column) > 0]) for column in series.T], program.map.memory
    if not all(len(column) for column in nonzero):
        return program
    levels = np.transpose([column[[len(column) // 2, 0, -1]] for column in nonzero])
    windows = list(np.repeat(levels[:, None], memory, axis=1))
    for end in (memory, len(series) // 2, len(series)):
        window = series[max(0, end - memory) : end]
        if len(window) == memory and not np.isnan(window).any():
            windows.append(window)
    return replace(program, data_windows=np.array(windows))


def settling_steps(program: Program, values: ParameterArray) -> int:
    """How long an orbit takes to reach its attractor. A finely sampled flow takes more steps than a map."""
    if not program.map.flow:
        return TRANSIENT

    return program.integration(values).settling


def _ranges(program: Program, values: ParameterArray, starts: Array) -> tuple[Array, Array]:
    """Where the orbit from each start ends up, as `late_ranges` gives it, and whether it lives on there."""
    steps = settling_steps(program, values)
    ranges = late_ranges(program.rules.step, program.first_rule_inputs(values), np.ascontiguousarray(starts), steps)
    return ranges, np.abs(ranges).max(axis=0) > _DEAD * np.abs(starts[0])


def _first_candidate(program: Program, values: ParameterArray) -> tuple[Array, Array] | None:
    """The first candidate whose orbit lives on, or else the first that does not escape, with its range."""
    usual = candidates(program.map.dimension)
    for tried in (usual[:, :1], usual):
        ranges, alive = _ranges(program, values, tried)
        if len(alive) > NEARBY:  # a remote start stands for remote units, and is no way to hunt for slender basins
            sizes = np.abs(ranges).max(axis=0)
            stray = (np.arange(len(alive)) >= NEARBY) & (sizes > min(map(abs, SIZES))) & (sizes < max(SIZES))
            ranges[:, stray], alive[stray] = np.nan, False
        if alive.any():
            return tried[:, alive.argmax()], ranges[:, alive.argmax()]
    bounded = ~np.isnan(ranges[0])
    return (tried[:, bounded.argmax()], ranges[:, bounded.argmax()]) if bounded.any() else None


def find_start(program: Program, values: ParameterArray) -> Array | None:
    """A state in the basin of the model's attractor, or None if every orbit escapes.

    It is the user's, if there is one. Otherwise it is a candidate, unless the data lead to an attractor nearer to
    themselves. Preferring the candidate lets all the series on one attractor share an orbit.
    """
    given = program.map.start or program.given_start(values)
    if given is not None:
        return np.array(given)
    candidate = _first_candidate(program, values)
    data_states = program.data_states(values)
    if data_states is not None:
        ranges, alive = _ranges(program, values, data_states)
        data_range = np.sort(data_states[0, 1:3])[:, None]
        if alive.any():
            best = np.where(alive, np.abs(ranges - data_range).sum(axis=0), np.inf).argmin()
            if candidate is None or _prefers(program, ranges[:, best], candidate[1], data_range[:, 0]):
                return data_states[:, best]
    return None if candidate is None else candidate[0]


def one_attractor(program: Program, values: ParameterArray, batch: Array) -> bool:
    """Whether all the series of a batch lead to the usual attractor, so that none needs a start of its own."""
    if program.map.start or program.known_start:
        return True
    spread = batch[:: max(1, len(batch) // _PROBED), [0, -1]].reshape(-1, program.observed)
    levels = np.r_[spread, [np.fmin.reduce(batch, axis=(0, 1)), np.fmax.reduce(batch, axis=(0, 1))]]
    windows = np.repeat(levels[:, None], program.map.memory, axis=1)
    ranges, alive = _ranges(program, values, state_of(program.map, values.in_state_units(windows)).T)
    usual = _first_candidate(program, values)
    if usual is None:
        return not alive.any()
    return bool(_same(ranges[:, alive], usual[1][:, None]).all())


def _same(own: Array, usual: Array) -> Array:
    """Whether two ranges, along the first axis, are those of one attractor."""
    return np.abs(own - usual).max(axis=0) <= _SAME_SPAN * (own[1] - own[0]) + _SAME_POINT * np.abs(own).max(axis=0)


def _prefers(program: Program, own: Array, usual: Array, data: Array) -> bool:
    """Whether the data's own attractor should replace the usual one. Each is given by its range."""
    if _same(own, usual):
        return False
    if np.abs(usual).max() < _DEAD * np.abs(own).max():
        return True
    return 0 in program.map.seen and bool(np.abs(own - data).sum() < np.abs(usual - data).sum())


def first_state_row(program: Program, series: Array) -> int:
    """The step at which a free start's first state is fixed: the end of the first run of observations that is long
    enough. A zero count, or a censored value, fixes nothing."""
    memory, own_rows = program.map.memory, program.schedule.own_rows
    is_usual = own_rows is None and program.pooled is None and program.family.plain and len(series) >= memory
    if is_usual and series[:memory].min() > (program.family.limit or 0.0):  # every evaluation asks
        return memory - 1
    rows = np.arange(len(series)) if own_rows is None else own_rows[own_rows < len(series)]
    fixing = np.asarray(program.family.is_two_sided(series).all(axis=1))[rows]
    runs = np.convolve(fixing, np.ones(memory, int), "valid") == memory
    if not runs.any():
        raise InputError(
            f"a free start needs {memory} successive complete observations, not zero, to fix a first state, and "
            f"these data have none. Leave out {terms.option('initial', 'free')}, or give the first state."
        )
    return int(rows[runs.argmax() + memory - 1])


def first_fixing_row(program: Program, last: int) -> int:
    """The first of the observations that fix a free start, given the last."""
    own_rows = program.schedule.own_rows
    if own_rows is None:
        return last + 1 - program.map.memory
    return int(own_rows[np.searchsorted(own_rows, last) + 1 - program.map.memory])


def condition_on_first(study: Study, series: Array, steps: object) -> Study:
    """The study whose likelihood takes the observations of each series' first steps as given."""
    if not isinstance(steps, int | np.integer) or steps < 0:
        raise InputError(f"{terms.option('given')} must be a whole number of steps, not {steps!r}.")
    if not steps:
        return study
    if study.synchrony or study.random:
        other = terms.option("synchrony" if study.synchrony else "random")
        raise InputError(f"{terms.option('given')} cannot go with {other}. Leave out one of them.")
    return study.with_programs(lambda one: _given_first(one.program, series[one.rows], int(steps)))


def _given_first(program: Program, series: Array, steps: int) -> Program:
    if np.isnan(series[steps:]).all():
        raise InputError(f"with the first {steps} steps given, a series has no observation left. Give fewer.")
    return (
        program
        if program.free_start and steps <= first_state_row(program, series) + 1
        else replace(program, given=steps)
    )


def conditioned_on(study: Study, series: Array) -> int:
    """How many time steps' observations the likelihood takes as given, in all."""
    return sum(_steps_given(one.program, series[one.rows]) for one in study.members)


def _steps_given(program: Program, series: Array) -> int:
    if program.free_start or program.given:
        return int((~np.isnan(series[: program.given or first_state_row(program, series) + 1])).any(axis=1).sum())
    starts_on_first_row = bool(program.known_start) and not program.schedule.lead
    is_met = program.family.noiseless or program.matches_first
    return int(starts_on_first_row and is_met and not np.isnan(series[0]).all())


def draw_free_start(program: Program, values: ParameterArray, series: Array, rng: np.random.Generator) -> Array:
    """A state at the opening of a series, drawn from what its observations so far say."""
    family, sd, last = program.family_at(values), values.noise_sd, first_state_row(program, series)
    times = slice(last + 1 - program.map.memory, last + 1)
    window, family = series[times], family.of_times(times)
    centres, widths = family.locate(family.read(window, sd), sd)
    clean = family.clean(centres + widths * rng.standard_normal(window.shape), sd)
    state = state_of(program.map, values.in_state_units(clean))
    if program.process and (window >= 0).all():  # noise must not carry a state to where it has no working coordinate
        state = np.where(np.isnan(program.process.inward(state)), -state, state)
    hidden = [j for j in range(program.map.undelayed) if j not in program.map.seen]
    if hidden and program.map.start:
        state[hidden] = np.array(program.map.start)[hidden]
    return state
