"""From whatever a caller hands to `fit`, to a `Series` that suits the model."""

from contextlib import nullcontext
from typing import Any

from mlattractor.errors import InputError, blame
from mlattractor.models.model import Model
from mlattractor.series import Series


def as_series(model: Model, data: Any) -> Series:
    """The data as a checked series."""
    if isinstance(data, Series):
        with blame(data.file) if data.file else nullcontext():
            model.family.check_support(data.values[None], data.place)
        return data
    batch, _ = model.check_series(data)
    if len(batch) > 1:
        raise InputError(f"fit takes one series, not a batch of {len(batch)}. Fit them one at a time.")
    return Series.bare(batch[0], list(model.map.observed_names))
