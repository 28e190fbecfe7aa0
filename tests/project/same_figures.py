"""Compare the paper's figures, remade in a folder, with those in results/. Exit with 1 if they differ.

Another processor changes the last bits of sums and exponentials. The logistic and Hénon maps use neither, so their
series are the same everywhere, and only the costs move a little. Ricker's map has an exponential, so its orbits part,
and its estimates are another sample of the same law.
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.stats import ks_2samp

RESULTS = Path(__file__).parents[2] / "results"
FIGURES = ("fig1", "fig2", "fig3", "fig4")
RESAMPLED = {"fig3"}
TOLERANCE = 1e-3  # without FMA and AVX2, estimates moved by up to 9e-5, and surfaces by up to 2e-4
TIED_SHARE = 1e-3  # of an array, that may move further, as an estimate does when two minima nearly tie
SIGNAL_TOLERANCE = 0.01  # relative, in the s.d. of another long orbit
FALSE_ALARM = 1e-4  # the chance that two samples of one law are called different, in each cost and level


def _is_same_sample(kept: np.ndarray, remade: np.ndarray) -> bool:
    if kept.dtype.kind in "US":
        return bool(np.array_equal(kept, remade))
    return bool(np.mean(~np.isclose(kept, remade, rtol=0, atol=TOLERANCE, equal_nan=True)) <= TIED_SHARE)


def _is_same_law(name: str, kept: np.ndarray, remade: np.ndarray) -> bool:
    if name in ("estimates", "on_bound"):  # with axes (cost, N, level, realisation, parameter)
        return bool(ks_2samp(kept.astype(float), remade.astype(float), axis=3).pvalue.min() > FALSE_ALARM)
    if name == "signal_sd":
        return bool(np.allclose(kept, remade, rtol=SIGNAL_TOLERANCE))
    return _is_same_sample(kept, remade)


def differences(figure: str, kept: Mapping[str, np.ndarray], remade: Mapping[str, np.ndarray]) -> list[str]:
    """The names of the arrays that differ by more than another processor would explain."""

    def agrees(name: str) -> bool:
        if name not in kept or name not in remade or kept[name].shape != remade[name].shape:
            return False
        if figure in RESAMPLED:
            return _is_same_law(name, kept[name], remade[name])
        return _is_same_sample(kept[name], remade[name])

    return [name for name in sorted({*kept, *remade} - {"meta"}) if not agrees(name)]


def main(folder: Path) -> int:
    failed = False
    for figure in FIGURES:
        with np.load(RESULTS / f"{figure}.npz") as kept, np.load(folder / f"{figure}.npz") as remade:
            names = differences(figure, kept, remade)
        print(f"{figure} differs from results/ in {', '.join(names)}" if names else f"{figure} is as in results/")
        failed |= bool(names)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
