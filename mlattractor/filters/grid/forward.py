"""Run the grid filter's forward pass, and run it again more deeply if it dropped states that later data call for."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.kernels.grid.arrays import Nodes, PassSettings
from mlattractor.kernels.grid.forward_pass import PassResult, filter_on_grid

DEEPEST = 130.0  # nats; a deeper pass would underflow
_MARGIN = 7.0  # nats by which a pass's depth must exceed the surprise that it met
_COARSE_MARGIN = 4.0  # the same for a coarse likelihood, which may be out by a few hundredths of a nat
_DEEPENING = 1.8  # each pass is at least this many times as deep as the last, so there are at most five
_ACCURACY_BELOW_DEPTH = 3.5  # nats
_HOPELESS = 3.0  # nats of surprise a step, beyond one outlier's, at which a coarse likelihood need not be right


class ForwardPass(NamedTuple):
    result: PassResult
    nodes: Nodes  # after the last step
    settings: PassSettings
    trusted: bool  # its error is within tolerance, apart from any effect of rationing its nodes

    @property
    def deep_enough(self) -> bool:
        return self.result.surprise + _MARGIN <= self.settings.depth


def _settings(inputs: GridInputs, depth: float, given: int) -> PassSettings:
    return PassSettings(
        depth=depth,
        accuracy=depth - _ACCURACY_BELOW_DEPTH,
        oversampling=inputs.oversampling,
        most_nodes=inputs.most_nodes,
        seen=inputs.seen,
        known=inputs.known,
        prior_low=inputs.prior_low,
        given=given,
    )


def first_nodes(inputs: GridInputs) -> tuple[Nodes, int]:
    """Room for a pass's nodes, and how many it starts with: those of the stationary law, or else none."""
    law = inputs.stationary
    count = 0 if law is None else len(law.nodes)
    room = np.empty((len(Nodes._fields), max(count, 2 * inputs.resolution.most_nodes)))
    nodes = Nodes(room[0], room[1], room[2], room[3], room[4], room[5])
    if law is not None:
        nodes.images[:count] = law.images
        nodes.spreads[:count] = law.sd
        nodes.weights[:count] = law.weights / law.survival
        nodes.suspect[:count] = np.minimum(law.weights, inputs.resolution.stationary_tolerance)
    return nodes, count


def forward_pass(inputs: GridInputs, stop: int, given: int = 0) -> ForwardPass:
    """Filter the times before `stop`. The observations before `given` are conditioned on."""
    depth = inputs.resolution.depth + math.log(len(inputs.series))
    before = None
    while True:
        nodes, count = first_nodes(inputs)
        settings = _settings(inputs, depth, given)
        result = filter_on_grid(inputs.system, inputs.data, settings, (inputs.first, stop), nodes, count)
        deep_enough = result.surprise + _MARGIN <= depth
        found = ForwardPass(result, nodes, settings, trusted=deep_enough and result.error < inputs.resolution.tolerance)
        if before and before.deep_enough and before.result.error < result.error:  # too few nodes for a wider window
            return before
        before = found
        depth = max(result.surprise + 2 * _MARGIN, _DEEPENING * depth)
        if found.trusted or depth > DEEPEST:
            return found
        is_hopeless = result.total_surprise > DEEPEST + _HOPELESS * len(inputs.series)
        if inputs.is_coarse and (is_hopeless or result.surprise + _COARSE_MARGIN <= settings.depth):
            return found


def filtered_nodes(inputs: GridInputs, settings: PassSettings) -> Iterator[tuple[int, Nodes]]:
    """Each time with a copy of the nodes after its observation. It ends early if every state escapes."""
    nodes, count = first_nodes(inputs)
    for t in range(inputs.first, len(inputs.series)):
        count = filter_on_grid(inputs.system, inputs.data, settings, (t, t + 1), nodes, count).nodes_left
        if not count:
            return
        yield t, Nodes(*(field[:count].copy() for field in nodes))
