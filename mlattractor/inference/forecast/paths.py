"""Run draws of the last state on through a forecast's rows, under one set of parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.forecast.populations import stopped_at_zero
from mlattractor.kernels.common.primitives import ESCAPE
from mlattractor.kernels.orbits.members import follow_members
from mlattractor.kernels.trajectory.solver import ESCAPED
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.diffusion import single_steps
from mlattractor.models.orbits.invariant_measure import apply_along, correlated, dynamics
from mlattractor.models.orbits.trajectory import trajectory
from mlattractor.models.parameter_array import ParameterArray

_EQUAL_STEPS = 8  # in each row of a flow that is kicked once a row. Where they are too few, the solver takes over.
_FAR = ESCAPE**0.5  # a quantity that is this large when its state escapes has escaped with it


class Paths(NamedTuple):
    program: Program  # with a row for each step, of which a diffusion has many
    values: ParameterArray
    states: Array  # (member, step, coordinate), beginning at the last row of the data
    rows: Array  # which steps are the forecast's own rows

    def observe(self, states: Array) -> Array:
        """The clean observations of states like its own, with axes (member, step, quantity)."""
        program, (members, steps, dimension) = self.program, states.shape
        inputs = program.inputs(self.values)
        inputs = inputs[np.minimum(np.arange(steps), len(inputs) - 1)]
        seen = apply_along(program.rules.observe, states.reshape(-1, dimension), inputs, program.observed)
        with np.errstate(over="ignore"):
            return self.values.in_data_units(seen.reshape(members, steps, -1))

    def clean(self) -> Array:
        """Those of its own states. From where a member is lost they are infinite, or NaN if they cannot be known."""
        clean, is_lost = self.observe(self.states), ~(np.abs(self.states).max(axis=2) < ESCAPE)
        for member in np.flatnonzero(is_lost[:, -1]):
            step = int(is_lost[member].argmax())
            last = clean[member, step]
            clean[member, step:] = np.where(np.abs(last) > _FAR, np.copysign(np.inf, last), np.nan)
        return clean


def run_on(
    program: Program, values: ParameterArray, first: Array, is_population: Array, rng: np.random.Generator
) -> Paths:
    """From states with axes (coordinate, member). The model is bound to the last row of one series, and those after."""
    stepped, rows = single_steps(program, values, program.schedule.rows, run_in=False)
    steps = int(rows[-1]) + 1
    if program.map.flow and not values.is_stochastic:
        first = np.where(is_population[:, None], np.maximum(first, 0), first)

        def solve(flow: Program) -> Array:
            distinct, places = np.unique(first.T, axis=0, return_inverse=True)
            found = [trajectory(flow, values, steps, first=state, patient=True).states for state in distinct]
            return np.array(found)[places.ravel()]

        return Paths(stepped, values, _flow_states(solve, stepped, values, is_population), rows)

    normals = correlated(program, values, rng.standard_normal((steps - 1, program.map.undelayed, first.shape[1])))

    def follow(moving: Program) -> Array:
        states = np.repeat(first.T[:, None], steps, axis=1)
        follow_members(dynamics(moving, values, states=True), is_population, normals, states)
        return states

    if not program.map.flow:
        return Paths(stepped, values, follow(_stopped(stepped, is_population) if program.map.events else stepped), rows)
    if stepped.schedule.integration_step is None:
        stepped = stepped.with_integration_step(program.schedule.dt / _EQUAL_STEPS)
    return Paths(stepped, values, _flow_states(follow, stepped, values, is_population), rows)


def _stopped(program: Program, is_population: Array) -> Program:
    return replace(program, model=stopped_at_zero(program.model, tuple(np.flatnonzero(is_population).tolist())))


def _flow_states(
    run: Callable[[Program], Array], program: Program, values: ParameterArray, is_population: Array
) -> Array:
    """What `run` gives. Only if a population may run out is it worth compiling the flow that stops there."""
    states = run(program)
    if not (states[:, 1:, is_population] > 0).all() or (program.map.listed_events and is_population.any()):
        program = _stopped(program, is_population)
        states = run(program)
        states[:, :, is_population] = np.maximum(states[:, :, is_population], 0)  # the solver stops just past zero
    if program.map.dimension == 1:
        _mark_blow_ups(program, values, states[:, :, 0])
    return states


def _mark_blow_ups(program: Program, values: ParameterArray, states: Array) -> None:
    """The solver leaves NaN where it fails. A lone variable that blows up does so the way that it last moved."""
    for path in states:
        if np.isnan(path[-1]):
            last = int(np.isnan(path).argmax()) - 1
            if trajectory(program.from_step(last), values, 2, first=path[[last]], patient=True).status == ESCAPED:
                path[last + 1] = np.copysign(np.inf, path[last] - (path[last - 1] if last else 0))
