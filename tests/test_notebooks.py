"""The tutorials run cleanly, and are committed with clean outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
LOCAL_PATH = re.compile(r"/(home|Users|root|tmp|work)/|site-packages|[A-Z]:\\")

pytestmark = pytest.mark.notebooks
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def execute(notebook, folder):
    # On a new machine Matplotlib announces on stderr that it builds its font cache: do that here.
    import matplotlib.font_manager  # noqa: F401

    return NotebookClient(notebook, timeout=600).execute(cwd=str(folder))


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def complaints(notebook):
    """Errors, and all that went to stderr, which is where a kernel shows warnings."""
    return [o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"]


def count_pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_the_notebooks_are_found():
    assert len(NOTEBOOKS) >= 5


@each_notebook
def test_it_runs_without_errors_or_warnings(path, tmp_path):
    executed = execute(read(path), tmp_path)
    assert complaints(executed) == []
    assert count_pictures(executed) == count_pictures(read(path))


@each_notebook
def test_it_is_committed_as_one_clean_run(path):
    notebook = read(path)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert complaints(notebook) == []
    assert count_pictures(notebook) > 0
    assert notebook.metadata.kernelspec.name == "python3"
    assert path.stat().st_size < 700_000

    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)  # base64 can spell anything
    assert LOCAL_PATH.search(nbformat.writes(notebook)) is None


@each_notebook
def test_its_links_lead_to_files(path):
    text = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [target for target in targets if not (FOLDER / target).is_file()] == []


def test_warnings_and_errors_are_noticed(tmp_path):
    sources = ["import warnings; warnings.warn('stray')", "1 / 0"]
    notebook = new_notebook(cells=[new_code_cell(source) for source in sources])
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        execute(notebook, tmp_path)
    warning, error = complaints(notebook)
    assert "stray" in warning.text
    assert error.ename == "ZeroDivisionError"
