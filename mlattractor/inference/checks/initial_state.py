"""Check whether the data contradict the way in which the model starts.

By default the first state is drawn from the attractor, which is wrong for data that grow or decline. A first state
that the user gave may be in the wrong units.
"""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.preparation.transients import starts_off_attractor
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import parts
from mlattractor.models.parameter_array import ParameterArray

_IMPLAUSIBLE = 8.0  # nats below the best that an observation's density could be: four s.d. of a normal


def check(fit: FitToCheck) -> list[str]:
    """At most one warning."""
    study = fit.study
    if not fit.problem.cost.likelihood:
        return []
    free = terms.option("initial", "free")
    if not study.initial and not study.driven and starts_off_attractor(study, fit.series):
        return [
            "the data begin far from where they end, as in growth or decline, but this fit takes them to be on the "
            f"attractor from the start. That can bias every estimate. Use {free}."
        ]
    if not study.known_start:
        return []
    for _, rows, one, values in parts(study, fit.values):
        if one.schedule.lead:  # the first state is not that of the first row
            continue
        expected, series = one.first_clean(values), fit.series[rows]
        far = _far_from_first_observation(one, values, expected, series)
        if far.any():
            quantity = int(np.argmax(far))
            return [
                f"{terms.option('initial')} stands for an observation of {expected[quantity]:.4g}, but the first is "
                f"{series[0, quantity]:.4g}. It is the state in the map's units, before scale and offset. "
                f"Change it, or use {free}."
            ]
    return []


def _far_from_first_observation(program: Program, values: ParameterArray, clean: Array, series: Array) -> Array:
    """For each quantity, whether the first observation is beyond the noise's reach of the clean one. A fit may inflate
    the noise to hide that, so a gap wider than all the data counts too."""
    family, sd, first = program.family_at(values).of_times(slice(1)), values.noise_sd, series[:1]
    if family.noiseless:
        return np.abs(first[0] - clean) > 1e-6 * np.abs(first[0])
    centres, widths = family.locate(family.read(first, sd), sd)
    gaps = (family.signal(clean, sd) - centres) / widths
    readings = family.read(first, sd)
    gaps[np.isinf(readings) & (np.sign(gaps) == np.sign(readings))] = 0.0  # a zero allows any smaller value
    scaled = family.to_scale(series)
    span = np.fmax.reduce(scaled) - np.fmin.reduce(scaled)
    return (0.5 * gaps[0] ** 2 > _IMPLAUSIBLE) | (np.abs(family.to_scale(clean) - scaled[0]) > span)
