"""What the grid filter's kernels take and keep. z, "signal", "reading" and "fit" are defined in `state_space`."""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import by_reference

WIDEST_GAP = 1.8  # s.d.; a normal is widened if points lie further apart than this, so that it cannot fall between them


class PassSettings(NamedTuple):
    """How one forward pass is made."""

    depth: float  # nats below the most likely state, at which a state is dropped
    accuracy: float  # -log of the quadrature's relative error at each step
    oversampling: float  # nodes for each that a smooth map would need
    most_nodes: int  # at one step
    seen: int  # a quantity that is the state itself, or -1 if there is none
    known: float  # the first state's z, or NaN if that is not known
    prior_low: float  # the z at which a flat prior on the first state ends
    given: int  # the observations before this time add nothing to the log-likelihood


@by_reference
class Nodes(NamedTuple):
    """The filtered distribution between two steps. Each array has one axis, of which only the first part is in use.

    The prediction for the next step is the sum of weights[i] * Normal(images[i], spreads[i]^2).
    """

    z: Array
    widths: Array  # the quadrature's weights
    images: Array  # under the map, as z; NaN for a state that escapes
    spreads: Array  # process_sd, or more where the images lie too far apart to resolve it
    weights: Array  # probabilities
    suspect: Array  # the part of each weight that has come through a badly resolved or nearly dropped state


@by_reference
class Grid(NamedTuple):
    """Room for one step's grid. The last axis is the node. The first four have a coordinate or quantity before it."""

    z: Array
    states: Array
    images: Array
    signals: Array
    widths: Array  # the quadrature's weights
    fits: Array
    masses: Array  # the predicted density, and then the posterior probability
    suspect: Array  # the part of each mass that is suspect, as in `Nodes`
    moves: Array  # from each node to the next: the distance between their images,
    precisions: Array  # their squared distance in s.d. of the integrand,
    observed_precisions: Array  # and the part of that which is due to the observations
    knots: Array  # where the next grid's spacing is given,
    spacings: Array  # and that spacing
    sds: Array  # of each earlier node's normal in the prediction,
    reaches: Array  # the number of them over which it matters,
    shifts: Array  # and how far its centre is from that node's image


def make_grid(quantities: int, size: int) -> Grid:
    return Grid(
        z=np.empty((1, size)),
        states=np.empty((1, size)),
        images=np.empty((1, size)),
        signals=np.empty((quantities, size)),
        widths=np.empty(size),
        fits=np.empty(size),
        masses=np.empty(size),
        suspect=np.empty(size),
        moves=np.empty(size),
        precisions=np.empty(size),
        observed_precisions=np.empty(size),
        knots=np.empty(size),
        spacings=np.empty(size),
        sds=np.empty(size),
        reaches=np.empty(size),
        shifts=np.empty(size),
    )
