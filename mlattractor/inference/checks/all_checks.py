"""The list of checks. Their warnings are shown in this order, the gravest first."""

from mlattractor.inference.checks import (
    first_count,
    identifiability,
    infinite_cost,
    initial_state,
    misfit,
    prior_influence,
    ridges,
    sampling_error,
    search_ranges,
)
from mlattractor.inference.checks.base import Check, FitToCheck

CHECKS: tuple[Check, ...] = (
    sampling_error.check,
    misfit.check,
    first_count.check,
    ridges.check,
    identifiability.check,
    initial_state.check,
    infinite_cost.check,
    search_ranges.check,
    prior_influence.check,
)


def run_checks(fit: FitToCheck) -> list[str]:
    """The warnings of every check."""
    return [warning for check in CHECKS for warning in check(fit)]
