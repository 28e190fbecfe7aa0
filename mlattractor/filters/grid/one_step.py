"""The grid filter's one-step predictions: a normal law about the image of each node of the step before."""

from collections.abc import Iterator

import numpy as np

from mlattractor.filters.grid.forward import filtered_nodes, first_nodes, forward_pass
from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.filters.predictions import NormalMixture, Predictions, of_quantities
from mlattractor.kernels.grid.arrays import Nodes

# A formula of the state need not be linear over a whole normal law, so that is first cut into narrow ones.
_PIECE_SD = 0.25  # as a share of the whole law's s.d., and also the distance between the pieces
_PIECES = np.arange(-20, 21) * _PIECE_SD
_PIECE_WEIGHTS = np.exp(-0.5 * _PIECES**2 / (1 - _PIECE_SD**2))


def one_step_predictions(inputs: GridInputs) -> Predictions:
    coordinates = inputs.program.map.seen
    steps = ((t, of_quantities(states, inputs.system, t, coordinates)) for t, states in _states(inputs))
    return Predictions(steps, np.array([j is not None for j in coordinates]), inputs.system.sign)


def _states(inputs: GridInputs) -> Iterator[tuple[int, NormalMixture]]:
    start, count = first_nodes(inputs)
    if count:
        yield 0, _after(inputs, Nodes(*(field[:count] for field in start)))
    elif inputs.program.known_start and not inputs.first_counted:
        yield 0, NormalMixture(np.ones(1), np.full((1, 1), inputs.known), np.zeros((1, 1, 1)))
    for t, nodes in filtered_nodes(inputs, forward_pass(inputs, len(inputs.series)).settings):
        if t + 1 < len(inputs.series) and not np.isnan(nodes.images).all():
            yield t + 1, _after(inputs, nodes)


def _after(inputs: GridInputs, nodes: Nodes) -> NormalMixture:
    """The law of z one step after these nodes, given that it does not escape."""
    living = ~np.isnan(nodes.images)
    weights, means, sds = nodes.weights[living], nodes.images[living], nodes.spreads[living]
    if None in inputs.program.map.seen:
        weights = np.outer(weights, _PIECE_WEIGHTS).ravel()
        means = (means[:, None] + sds[:, None] * _PIECES).ravel()
        sds = np.repeat(_PIECE_SD * sds, len(_PIECES))
    return NormalMixture(weights, means[:, None], np.square(sds)[:, None, None])
