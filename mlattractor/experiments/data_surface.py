"""Cost surfaces for a user's own series, in place of a simulated one."""

import math
from pathlib import Path

from mlattractor.costs import find_cost
from mlattractor.costs.base import Accuracy
from mlattractor.errors import blame
from mlattractor.experiments.analysis import read_data
from mlattractor.experiments.config import DataSurfaceConfig
from mlattractor.experiments.specification import model_of, study_of
from mlattractor.experiments.surface import Surface, check_grid
from mlattractor.fitting.data import as_series
from mlattractor.inference.preparation.ranges import check_ranges
from mlattractor.models.design.binding import bind
from mlattractor.models.design.parameters import check_values
from mlattractor.models.model import check_model
from mlattractor.models.orbits.invariant_measure import check_orbit_length
from mlattractor.models.orbits.starts import with_data_starts
from mlattractor.models.seasonal import seasonal_for_values


def surface_of_data(config: DataSurfaceConfig, path: Path) -> Surface:
    """Check the config, and read its data from this file."""
    given = dict(config)
    model = model_of(given)
    check_model(model)
    series = as_series(model, read_data(path, model, given))
    check_grid(config.grid, evaluations_each=len(config.costs), n=len(series))
    middle = {name: sorted(axis)[len(axis) // 2] for name, axis in config.grid.items()}
    model, values = seasonal_for_values(model, config.parameters | middle, period=None)
    study, batch = with_data_starts(bind(model, series, **study_of(given)), series.values), series.values[None]
    with blame("costs"):
        costs = [find_cost(name) for name in config.costs]
        for cost in costs:
            cost.check_data(study, batch)
    with blame("grid"):
        for cost in costs:
            check_ranges(study, cost, {name: (min(axis), max(axis)) for name, axis in config.grid.items()})
    with blame("parameters"):
        values = check_values(study, values, optional=[] if any(cost.likelihood for cost in costs) else ["noise_sd"])
        for cost in costs:
            cost.check_noise(study, values)
    with blame("orbit_length"):
        accuracy = Accuracy(check_orbit_length(study, config.orbit_length))
    for cost in costs:  # this compiles the kernels before any worker needs them
        cost.evaluate(study, values, batch, accuracy)
    described = {"costs": config.costs, "N": [len(series)], "noise_levels": [math.nan], "true_values": [math.nan] * 2}
    return Surface(study, batch, values, costs, accuracy, config.grid, described, warnings=[])
