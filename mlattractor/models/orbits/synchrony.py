"""A study whose series share their good and bad times, as one state that holds all of theirs.

At each time, the process noises of a variable in any two series have the correlation `synchrony`. Each series by itself
follows the model just as it would with none, so only the likelihood and simulations need them together.

The *joint rows* are the steps of the common clock, from the first of any series to the last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.kernels.common import side_by_side
from mlattractor.kernels.common.state_space import System
from mlattractor.kernels.orbits.iteration import iterate
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.compiler import Rules
from mlattractor.models.orbits.diffusion import Steps, single_steps
from mlattractor.models.orbits.escapes import escape_error
from mlattractor.models.orbits.invariant_measure import LANES
from mlattractor.models.orbits.starts import draw_free_start, find_start, first_state_row, settling_steps
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import Role
from mlattractor.models.process_noise import equal_correlations, symmetric_root
from mlattractor.randomness import fixed_rng

_TRIES = 50  # of a simulation in which some series escapes
_TRANSIENT = 1_000


class Member(NamedTuple):
    """One series of the study."""

    steps: Steps
    values: ParameterArray
    rows: slice  # of the study's array
    first: int  # the joint row of its first step

    @property
    def stop(self) -> int:
        return self.first + int(self.steps.rows[-1]) + 1


class Together:
    """The study's series on their common clock, under one set of values."""

    def __init__(self, study: Study, values: Sequence[ParameterArray]) -> None:
        assert study.row_times is not None
        self.program = study.members[0].program  # for what all the series share
        members = []
        for (_, rows, one), own in zip(study.members, values, strict=True):
            steps = single_steps(one, own, rows.stop - rows.start)
            members.append(Member(steps, own, rows, round(study.row_times[rows.start]) - int(steps.rows[0])))
        earliest = min(member.first for member in members)
        self.members = [member._replace(first=member.first - earliest) for member in members]
        self.length = max(member.stop for member in self.members)
        among_series = equal_correlations(len(members), values[0]["synchrony"])
        self.correlations = np.kron(among_series, self.program.process_correlations(values[0]))
        self.process_sds = np.concatenate([member.values.process_sds for member in members])

    def on_joint_rows(self, member: Member, table: Array) -> Array:
        """A table with a row for each of a member's steps, or one for all. Before and after those it is held."""
        return table.take(np.arange(-member.first, self.length - member.first), axis=0, mode="clip")

    def parameters(self, rules: Rules, schedules: Sequence[Array], starts: Sequence[int]) -> Array:
        """What the joint rules read. Each series moves from its row in `starts` to its last."""
        rows, described = np.arange(self.length), self.program.map
        head = np.empty((self.length, side_by_side.HEAD))
        head[:, [side_by_side.STEP, side_by_side.OBSERVE]] = rules.step, rules.observe
        head[:, side_by_side.SERIES], head[:, side_by_side.BLOCK] = len(self.members), 1 + schedules[0].shape[1]
        head[:, [side_by_side.DIMENSION, side_by_side.QUANTITIES]] = described.dimension, self.program.observed
        columns = [head]
        for member, schedule, start in zip(self.members, schedules, starts, strict=True):
            columns += [((start <= rows) & (rows < member.stop - 1))[:, None], self.on_joint_rows(member, schedule)]
        return np.hstack(columns)

    def dynamics(self, starts: Sequence[int]) -> System:
        """They record the observation function."""
        assert self.program.process
        schedules = [member.steps.program.rule_inputs(member.values) for member in self.members]
        step, observe = (rule.address for rule in side_by_side.joint_rules())
        p = self.parameters(self.program.rules, schedules, starts)
        return System(step, observe, p, len(self.process_sds), self.program.process.power, self.process_sds, np.ones(1))

    def kicks(self, rng: np.random.Generator, steps: int, lanes: int = 1) -> Array:
        return symmetric_root(self.correlations) @ rng.standard_normal((steps, len(self.correlations), lanes))

    def in_the_basin(self) -> Array | None:
        """A joint state from which the series settle. None if one of them has no attractor."""
        starts = [find_start(one.steps.program, one.values.without(Role.SEASON)) for one in self.members]
        found = [start for start in starts if start is not None]
        return np.concatenate(found) if len(found) == len(starts) else None

    def settle(self, x: Array, kicks: Array) -> bool:
        """Advance joint states in place, by one step fewer than there are kicks, with each series' inputs held at
        their first. False if one escapes."""
        moving = self.dynamics([0] * len(self.members))
        unused = np.empty((1, len(self.members) * self.program.observed, x.shape[1]))
        return bool(iterate(moving._replace(parameters=moving.parameters[:1]), x, kicks, len(kicks) - 1, unused))

    def stationary_orbit(self, length: int) -> Array | None:
        """So many joint states, with axes (time, coordinate, lane). The random numbers are the same on every call."""
        start, first = self.in_the_basin(), self.members[0]
        if start is None:
            return None
        moving, transient = self.dynamics([0] * len(self.members)), settling_steps(first.steps.program, first.values)
        recording = moving.parameters[:1].copy()
        recording[:, [side_by_side.OBSERVE, side_by_side.QUANTITIES]] = (
            self.program.rules.identity,
            self.program.map.dimension,
        )
        states = np.empty((length // LANES, len(start), LANES))
        x, kicks = np.repeat(start[:, None], LANES, axis=1), self.kicks(fixed_rng(2), transient + len(states), LANES)
        return states if iterate(moving._replace(parameters=recording), x, kicks, transient, states) else None


def _first_states(together: Together, rng: np.random.Generator, like: Array | None) -> tuple[list[int], Array | None]:
    """The joint row at which each series sets out, and the joint state that holds their first ones."""
    starts, states = [], []
    for member in together.members:
        program, padded = member.steps.program, None if like is None else member.steps.padded(like[member.rows])
        if program.free_start and padded is not None:
            starts.append(member.first + first_state_row(program, padded))
            states.append(draw_free_start(program, member.values, padded, rng))
        elif program.initial and (given := program.given_start(member.values)) is not None:
            starts.append(member.first)
            states.append(np.array(given))
    if states:
        return starts, np.concatenate(states)[:, None]
    start = together.in_the_basin()
    x = None if start is None else start[:, None].copy()
    if x is None or not together.settle(x, together.kicks(rng, _TRANSIENT)):
        x = None
    return [0] * len(together.members), x


def _one_study(together: Together, rng: np.random.Generator, like: Array | None) -> Array | None:
    starts, first = _first_states(together, rng, like)
    if first is None:
        return None
    moving, x = together.dynamics(starts), first.copy()
    seen = np.empty((together.length, len(starts) * together.program.observed, 1))
    entry_rows = np.repeat(starts, together.program.map.dimension)
    edges = np.unique([0, *starts]).tolist()
    for begin, end in zip(edges, [*edges[1:], together.length - 1], strict=True):
        x[entry_rows == begin] = first[entry_rows == begin]
        rows = slice(begin, end + 1)
        if not iterate(
            moving._replace(parameters=moving.parameters[rows]), x, together.kicks(rng, end + 1 - begin), 0, seen[rows]
        ):
            return None
    by_series = seen.reshape(together.length, len(starts), -1)
    return np.concatenate([by_series[one.first + one.steps.rows, k] for k, one in enumerate(together.members)])


def synchronous_paths(
    study: Study, values: Values, streams: Sequence[np.random.Generator], like: Array | None = None
) -> Array:
    """H at each of the study's rows, with axes (stream, time, quantity). Under a free start, each series sets out from
    its first observations in `like`. A study in which a series escapes is drawn again."""
    together, found = Together(study, study.pack(values)), []
    for rng in streams:
        tries = (_one_study(together, rng, like) for _ in range(_TRIES))
        if (seen := next((one for one in tries if one is not None), None)) is None:
            raise escape_error(together.members[0].steps.program, together.members[0].values)
        found.append(seen)
    return np.array(found)
