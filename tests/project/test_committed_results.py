"""Each file in results/ is its config's, and the comparison of remade figures notices a change."""

import hashlib

import numpy as np
import pytest
from paths import ROOT
from same_figures import differences

import mlattractor as mla
from mlattractor.experiments.config import parse_config
from mlattractor.files.results import plain
from mlattractor.files.yaml_reader import read_yaml

ANALYSIS = "harvest"
NAMES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))


def arrays(figure):
    return dict(mla.load(ROOT / f"results/{figure}.npz"))


def without_empty(config):
    return {key: value for key, value in config.items() if value}


def test_the_example_analysis_was_made_from_its_config_and_data():
    meta = mla.load(ROOT / f"results/{ANALYSIS}.npz").meta
    assert meta["analysis"] == read_yaml(ROOT / f"configs/{ANALYSIS}.yaml") | {"data": f"../configs/{ANALYSIS}.csv"}
    assert meta["data_sha256"] == hashlib.sha256((ROOT / f"configs/{ANALYSIS}.csv").read_bytes()).hexdigest()


@pytest.mark.parametrize("name", [name for name in NAMES if name != ANALYSIS])
def test_a_result_was_made_from_its_config_unchanged(name):
    config = parse_config(read_yaml(ROOT / f"configs/{name}.yaml"), None)
    recorded = mla.load(ROOT / f"results/{name}.npz").meta["config"]  # it lacks the keys that were added later
    assert without_empty(recorded) == without_empty(plain(config.model_dump()))
    assert (ROOT / f"results/{name}.png").exists()


def test_every_result_has_a_config():
    assert sorted(path.stem for path in (ROOT / "results").glob("*.npz") if "-set-" not in path.name) == NAMES


def test_rounding_is_no_difference_but_a_shift_or_a_lost_level_is():
    kept = arrays("fig2")
    assert differences("fig2", kept, kept | {"estimates": kept["estimates"] + 1e-4}) == []
    assert differences("fig2", kept, kept | {"estimates": kept["estimates"] + 0.002}) == ["estimates"]
    assert differences("fig2", kept, kept | {"noise_levels": kept["noise_levels"][:2]}) == ["noise_levels"]


def test_ricker_s_estimates_may_be_another_sample_but_not_of_another_law():
    kept = arrays("fig3")
    shuffled = np.random.default_rng(0).permutation(kept["estimates"], axis=3)
    assert differences("fig3", kept, kept | {"estimates": shuffled}) == []
    assert differences("fig3", kept, kept | {"estimates": shuffled + 0.02}) == ["estimates"]
