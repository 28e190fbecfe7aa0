"""Result files: their format, their safety, and the promise that old ones open."""

import json

import numpy as np
import pytest
from paths import ROOT

import mlattractor as mla
from mlattractor.files.atomic import replacing

KEPT = sorted([*ROOT.glob("tests/fixtures/*.npz"), *ROOT.glob("results/*.npz")])


def test_a_result_is_a_plain_npz(small, tmp_path):
    mla.run(small, tmp_path / "r.npz", jobs=1)
    with np.load(tmp_path / "r.npz") as file:
        meta = json.loads(str(file["meta"]))
        assert file["estimates"].shape == (2, 1, 2, 12, 1)
        assert list(file["costs"]) == ["ls", "ml"] and list(file["true_values"]) == [1.85]
    assert meta["format_version"] == 1 and meta["config"]["seed"] == 1 and "numpy" in meta["versions"]


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.stem)
def test_kept_results_open_whole_and_draw(cli, path, tmp_path):
    with np.load(path) as file:
        assert set(mla.load(path)) == set(file.files) - {"meta"}
    assert cli("summary", path)[0] == cli("plot", path, "--out", "p.png")[0] == 0
    assert (tmp_path / "p.png").stat().st_size > 10_000


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "r.npz"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("command", ["plot", "summary"])
@pytest.mark.parametrize("harm", ["text", "foreign", "cut", "flipped", "reshaped", "pickled", "newer", "absent"])
def test_files_that_are_not_results_are_refused(cli, tmp_path, command, harm):
    good, path = ROOT / "tests/fixtures/v1_ensemble.npz", tmp_path / "r.npz"
    content, arrays = good.read_bytes(), dict(np.load(good))
    newer = json.dumps(json.loads(str(arrays["meta"])) | {"format_version": 99})
    changes = {"reshaped": {"estimates": np.zeros(3)}, "pickled": {"costs": np.array([{}])}, "newer": {"meta": newer}}
    raw = {"text": b"a: 1", "cut": content[:-50], "flipped": content[:200] + b"oops" + content[204:]}
    if harm in raw:
        path.write_bytes(raw[harm])
    elif harm != "absent":
        np.savez(path, **(arrays | changes[harm] if harm in changes else {"x": [1]}))
    code, _, err = cli(command, path)
    assert code == 2 and "r.npz" in err
    assert {"newer": "Upgrade", "absent": "cannot read"}.get(harm, "not a mlattractor result") in err
