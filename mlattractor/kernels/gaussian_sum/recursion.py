"""The filter's recursion: try each component, split those whose errors matter, and merge the results."""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import Observations, System
from mlattractor.kernels.gaussian_sum.layout import MEAN, UNPROBED, Plan, Pool, Scratch, copy_gaussian
from mlattractor.kernels.gaussian_sum.merging import merge
from mlattractor.kernels.gaussian_sum.stages import advance
from mlattractor.kernels.runtime.jit import inline, lean

_ROUNDS = 8  # of splitting, in one step
_HEAVINESS = 0.6  # an error counts as the weight to this power; less spends more on the tails
_LARGEST_ERROR = 3.0
_SPACING = 1.8  # between children, in their own s.d.; more would leave ripples in their sum
_TEETH = (3, 5, 7, 13, 21)  # the numbers of children that a split can have
_COMB_REACH = 4.5  # s.d.
_WIDEST_PROBE = 3.0  # the variance over which children may be spread, where a trial cannot be believed


def _combs() -> tuple[Array, Array, Array]:
    """For each number of children: a rule for integrating over a standard normal, as its nodes and the logs of its
    weights over the normal's density, and the children's variance."""
    nodes, log_weights, variances = np.zeros((len(_TEETH), _TEETH[-1])), np.zeros((len(_TEETH), _TEETH[-1])), []
    for row, teeth in enumerate(_TEETH):
        x, weights = np.polynomial.hermite_e.hermegauss(teeth)
        if x[-1] > _COMB_REACH:  # Gauss's rule would waste its outer nodes
            x = np.linspace(-_COMB_REACH, _COMB_REACH, teeth)
            weights = np.exp(-0.5 * x**2)
        nodes[row, :teeth], log_weights[row, :teeth] = x, np.log(weights / weights.sum()) + 0.5 * x**2
        gap = x[teeth // 2 + 1]
        variances.append(gap**2 / (gap**2 + _SPACING**2))
    return nodes, log_weights, np.array(variances)


_NODES, _LOG_WEIGHTS, _VARIANCES = _combs()
_COUNTS = np.array(_TEETH)


class Outcome(NamedTuple):
    log_likelihood: float
    components: int  # that are left in the pool
    strain: float  # the sum, over steps, of the squared mean error that splitting did not remove


@inline
def _split(pool: Pool, i: int, stage: int, rule: int, count: int, scratch: Scratch) -> int:
    """Append the children of before[i], which is ready for `stage`. after[i] holds the probe's posterior.

    The parent is an integral over its children's centres, and the rule is laid where the readings put those. So for
    a linear model the split changes nothing, however far out the readings are. Returns the new count.
    """
    d, parent, lever = len(scratch.lever), pool.before[i], scratch.lever
    doubt = min(pool.errors[i, stage], 1.0)
    shift, spread = pool.after[i, MEAN, d], pool.after[i, d, d]
    if not abs(shift) + abs(spread) < math.inf:
        shift, spread = 0.0, 1.0
    spread = min(max(spread, 0.0) + doubt * (max(1 - spread, 0.0) + 0.1 * shift**2), _WIDEST_PROBE)
    between = 1 - _VARIANCES[rule]
    centre, sd = between * shift * (1 - 0.3 * doubt), math.sqrt(between * (1 - between + between * spread))
    for a in range(d):
        for b in range(d):
            parent[a, b] -= between * lever[a] * lever[b]
    for k in range(_COUNTS[rule]):
        place = centre + sd * _NODES[rule, k]
        copy_gaussian(parent, pool.before[count])
        for a in range(d):
            pool.before[count, MEAN, a] += place * lever[a]
        share = _LOG_WEIGHTS[rule, k] + 0.5 * (math.log(sd * sd / between) - place * place / between)
        pool.log_weights[count], pool.stages[count] = pool.log_weights[i] + share, stage
        count += 1
    pool.log_masses[i] = -math.inf
    return count


@inline
def _choose_rule(excess: float) -> int:
    """The fewest children whose errors should be within bounds. An error goes as the variance, or faster."""
    rule = 0
    while rule < len(_COUNTS) - 1 and excess * _VARIANCES[rule] ** 1.5 > 1:
        rule += 1
    return rule


@inline
def _log_total(log_masses: Array, count: int) -> float:
    if count == 1:
        return log_masses[0]
    top, total = -math.inf, 0.0
    for i in range(count):
        top = max(top, log_masses[i])
    for i in range(count):
        total += math.exp(log_masses[i] - top)
    return top + math.log(total) if total > 0 else -math.inf


@lean
def run_filter(
    system: System,
    plan: Plan,
    data: Observations,
    times: tuple[int, int],
    moving: bool,
    count: int,
    pool: Pool,
    scratch: Scratch,
) -> Outcome:
    """Filter a range of times. The pool's components are the state before the first if `moving`, or else at it."""
    last, total, strain = 1 + len(plan.seen), 0.0, 0.0
    for t in range(times[0], times[1]):
        for i in range(count):
            pool.stages[i] = 0 if moving or t > times[0] else 1
        tried, rounds, mass, left = 0, 0, 0.0, 0.0
        while tried < count:
            for i in range(tried, count):
                copy_gaussian(pool.before[i], pool.after[i])
                stages = (pool.stages[i], last)
                fit = advance(system, plan, data, t, pool.after[i], stages, UNPROBED, pool.errors[i], scratch)
                pool.log_masses[i] = pool.log_weights[i] + fit
            tried, rounds, mass, left = count, rounds + 1, _log_total(pool.log_masses, count), 0.0
            if mass == -math.inf:
                return Outcome(-math.inf, 0, strain)
            for i in range(tried):
                if pool.log_masses[i] == -math.inf:
                    continue
                allowed = plan.tolerance * math.exp(_HEAVINESS * (mass - pool.log_masses[i]))
                stage, error = pool.stages[i], 0.0
                while stage < last:
                    error = max(error, min(pool.errors[i, stage], _LARGEST_ERROR))
                    if error > allowed:
                        break
                    stage += 1
                rule = _choose_rule(error / allowed)
                if stage == last or rounds > _ROUNDS or count + _COUNTS[rule] > len(pool.before):
                    left += error * math.exp(pool.log_masses[i] - mass)
                    continue
                for leg in range(2):  # up to the faulty stage for good, and on from there with the probe
                    probing = leg == 1
                    g = pool.after[i] if probing else pool.before[i]
                    stages = (stage, last) if probing else (pool.stages[i], stage)
                    fit = advance(system, plan, data, t, g, stages, probing, pool.errors[i], scratch)
                    if not probing:
                        pool.log_weights[i] += fit
                        copy_gaussian(g, pool.after[i])
                count = _split(pool, i, stage, rule, count, scratch)
        total, strain = total + mass, strain + left * left
        if count == 1:
            copy_gaussian(pool.after[0], pool.before[0])
            pool.log_weights[0] = 0.0
        else:
            count = merge(plan, pool, count, mass, scratch.lever, scratch.cross)
    return Outcome(total, count, strain)
