"""Type aliases for the arrays and parameter sets that pass between layers."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Values = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]
