"""Split one Gaussian component into narrower children along one direction.

Let u be the split variable, a standard normal. For any v < 1,

    Normal(u; 0, 1) = integral of Normal(u; c, v) Normal(c; 0, 1 - v) dc.

A quadrature rule for that integral gives the children: one of variance v at each node c. The nodes are laid where the
coming observations put c, as in adaptive Gauss-Hermite quadrature. So under a linear model a split changes nothing,
however far out the observations are. `components` gives the arrays' shapes.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.gaussian_sum.components import MEAN, Components, Workspace, copy_gaussian
from mlattractor.kernels.runtime.jit import inline

_SPACING = 1.8  # between children, in their own s.d.; more would leave ripples in their sum
_CHILDREN = (3, 5, 7, 13, 21)  # the numbers of children that a split can have
_RULE_REACH = 4.5  # s.d. from the centre to the outermost child, at most
_WIDEST_SPREAD = 3.0  # the variance over which children may be spread, where a trial cannot be believed
_SHIFT_VARIANCE = 0.1  # of the squared shift in u that an inaccurate trial found; it is added to that variance
_SHIFT_DISCOUNT = 0.3  # and this share of the shift itself is left out


def _split_rules() -> tuple[Array, Array, Array]:
    """For each number of children: a rule for integrating over a standard normal, as its nodes and the logs of its
    weights over the normal's density, and the children's variance."""
    nodes, log_weights, variances = (
        np.zeros((len(_CHILDREN), _CHILDREN[-1])),
        np.zeros((len(_CHILDREN), _CHILDREN[-1])),
        [],
    )
    for row, children in enumerate(_CHILDREN):
        x, weights = np.polynomial.hermite_e.hermegauss(children)
        if x[-1] > _RULE_REACH:  # Gauss's rule would waste its outer nodes
            x = np.linspace(-_RULE_REACH, _RULE_REACH, children)
            weights = np.exp(-0.5 * x**2)
        nodes[row, :children], log_weights[row, :children] = x, np.log(weights / weights.sum()) + 0.5 * x**2
        gap = x[children // 2 + 1]
        variances.append(gap**2 / (gap**2 + _SPACING**2))
    return nodes, log_weights, np.array(variances)


_NODES, _LOG_WEIGHTS, _VARIANCES = _split_rules()
CHILD_COUNTS = np.array(_CHILDREN)


@inline
def split(components: Components, i: int, substep: int, rule: int, count: int, work: Workspace) -> int:
    """Append the children of before[i], which is ready for `substep`. Returns the new count.

    after[i] holds a trial of the remaining substeps, which gives the posterior of the split variable.
    """
    d, parent, split_covariances = len(work.split_covariances), components.before[i], work.split_covariances
    doubt = min(components.errors[i, substep], 1.0)
    shift, spread = components.after[i, MEAN, d], components.after[i, d, d]
    if not abs(shift) + abs(spread) < math.inf:
        shift, spread = 0.0, 1.0
    spread = min(max(spread, 0.0) + doubt * (max(1 - spread, 0.0) + _SHIFT_VARIANCE * shift**2), _WIDEST_SPREAD)
    between = 1 - _VARIANCES[rule]
    centre, sd = between * shift * (1 - _SHIFT_DISCOUNT * doubt), math.sqrt(between * (1 - between + between * spread))
    for a in range(d):
        for b in range(d):
            parent[a, b] -= between * split_covariances[a] * split_covariances[b]
    for k in range(CHILD_COUNTS[rule]):
        place = centre + sd * _NODES[rule, k]
        copy_gaussian(parent, components.before[count])
        for a in range(d):
            components.before[count, MEAN, a] += place * split_covariances[a]
        share = _LOG_WEIGHTS[rule, k] + 0.5 * (math.log(sd * sd / between) - place * place / between)
        components.log_weights[count], components.substeps[count] = components.log_weights[i] + share, substep
        count += 1
    components.log_masses[i] = -math.inf
    return count


@inline
def choose_rule(excess: float) -> int:
    """The fewest children whose errors should be within bounds. An error goes as the variance, or faster."""
    rule = 0
    while rule < len(CHILD_COUNTS) - 1 and excess * _VARIANCES[rule] ** 1.5 > 1:
        rule += 1
    return rule
