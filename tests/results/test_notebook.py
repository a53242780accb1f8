"""What a result shows of itself, also in a real Jupyter kernel."""

import dataclasses
import re
from pathlib import Path

import fieldwright as fw
import nbformat
import numpy as np
import pytest
from fieldwright.results.metadata import Metadata
from nbclient import NotebookClient

STORED = Path(__file__).parents[1] / "data"

CELLS = [
    """
import time, numpy as np, fieldwright as fw
from fieldwright.run import progress
progress._NOTEBOOK_PAUSE = 0.02
grid = fw.Grid(16, 16)
result = fw.wiener_filter(grid, fw.Gaussian(np.sin(np.arange(16.0)), 0.3), 0.3, seed=0)
result
""",
    """
with progress.reporting(True) as report:
    report("draws", 0.25)
    time.sleep(1)
""",
    "result.plot()",
    "figure = result.plot()",
    "result.plot('page.png')",
]


def misfit(**options):
    data = np.random.default_rng(0).normal(0, 5, (16, 16))
    return fw.wiener_filter(fw.Grid((16, 16), 16), fw.Gaussian(data, 1.0), 0.01, **options)


def test_the_summary_makes_the_fit_check_and_repr_does_not():
    result = misfit(samples=0)
    assert "fit" not in repr(result)
    assert "The data do NOT fit the model" in str(result)
    assert result.fit.cause in str(result)
    assert "POOR fit" in repr(result)


def test_the_summary_says_why_a_solve_stopped():
    result = misfit()
    report = dataclasses.replace(result.report, converged=False, cause="Raise tol.")
    assert re.search("NOT converged.*Raise tol", str(dataclasses.replace(result, report=report)))


def test_names_from_files_are_only_text():
    result = dataclasses.replace(misfit(), metadata=Metadata(name="<b>\x1b", unit="K"))
    result.report.settings.update(assumed=["a < b"], warnings=["c & d"])
    page = result._repr_html_()
    assert all(text in page for text in ("&lt;b&gt;", "a &lt; b", "c &amp; d"))
    assert "<b>? in K" in str(result)


@pytest.mark.parametrize(
    ("name", "words"), [("format1_grid.h5", "Not checked"), ("format2/gibbs.h5", "R-hat")]
)
def test_stored_results_have_a_summary(name, words):
    assert words in fw.load(STORED / name)._repr_html_()


def test_a_kernel_shows_the_summary_a_bar_and_one_picture(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    frames = []

    class Client(NotebookClient):
        def process_message(self, message, *arguments):
            frames.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *arguments)

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    Client(notebook, timeout=300).execute(cwd=tmp_path)
    summary, bar, *pictures = (
        [output.data for output in cell.outputs if "data" in output] for cell in notebook.cells
    )
    assert all("The data fit the model" in summary[0][kind] for kind in ("text/html", "text/plain"))
    assert any('<progress value="0.250">' in frame and "draws 25%" in frame for frame in frames)
    assert bar == [{"text/html": "", "text/plain": ""}]
    assert [["image/png" in each for each in cell] for cell in pictures] == [[True]] * 3
