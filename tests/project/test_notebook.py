"""The example notebook, in a real Jupyter kernel."""

import nbformat
import pytest
from nbclient import NotebookClient
from paths import ROOT

NOTEBOOK = ROOT / "examples/forecast.ipynb"
# However quick the machine, the bar shows. The bar erases itself at the end, so its updates are recorded.
WATCH = """
import mlattractor.reports.progress
from IPython.display import DisplayHandle
mlattractor.reports.progress.QUIET, bars, update = 0.0, [], DisplayHandle.update
DisplayHandle.update = lambda self, bar, **more: bars.append(bar["text/html"]) or update(self, bar, **more)
"""
CHECK = """
assert "<progress" in bars[0] and bars[-1] == ""
assert (fit.n, fit.missing) == (72, 2) and abs(fit.estimates["a"] - truth["a"]) < 0.2
"""


@pytest.mark.slow
def test_the_example_runs_and_shows_tables_figures_and_progress(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that a user's own kernel of this name is not the one that runs
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells = [nbformat.v4.new_code_cell(WATCH), *notebook.cells, nbformat.v4.new_code_cell(CHECK)]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.output_type == "stream"]
    _, read, fit, figure, chart, table = [output.data for output in outputs if output.output_type == "execute_result"]
    assert "2 of 72 steps missing" in read["text/plain"]
    assert "<table>" in fit["text/html"] and "adequacy p" in fit["text/plain"]
    assert "image/png" in figure and "image/png" in chart and "2024-12-01" in table["text/plain"]
