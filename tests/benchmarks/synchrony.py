"""Synchrony: what ignoring it does to an interval, how often it is noticed, and the time for a large study."""

import time

import mlattractor as mla

GROWTH = mla.Model("x*exp(u)", "lognormal", "lognormal", "free", start=100)
TRUTH = {"u": 0.05, "process_sd": 0.12, "noise_sd": 0.1}
STUDIES = 60


def fit(seed, synchrony, *, allowed):
    drawn = mla.simulate(GROWTH, TRUTH | {"synchrony": synchrony}, 20, seed, replicates=4, synchrony=True)
    return mla.fit(GROWTH, drawn, search={"u": (-1, 1)}, synchrony=allowed, seed=10**6 + seed, jobs=1, progress=False)


def four_sites():
    for synchrony, allowed in ((0.0, False), (0.8, False), (0.8, True)):
        fits = [fit(seed, synchrony, allowed=allowed) for seed in range(STUDIES)]
        covered = sum(one.intervals["u"][0] <= TRUTH["u"] <= one.intervals["u"][1] for one in fits)
        misfits = sum(one.adequacy_p <= 0.05 for one in fits)
        named = sum("chiefly as synchrony" in " ".join(one.warnings) for one in fits)
        yield (
            f"{STUDIES} studies of 4 × 20 with synchrony {synchrony}, fitted {'with' if allowed else 'without'} it",
            f"u covered in {covered}; a misfit in {misfits}, named as synchrony in {named}",
            "95%; 5%" if allowed or not synchrony else "",
        )


def twenty_sites():
    model = mla.Model("exp(a)*x^c", "lognormal", "lognormal", "free")
    truth = {"a": 1, "c": 0.7, "process_sd": 0.3, "noise_sd": 0.2, "synchrony": 0.5}
    drawn, start = mla.simulate(model, truth, 40, 1, replicates=20, synchrony=True), time.process_time()
    mla.fit(model, drawn, search={"a": (-3, 5), "c": (-1, 1.2)}, synchrony=True, jobs=1, progress=False)
    yield "20 sites of 40 years, with intervals", f"{time.process_time() - start:.1f} CPU s", "30"


def measure():
    fit(0, 0.5, allowed=True)
    yield from twenty_sites()
    yield from four_sites()
