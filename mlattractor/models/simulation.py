"""Draw noisy series from a model."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.kernels.orbits.iteration import iterate
from mlattractor.models.design.effects import lacks_own_values, with_new_effects
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.diffusion import Steps, single_steps
from mlattractor.models.orbits.escapes import escape_error
from mlattractor.models.orbits.invariant_measure import (
    NO_KICKS,
    clean_observations,
    draw_kicks,
    dynamics,
    record_survivor,
    scatter,
)
from mlattractor.models.orbits.starts import draw_free_start, find_start, first_state_row, settling_steps
from mlattractor.models.orbits.synchrony import synchronous_paths
from mlattractor.models.orbits.trajectory import is_chaotic, trajectory
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import Role

_FINENESS = 2  # a diffusion is simulated in pieces this many times shorter than its likelihood uses
_TRANSIENT = 1_000
_PHASES = 240  # a series begins up to this many steps later, so that cycles and bands start in a random phase


def draw(
    study: Study, values: Values, n: int, streams: Sequence[np.random.Generator], like: Array | None = None
) -> Array:
    """One series from each stream, with axes (series, time, quantity). A series depends on its own stream alone.

    `like` is the series being fitted, if any. Under a free start, the draws keep the first observations on which
    its likelihood is conditioned, and go on from there.
    """
    if lacks_own_values(study, values):
        return np.concatenate([draw(study, with_new_effects(study, values, rng), n, [rng], like) for rng in streams])
    if study.synchrony and study.is_stochastic(values):
        paths = synchronous_paths(study, values, streams, like)
        drawn = np.empty(paths.shape)
        for _, rows, one, own in parts(study, values):
            drawn[:, rows] = _observe(one, own, paths[:, rows], streams)
            if study.free_start and like is not None:
                opening = slice(rows.start, rows.start + first_state_row(one, like[rows]) + 1)
                drawn[:, opening] = like[opening]
        return drawn
    return np.concatenate(
        [
            _draw_series(one, own, len(range(n)[rows]), streams, None if like is None else like[rows])
            for _, rows, one, own in parts(study, values)
        ],
        axis=1,
    )


def _draw_series(
    program: Program, values: ParameterArray, n: int, streams: Sequence[np.random.Generator], like: Array | None
) -> Array:
    if program.free_start and like is not None:
        last = first_state_row(program, like)
        x = np.stack([draw_free_start(program, values, like, rng) for rng in streams], axis=1)
        rest = program.from_step(last)
        paths = _paths_from(rest, values, x, streams, n - last)
        drawn = np.repeat(like[None], len(streams), axis=0)
        drawn[:, last + 1 :] = _observe(rest, values, paths, streams)[:, 1:]
        return drawn
    return _observe(program, values, _fresh_paths(program, values, n, streams), streams)


def draw_clean(study: Study, values: Values, n: int, rng: np.random.Generator) -> Iterator[Array]:
    """Each of a study's series, or a lone one of n rows, before its observation noise. Their axes are (time,
    quantity)."""
    together = synchronous_paths(study, values, [rng]) if study.synchrony and study.is_stochastic(values) else None
    for _, rows, one, own in parts(study, values):
        paths = _fresh_paths(one, own, len(range(n)[rows]), [rng]) if together is None else together[:, rows]
        yield clean_observations(one, own, np.array(list(paths)))[0]


def _fresh_paths(
    program: Program, values: ParameterArray, n: int, streams: Sequence[np.random.Generator]
) -> Iterable[Array]:
    """H at each of n rows, along an orbit for each stream that begins as the model says."""
    if program.map.flow and program.known_start and not values.is_stochastic:
        found = trajectory(program, values, n, patient=True)
        if not found.solved:
            raise escape_error(program, values)
        if not is_chaotic(program, values, found):  # or it must be integrated just as the attractor's filter does it
            return [_checked(found.seen)] * len(streams)
    if program.initial and (first := program.given_start(values)) is not None:
        x = np.repeat(np.array(first)[:, None], len(streams), axis=1)
        return _paths_from(program, values, x, streams, n)
    steps = single_steps(program, values, n, fineness=_FINENESS)
    return _stationary_paths(steps, values, streams)


def _paths_from(
    program: Program, values: ParameterArray, x: Array, streams: Sequence[np.random.Generator], n: int
) -> Array:
    """H at each of n rows, along orbits that leave the columns of x at t0. The axes are (series, time, quantity)."""
    stepped, rows = single_steps(program, values, n, fineness=_FINENESS, run_in=False)
    return _paths(stepped, values, x, streams, steps=rows[-1] + 1)[:, rows]


def _stationary_paths(steps: Steps, values: ParameterArray, streams: Sequence[np.random.Generator]) -> Iterable[Array]:
    """The same along orbits that begin in the stationary law."""
    program, rows = steps
    start = find_start(program, values.without(Role.SEASON))
    if start is None:
        raise escape_error(program, values)
    x = scatter(start, np.stack([rng.random(len(start)) for rng in streams], axis=1))
    delays = [int(rng.integers(_PHASES)) for rng in streams]
    transient, n = max(_TRANSIENT, settling_steps(program, values)), rows[-1] + 1
    if program.schedule.driven:
        held, unforced = program.before_series(), values.without(Role.SEASON)
        before = _paths(held, unforced, x, streams, transient=transient, steps=_PHASES, states=True)
        x = np.stack([path[k] for path, k in zip(before, delays, strict=True)], axis=1)
        if program.model.season:
            x = _paths(
                program.on(program.schedule.seasons_before(program.map, transient)),
                values,
                x,
                streams,
                steps=transient + 1,
                states=True,
            )[:, -1].T
        return _paths(program, values, x, streams, steps=n)[:, rows]
    paths = _paths(program, values, x, streams, transient=transient, steps=n + _PHASES)
    return [path[k : k + n] for path, k in zip(paths, delays, strict=True)]


def _checked(seen: Array) -> Array:
    if not np.isfinite(seen).all():
        raise InputError("`observe` is undefined (NaN) or infinite somewhere on the orbit. Check its formula.")
    return seen


def _paths(
    program: Program,
    values: ParameterArray,
    x: Array,
    streams: Sequence[np.random.Generator],
    *,
    steps: int,
    transient: int = 0,
    states: bool = False,
) -> Array:
    """H, or the states, along orbits from the columns of x, with axes (series, time, quantity). A noisy one that
    escapes is drawn again, so these are the orbits that last."""
    moving, kicks = dynamics(program, values, states=states), NO_KICKS
    if values.is_stochastic:
        kicks = np.stack([draw_kicks(program, values, rng, transient + steps) for rng in streams], axis=2)
    seen = np.empty((steps, len(x) if states else program.observed, len(streams)))
    if not iterate(moving, x.copy(), kicks, transient, seen):
        if not len(kicks):
            raise escape_error(program, values)
        for r, rng in enumerate(streams):
            alone = np.empty((*seen.shape[:2], 1))
            lasted = iterate(moving, x[:, r : r + 1].copy(), kicks[:, :, r : r + 1].copy(), transient, alone)
            more = partial(draw_kicks, program, values, rng)
            if not lasted and not record_survivor(moving, x[:, r], transient, more, alone[:, :, 0]):
                raise escape_error(program, values)
            seen[:, :, r] = alone[:, :, 0]
    return _checked(seen).transpose(2, 0, 1)


def _observe(
    program: Program, values: ParameterArray, paths: Iterable[Array], streams: Sequence[np.random.Generator]
) -> Array:
    clean, sd = clean_observations(program, values, np.array(list(paths))), values.noise_sd
    return np.stack([program.noise_at(values).draw(one, sd, rng) for one, rng in zip(clean, streams, strict=True)])
