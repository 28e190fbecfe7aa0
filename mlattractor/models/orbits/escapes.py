"""Say why an orbit is lost: it runs off to infinity, the map is undefined, or it turns negative where it may not."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import ESCAPE, apply_rule
from mlattractor.kernels.trajectory.solver import TOO_FAST, UNDEFINED
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.starts import TRANSIENT, find_start
from mlattractor.models.orbits.trajectory import Trajectory, trajectory
from mlattractor.models.parameter_array import ParameterArray

_USUAL_START = 0.2  # in every coordinate, where nothing suggests another
_TRIED_ROWS = 50  # of a flow that has no rows of its own


def _likeliest_start(program: Program, values: ParameterArray) -> Array:
    found = find_start(program, values)
    if found is not None:
        return found
    data_states = program.data_states(values)
    if data_states is not None:
        return data_states[:, 0]
    return np.full(program.map.dimension, _USUAL_START)


def _why_unsolved(found: Trajectory, where: str) -> tuple[str, str]:
    if found.status == TOO_FAST:
        return (
            f"the solver cannot follow the solution {where}, as it changes too fast or switches back and forth",
            "Check the rates and the unit of time, and write a condition on the state as a steep, smooth function",
        )
    if found.status == UNDEFINED:
        return (
            f"the rates become undefined {where}",
            "Look for a logarithm, root or power of a negative number, or a division by zero",
        )
    return (
        f"the solution blows up: it escapes to infinity {where}",
        "Check the signs in the equations, or change the parameters or the first state",
    )


def _why_flow_fails(program: Program, values: ParameterArray) -> tuple[str, str] | None:
    rows, dt = program.schedule.rows or _TRIED_ROWS, program.schedule.dt
    if program.known_start:
        found = trajectory(program, values, rows, patient=True)
        row = int(np.isnan(found.states).any(axis=1).argmax()) + 1
        return None if found.solved else _why_unsolved(found, f"before row {row}")
    if not program.integration(values).is_lost and find_start(program, values) is not None:
        return None
    found = trajectory(program, values, rows, first=_likeliest_start(program, values))
    if found.solved or found.status == TOO_FAST:
        return (
            f"the flow is too fast for its orbits to be followed in steps of {dt:g}, or it escapes slowly",
            f"Check the rates and the unit of time, or give its first state with {terms.option('initial')}",
        )
    return "the flow escapes or is undefined from every start tried", "Change the parameters, or give a `start`"


def why_lost(program: Program, values: ParameterArray) -> tuple[str, str] | None:
    """What befalls the noise-free orbit, and the cure. None if it stays bounded."""
    if program.known_start and not np.isfinite(program.first_state(values)).all():
        return "the first state is undefined", f"Check the formulas in {terms.option('initial')}"
    if program.map.flow and (found := _why_flow_fails(program, values)):
        return found
    x = _likeliest_start(program, values)[:, None].copy()
    positive = bool((x >= 0).all())
    for _ in range(TRANSIENT):
        image = np.empty_like(x)
        apply_rule(program.rules.step, x, program.first_rule_inputs(values), image)
        where = ", ".join(f"{name} = {value:.3g}" for name, value in zip(program.map.state[:3], x[:, 0], strict=False))
        if np.isnan(image).any() and np.abs(x).max() < ESCAPE**0.25:  # a larger state may have met inf - inf
            return (
                f"the map is undefined (NaN) at {where}",
                "Look for a logarithm, root or power of a negative number, or 0/0, and change the formula or the "
                "parameters",
            )
        if not np.abs(image).max() < ESCAPE:
            if program.map.start or program.known_start:
                return "the orbit escapes from the given start", "Change the parameters, or start inside the basin"
            return (
                "the orbit escapes from every start tried",
                "Change the parameters, or give a `start` in the basin if there is one",
            )
        if program.process and positive and np.isnan(program.process.inward(image)).any():
            return (
                f"the map gives a negative state from {where}, "
                f"on which {program.process.name} process noise cannot act",
                f"Use {terms.option('process_noise', 'normal')}, or a map that stays positive",
            )
        x = image
    return None


def escape_error(program: Program, values: ParameterArray) -> InputError:
    """The message for parameters that have no attractor."""
    named = {name: values[name] for name in program.map.parameters}
    sds = values.process_sds[: program.map.undelayed].tolist()
    if len(set(sds)) > 1:
        named |= dict(zip(program.model.table.by_variable("process_sd").values(), sds, strict=True))
    elif program.process:
        named["process_sd"] = sds[0]
    shown = ", ".join(f"{name} = {value:g}" for name, value in named.items()) or "these parameters"
    found = why_lost(program, values)
    if found is None and values.is_stochastic:
        found = "the process noise soon kicks the orbit to where it escapes or is undefined", "Lower process_sd"
    cause, cure = found or ("the orbit escapes after a long transient", "Change the parameters")
    note = " An exception in the map function counts as an escape." if program.map.function else ""
    return InputError(f"with {shown}, {cause}. {cure}.{note}")
