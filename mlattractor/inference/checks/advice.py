"""When a model does not suit the data, name the option that is most likely to help with these data."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.bound import BoundModel
from mlattractor.models.observation_noise import suitable_noise
from mlattractor.models.study import parts

_FEWEST = 8  # values; fewer cannot show where a series settles
_FAR, _VERY_FAR = 3.0, 4.5  # s.d. of the later values, by which the first ones must stand out
_LEADING = 2  # values; one alone could be an outlier
_IMPLAUSIBLE = 8.0  # nats below the best that an observation's density could be: four s.d. of a normal
_WIDE = 10.0  # positive data that span this factor want multiplied noise


def _telling_scales(column: Array) -> list[Array]:
    """A plateau is plain on one scale, and a floor on the other."""
    if column.min() < 0 or not column.any():
        return [column]
    return [column, np.log(column + column[column > 0].min() / 2)]


def _stands_out(values: Array) -> bool:
    """Whether the first values all lie well outside the later half: a few of them very far, or many less far."""
    later = values[len(values) // 2 :]
    for count, far in ((_LEADING, _VERY_FAR), (max(len(values) // 4, _FEWEST), _FAR)):
        first = values[:count]
        if (first.min() > later.max() or first.max() < later.min()) and (
            np.abs(first[:_LEADING] - later.mean()).min() > far * later.std()
        ):
            return True
    return False


def begins_off(model: BoundModel, series: Array) -> bool:
    """Whether the data plainly begin far from anywhere that they later are, as in growth or decline. In a study, this
    is said of a third of the series or more."""
    if model.replicates:
        return bool(np.mean([begins_off(one.model, series[one.rows]) for one in model.replicates]) > 0.33)
    for column in series.T:
        present = column[~np.isnan(column)]
        if len(present) < _FEWEST:
            continue
        scales = _telling_scales(present)
        if _stands_out(scales[-1]) or (present[0] < present[-1] and _stands_out(present)):  # an outbreak is no decline
            return True
    return False


def start_warnings(model: BoundModel, values: Values, series: Array) -> list[str]:
    """About a default start that the data contradict, or a known one that is far from the first observation."""
    free = terms.option("initial", "free")
    if not model.initial and not model.driven and begins_off(model, series):
        return [
            "the data begin far from where they end, as in growth or decline, but this fit takes them to be on the "
            f"attractor from the start. That can bias every estimate. Use {free}."
        ]
    if not model.known_start:
        return []
    for _, rows, one, own in parts(model, values):
        seen = np.empty((model.observed, 1))
        apply_rule(one.rules.observe, np.array(model.known_start)[:, None], one.vector(own), seen)
        clean, first = one.in_data_units(own, seen[:, 0]), series[rows][0]
        for c in np.flatnonzero(_far(one, own, clean, series[rows])):
            return [
                f"{terms.option('initial')} stands for an observation of {clean[c]:.4g}, but the first is "
                f"{first[c]:.4g}. It is the state in the map's units, before scale and offset. "
                f"Change it, or use {free}."
            ]
    return []


def _far(model: BoundModel, values: Values, clean: Array, series: Array) -> Array:
    """For each quantity, whether the first observation is beyond the noise's reach of the clean one. A fit may inflate
    the noise to hide that, so a gap wider than all the data counts too."""
    family, sd, first = model.family_at(values), model.noise_sd(values), series[0]
    if family.noiseless:
        return np.abs(first - clean) > 1e-6 * np.abs(first)
    centres, widths = family.locate(family.read(first, sd), sd)
    gaps = (family.signal(clean, sd) - centres) / widths
    gaps[np.isinf(family.read(first, sd)) & (gaps < 0)] = 0.0  # a zero allows any smaller value
    scaled = family.to_scale(series)
    span = np.fmax.reduce(scaled) - np.fmin.reduce(scaled)
    return (0.5 * gaps**2 > _IMPLAUSIBLE) | (np.abs(family.to_scale(clean) - scaled[0]) > span)


def process_noise_for(series: Array) -> str:
    """The option for the kind of process noise that suits these data."""
    return terms.option("process_noise", "normal" if np.nanmin(series) < 0 else "lognormal")


def _better_noise(model: BoundModel, series: Array) -> str | None:
    family, suited = model.family, suitable_noise(series)
    if family.name == suited.name or not suited.logarithmic:
        return None
    if family.logarithmic and family.sized:  # lognormal and negbin differ little
        return None
    if not family.whole and not family.noiseless and np.nanmax(series) < _WIDE * np.nanmin(series):
        return None
    options = terms.option("noise", suited.name)
    if suited.limit is not None:
        options += f" with {terms.option('detection_limit', suited.limit)}"
    return options


def likeliest_cure(model: BoundModel, series: Array, *, memory_misfits: bool = False) -> str:
    """One sentence. `memory_misfits` says that the misfit is in how values follow those more than a step before."""
    if not model.initial and not model.driven and begins_off(model, series):
        return f"The data begin far from where they end, so try {terms.option('initial', 'free')}."
    noise = _better_noise(model, series)
    if not model.process:
        also = f", and {noise}" if noise else ""
        return f"Real systems are seldom deterministic, so try {process_noise_for(series)}{also}."
    if noise:
        return f"The noise may not suit these data, so try {noise}."
    if model.replicates and not model.per_series:
        freeing = terms.choose("--per-series scale", 'per_series=["scale"]')
        return f"The series may differ, so try {freeing}, or another parameter."
    positive, flat = np.nanmin(series) >= 0, model.map.dimension == 1
    if flat and memory_misfits:
        delayed = terms.choose("--map delayed_gompertz", 'Model("delayed_gompertz", ...)')
        return f"The past may matter too, so try {delayed if positive else 'a term in x[-1]'}."
    if flat and positive:
        other = "ricker" if model.definition.spec == "gompertz" else "gompertz"
        return f"The map's shape may be wrong, so try {terms.choose(f'--map {other}', f'Model({other!r}, ...)')}."
    return f"The map may be wrong, so try another with {terms.choose('--map', 'Model(...)')}."
