import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def marks(path):
    """The paper's simulations run for longer than they compile."""
    return [pytest.mark.optimised] if "paper" in path.stem else []


def figures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", [pytest.param(path, id=path.stem, marks=marks(path)) for path in NOTEBOOKS])
def test_a_notebook_runs_beside_its_spreadsheet_alone_and_draws_the_figures_saved_in_it(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    shutil.copy(path.with_name("lesions.csv"), tmp_path)
    notebook = nbformat.read(path, as_version=4)
    saved = figures(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == saved > 0
    assert path.stat().st_size < 500_000
