"""Which of a model's parameters are searched on a linear axis, and which on a logarithmic one."""

from collections.abc import Mapping

from mlattractor.arrays import Ranges
from mlattractor.inference.box import SHARED, Axis, Box
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.design.parameters import series_names
from mlattractor.models.names import MODEL_PARAMETERS, NOISE_SIZES, role

_WIDE_SIZE = 20  # a scale or a noise size whose ends differ by more than this factor is logarithmic
_WIDE = 100  # for a smooth cost, any positive range this wide is logarithmic over its top two decades
_KNEE = 0.5  # of the size that a noise would have if it were the only one
_DEFAULT_KNEE = 1 / 8  # of a noise size's upper end, if the data suggest no size


def _linear_axes(model: BoundModel, ranges: Ranges) -> list[Axis]:
    owned = {}
    for kind in model.per_series:
        for owner, name in enumerate(series_names(model, kind)):
            owned[name] = (owner, kind)
    axes = []
    for name, (low, high) in ranges.items():
        owner, kind = owned.get(name, (SHARED, ""))
        axes.append(Axis(name, float(low), float(high), owner=owner, kind=kind))
    return axes


def range_box(model: BoundModel, ranges: Ranges) -> Box:
    """The box for a rough cost, and for saying how much of its range an interval covers."""
    axes = []
    for axis in _linear_axes(model, ranges):
        is_size = role(axis.name) in MODEL_PARAMETERS and role(axis.name) != "offset"
        if is_size and 0 < _WIDE_SIZE * axis.low < axis.high:
            axis = axis._replace(power=1)
        axes.append(axis)
    return Box(axes)


def smooth_box(model: BoundModel, ranges: Ranges, noise_sizes: Mapping[str, float]) -> Box:
    """The box in which a smooth likelihood is nearest to a quadratic, given the noise sizes that the data suggest.

    A noise size is logarithmic above its knee, and a variance below it. In its logarithm alone the likelihood would
    flatten out towards zero, and a local search could neither reach that bound nor tell whether to leave it.
    """
    axes = []
    for axis in _linear_axes(model, ranges):
        if role(axis.name) in NOISE_SIZES:
            knee = _KNEE * noise_sizes.get(axis.name, 0.0) or _DEFAULT_KNEE * axis.high
            axis = axis._replace(power=2, knee=min(knee, axis.high))
        elif role(axis.name) == "scale" and axis.low > 0:
            axis = axis._replace(power=1)
        elif 0 < _WIDE * axis.low < axis.high:
            axis = axis._replace(power=1, knee=axis.high / _WIDE)
        axes.append(axis)
    return Box(axes)
