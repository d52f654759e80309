"""The notebooks run from top to bottom, and what is stored with them is fit to publish."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

import dowhy_graphbounds as gb

NOTEBOOKS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def execute(notebook, folder):
    """Run a notebook in place, on this interpreter whatever kernels are installed."""
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = os.environ | {
        "IPYTHONDIR": str(folder),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    client = NotebookClient(notebook, kernel, timeout=900, record_timing=False)
    client.execute(cwd=str(folder), env=environment, cleanup_kc=True)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def plots(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs(notebook))


def shown(notebook):
    return "\n".join(
        output.get("text") or output.get("data", {}).get("text/plain", "")
        for output in outputs(notebook)
    )


def unsupported_figures(notebook):
    """Return the decimals in the prose that no number in the outputs or the code rounds to."""
    code, prose = (
        "\n".join(cell.source for cell in notebook.cells if cell.cell_type == kind)
        for kind in ("code", "markdown")
    )
    numbers = [float(number) for number in re.findall(r"\d+\.\d+", shown(notebook) + code)]
    return [
        figure
        for figure in re.findall(r"\d+\.\d+", prose)
        if all(abs(float(figure) - n) > 0.51 * 10 ** -len(figure.split(".")[1]) for n in numbers)
    ]


@each_notebook
def test_it_has_a_title_and_uses_only_public_names(path):
    cells = nbformat.read(path, as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    used = set(re.findall(r"\bgb\.(\w+)", code))
    assert cells[0].source.startswith("# ") and "import dowhy_graphbounds" in code
    assert used <= set(gb.__all__) and not re.search(r"\w\._[a-z]", code)


@each_notebook
def test_it_is_stored_with_clean_outputs_from_one_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert plots(notebook) > 0
    assert not [o for o in outputs(notebook) if o.get("name") == "stderr" or "traceback" in o]
    assert not re.search(r"site-packages|/tmp/|/home/|Warning", shown(notebook))


@each_notebook
def test_the_prose_quotes_only_figures_that_are_shown(path):
    assert unsupported_figures(nbformat.read(path, as_version=4)) == []


@pytest.mark.tutorials
@each_notebook
def test_it_runs_and_draws_its_plots(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = plots(notebook)
    execute(notebook, tmp_path)
    assert plots(notebook) == stored
    assert "Refute: Graph misspecification" in shown(notebook)
