"""Compile what the adaptive solver needs of a flow, and lay out what the flow's compiled step reads."""

from functools import lru_cache

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.trajectory import lanes
from mlattractor.kernels.trajectory.flow import Flow
from mlattractor.models.dynamics.calculus import rounding_errors
from mlattractor.models.dynamics.compiler import compile_map, compile_rule
from mlattractor.models.dynamics.expression import INPUT, Expression
from mlattractor.models.dynamics.forcing import (
    Landmarks,
    find_guards,
    find_landmarks,
    is_state,
    with_roots_that_run_out,
)
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.dynamics.seasonal_term import PHASE

TOLERANCE = 1e-8  # of a variable's own size, in one step
DEPTH = 1e-30  # of the largest that a variable has been. Following it further down would cost much, and mean nothing.
_STEPS_IF_HIDDEN = 200  # between two rows, at least, where a Python function may hold a pulse
_REMEMBERED = 64


@lru_cache(maxsize=_REMEMBERED)
def landmarks_of(described: Map, slopes: tuple[float, ...]) -> Landmarks:
    """`slopes` says how fast each input runs on between rows. A season is known to be gentle."""
    clocks = [j for j, slope in enumerate(slopes) if slope and described.inputs[j] != PHASE]
    return find_landmarks(described.step, clocks)


@lru_cache(maxsize=_REMEMBERED)
def adaptive_flow(described: Map, slopes: tuple[float, ...]) -> Flow:
    def is_inexact(node: Expression) -> bool:
        return is_state(node) or (node.operation == INPUT and bool(slopes[node.index]))

    guards, landmarks = find_guards(described.step), landmarks_of(described, slopes)
    marks = [*landmarks.jumps, *landmarks.turns]
    return Flow(
        rates=compile_rule(described, [*with_roots_that_run_out(described.step), *guards], own_inputs=True),
        guards=len(guards),
        rounding=compile_rule(described, rounding_errors(described.step, is_inexact), own_inputs=True),
        landmarks=compile_rule(described, marks, own_inputs=True) if marks else 0,
        jumps=len(landmarks.jumps),
        turns=len(landmarks.turns),
        fewest_steps=_STEPS_IF_HIDDEN if landmarks.hidden else 1,
        tolerance=TOLERANCE,
        depth=DEPTH,
        slopes=np.array(slopes, dtype=float),
    )


def no_flow(described: Map, slopes: tuple[float, ...]) -> Flow:
    """What stands in for that under a map. It says only how many inputs there are."""
    return Flow(0, 0, 0, 0, 0, 0, 1, TOLERANCE, DEPTH, np.array(slopes, dtype=float))


@lru_cache(maxsize=_REMEMBERED)
def step_entries(described: Map, slopes: tuple[float, ...], depth: float | None = None) -> Array:
    """The entries that `lanes` lists, but for the first two. With no `depth`, the adaptive solver is never called,
    and so need not be compiled."""
    entries = np.zeros(lanes.SLOPES)
    entries[lanes.INPUTS], entries[lanes.DIMENSION] = len(slopes), described.dimension
    if depth is not None:
        entries[lanes.SOLVER], entries[lanes.JUMP] = lanes.lane_solver().address, compile_map(described).jump
        entries[lanes.FLOW :] = adaptive_flow(described, slopes)._replace(depth=depth)[:-1]
    return np.r_[entries, slopes]


def with_steps(inputs: Array, entries: Array, *, spans: Array | float, substeps: Array | int) -> Array:
    """All that a flow's compiled step reads, with axes (time, entry). With no substeps, the steps are adaptive."""
    count = inputs.shape[1]
    schedule = np.empty((max(len(inputs), np.size(spans)), count + len(entries)))
    schedule[:, :count] = inputs
    schedule[:, count:] = entries
    schedule[:, count + lanes.STEP] = spans / np.maximum(substeps, 1)
    schedule[:, count + lanes.SUBSTEPS] = substeps
    return schedule
