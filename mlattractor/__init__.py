"""Find the parameters of a chaotic map from a short, noisy series.

The public names load on first use, so that `mlattractor --help` imports neither NumPy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlattractor.version import __version__ as __version__

if TYPE_CHECKING:
    from mlattractor.errors import InputError
    from mlattractor.experiments.runner import run
    from mlattractor.experiments.simulating import simulate
    from mlattractor.fitting.compare.ranking import compare
    from mlattractor.fitting.data import cost, read
    from mlattractor.fitting.fit import fit
    from mlattractor.fitting.fit_result import Fit
    from mlattractor.fitting.saved import load
    from mlattractor.models.model import Model

__all__ = ["Fit", "InputError", "Model", "compare", "cost", "fit", "load", "read", "run", "simulate"]

_HOMES = {
    "Fit": "fitting.fit_result",
    "InputError": "errors",
    "Model": "models.model",
    "compare": "fitting.compare.ranking",
    "cost": "fitting.data",
    "fit": "fitting.fit",
    "load": "fitting.saved",
    "read": "fitting.data",
    "run": "experiments.runner",
    "simulate": "experiments.simulating",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mlattractor' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mlattractor.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
