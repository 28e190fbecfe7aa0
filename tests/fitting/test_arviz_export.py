"""The names under which draws reach ArviZ."""

import numpy as np
import pytest

from mlattractor.fitting.arviz_export import as_inference_data


def test_a_label_with_a_slash_is_renamed_and_replaces_no_other():
    pytest.importorskip("arviz")
    names = ["scale.2019/20", "scale.2020/21", "scale.2020_21"]
    posterior = as_inference_data({name: np.full(40, float(k)) for k, name in enumerate(names)}).posterior
    means = {name: float(draws.mean()) for name, draws in posterior.data_vars.items()}
    assert means == {"scale.2019_20": 0, "scale.2020_21_": 1, "scale.2020_21": 2}
