"""Which of a model's parameters are searched on a linear axis, and which on a logarithmic one."""

from collections.abc import Mapping

from mlattractor.arrays import Ranges
from mlattractor.inference.box import SHARED, Axis, Box
from mlattractor.models.design.study import Study
from mlattractor.models.parameter_table import Role

_WIDE_SIZE = 20  # a scale or a noise size whose ends differ by more than this factor is logarithmic
_WIDE = 100  # for a smooth cost, any positive range this wide is logarithmic over its top two decades
_VERY_WIDE = 1e4  # for any cost, a range of one sign that is wider than this is logarithmic throughout
_KNEE = 0.5  # of the size that a noise would have if it were the only one
_DEFAULT_KNEE = 1 / 8  # of a noise size's upper end, if the data suggest no size


def _linear_axes(study: Study, ranges: Ranges) -> list[Axis]:
    axes = []
    for name, (low, high) in ranges.items():
        parameter = study.table[name]
        owner, kind = SHARED, ""
        if parameter.owner is not None and not study.synchrony:  # with which every parameter bears on every series
            owner, kind = parameter.owner, parameter.shared
        axes.append(Axis(name, float(low), float(high), owner=owner, kind=kind))
    return axes


def _is_very_wide(axis: Axis) -> bool:
    return 0 < _VERY_WIDE * axis.low < axis.high or axis.low < _VERY_WIDE * axis.high < 0


def _logarithmic(axis: Axis) -> Axis:
    return axis.logarithmic_above(0.0 if axis.low > 0 else -axis.high)


def range_box(study: Study, ranges: Ranges) -> Box:
    """The box for a rough cost, and for saying how much of its range an interval covers."""
    axes = []
    for axis in _linear_axes(study, ranges):
        is_size = study.table[axis.name].is_size
        if _is_very_wide(axis) or (is_size and 0 < _WIDE_SIZE * axis.low < axis.high):
            axis = _logarithmic(axis)
        axes.append(axis)
    return Box(axes)


def smooth_box(study: Study, ranges: Ranges, noise_sizes: Mapping[str, float]) -> Box:
    """The box in which a smooth likelihood is nearest to a quadratic, given the noise sizes that the data suggest.

    A noise size is logarithmic above its knee, and a variance below it. In its logarithm alone the likelihood would
    flatten out towards zero, and a local search could neither reach that bound nor tell whether to leave it.
    """
    axes = []
    for axis in _linear_axes(study, ranges):
        if study.table[axis.name].is_noise_size:
            unguessed = axis.low if _is_very_wide(axis) else _DEFAULT_KNEE * axis.high
            knee = _KNEE * noise_sizes.get(axis.name, 0.0) or unguessed
            axis = axis._replace(power=2, knee=min(knee, axis.high))
        elif _is_very_wide(axis) or (study.table[axis.name].role is Role.SCALE and axis.low > 0):
            axis = _logarithmic(axis)
        elif 0 < _WIDE * axis.low < axis.high:
            axis = axis.logarithmic_above(axis.high / _WIDE)
        axes.append(axis)
    return Box(axes)
