"""The filter for a state of two or three dimensions: Gaussians small enough for the map to be nearly linear."""

import math

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.full.resolution import NO_RECORD, Resolution
from mlattractor.kernels.gaussian_filter import System, evaluate, filter_gaussians
from mlattractor.kernels.gaussians import COLUMNS, COVARIANCE, MEAN, WEIGHT, regroup, workspace
from mlattractor.models.model import Model

_PROBE = 0.1  # the step over which curvature is measured, in s.d. of the attractor


def orbit_points(resolution: Resolution) -> int:
    """How long an orbit it takes to describe the invariant measure."""
    return int(64 * min(resolution.n, 2_048 * resolution.fineness)) if resolution.fineness >= 1 else 1_500


class SpaceFilter:
    def __init__(self, model: Model, values: Values, states: Array, resolution: Resolution) -> None:
        self.model, self.noise_sd = model, values.get("noise_sd", 1.0)
        x = states.transpose(1, 0, 2).reshape(model.map.dimension, -1)
        # A positive state that spans decades is closer to Gaussian in its logarithm.
        skewed = not model.process_noise and 0 < x.min() < 0.05 * x.max()
        logarithmic = bool(skewed or (model.process and model.process.power == 0))
        self.least = max(1e-3 * x.min(initial=1.0, where=x > 0), 1e-140)  # stands in for a state of zero
        z = np.log(np.maximum(x, self.least)) if logarithmic else x
        origin = z.mean(axis=1)
        unit = z.std(axis=1) + 1e-3 * np.abs(origin) + 1e-9
        variances = np.zeros(3)
        variances[: model.map.fresh] = (values.get("process_sd", 0.0) / unit[: model.map.fresh]) ** 2
        self.system = System(
            *model.rules[:2], model.vector(values), origin, unit, logarithmic, variances, values["scale"],
            values["offset"], model.family.logarithmic, 1 / self.noise_sd, model.family.whole,
            model.observed,
        )  # fmt: skip
        z = (z - origin[:, None]) / unit[:, None]
        with np.errstate(all="ignore"):
            self.size = self._choose_size(np.ascontiguousarray(z[:, :: z.shape[1] // 200 + 1]), resolution)
        sketch = resolution.fineness < 1
        self.floor, self.capacity = (1e-4, 512) if sketch else (1e-7, 8_192)
        self.invariant = self._bin(z, 0.15 if sketch else min(self.size, 0.05))
        self.fallback = self._bin(z[:, :1_024], 0.3)
        self.fallback[:, COVARIANCE::4][:, : len(z)] += 0.05**2

    def _choose_size(self, z: Array, resolution: Resolution) -> float:
        """The largest s.d. at which curvature blurs a component by much less than the noises do."""

        def bends(observing: bool) -> tuple[Array, Array]:
            middle = evaluate(self.system, z, observing)
            shifts = _PROBE * np.eye(len(z))[:, :, None]
            sums = [evaluate(self.system, z + h, observing) + evaluate(self.system, z - h, observing) for h in shifts]
            return middle, np.nan_to_num(np.array(sums) - 2 * middle).clip(-1, 1) / _PROBE**2

        def typical(second_differences: Array) -> float:
            return math.sqrt(np.square(second_differences).sum(axis=(0, 1)).mean()) + 1e-9

        (_, map_bends), (signal, signal_bends) = bends(False), bends(True)
        level = 1 / (float((2 * np.exp(signal / 2) if self.system.poisson else signal).std(axis=1).max()) + 0.5)
        blur = level * min(0.1, 2 / resolution.n) + 0.1 * math.sqrt(self.system.process_variances.max())
        size = min(math.sqrt(blur / typical(map_bends)), math.sqrt(0.2 / typical(signal_bends)))
        return min(size, level if self.system.poisson else 1e3) / min(resolution.fineness, 2.0) ** 0.5

    def _components(self, z: Array) -> Array:
        parts = np.zeros((z.shape[1], COLUMNS))
        parts[:, WEIGHT], parts[:, MEAN : MEAN + len(z)] = 1 / z.shape[1], z.T
        return parts

    def _bin(self, z: Array, size: float) -> Array:
        out = np.empty((self.capacity, COLUMNS))
        return out[: regroup(self._components(z), size, 0.0, workspace(self.capacity), out)].copy()

    def run(self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD) -> Array:
        system, first = self.system, self.invariant
        if start is not None:
            first = self._components(
                (
                    ((np.log(np.maximum(start, self.least)) if system.logarithmic else start) - system.origin)
                    / system.unit
                )[:, None]
            )
        data = self.model.family.to_scale(series) / self.noise_sd
        totals, self.final = filter_gaussians(
            system, first, self.fallback, self.size, self.floor, self.capacity, data, *record
        )
        if system.poisson:
            return totals - np.nansum(series * np.log(series + 1e-300) - series, axis=(1, 2))
        return totals

    def sample_final(self, count: int, rng: np.random.Generator) -> Array:
        system, weights = self.system, self.final[:, WEIGHT]
        parts = self.final[rng.choice(len(weights), count, p=weights / weights.sum())]
        variances, axes = np.linalg.eigh(parts[:, COVARIANCE:].reshape(-1, 3, 3))
        kicks = np.einsum("nab,nb->na", axes, np.sqrt(variances.clip(0)) * rng.standard_normal((count, 3)))
        z = system.origin + system.unit * (parts[:, MEAN:COVARIANCE] + kicks)[:, : len(system.origin)]
        return np.ascontiguousarray((np.exp(z) if system.logarithmic else z).T)
