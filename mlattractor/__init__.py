"""Find the parameters of a chaotic map from a short, noisy series.

The public names load on first use, so that `mlattractor --help` imports neither NumPy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlattractor.costs import cost
    from mlattractor.errors import InputError
    from mlattractor.experiments.runner import run
    from mlattractor.files.results import load
    from mlattractor.fitting.procedure import fit
    from mlattractor.models.model import Model
    from mlattractor.models.simulation import simulate

__version__ = "0.1.0"
__all__ = ["InputError", "Model", "cost", "fit", "load", "run", "simulate"]

_HOMES = {
    "InputError": "errors",
    "Model": "models.model",
    "cost": "costs",
    "fit": "fitting.procedure",
    "load": "files.results",
    "run": "experiments.runner",
    "simulate": "models.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mlattractor' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mlattractor.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
