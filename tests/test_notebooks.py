"""Every notebook runs from top to bottom in a fresh kernel. The files are left as they are."""

import os
import re
import tempfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from traitlets.config import Config

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(p for p in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts)
SLOW = re.compile(r"^#\|\s*slow\s*$", re.MULTILINE)


def run_notebook(notebook, folder, slow=False):
    """Execute `notebook` in `folder`; return the text of its first error, or None."""
    if not slow:
        notebook.cells = [cell for cell in notebook.cells if not SLOW.search(cell.source)]
    # A kernel chooses its own backend, and must import this checkout.
    env = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    env["PYTHONPATH"] = str(ROOT)
    with tempfile.TemporaryDirectory() as sockets:
        # Kernels that start together can pick the same TCP port; socket files cannot collide.
        transport = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook,
            timeout=1800 if slow else 300,
            config=Config(KernelManager=transport),
            resources={"metadata": {"path": str(folder)}},
        )
        try:
            client.execute(env=env)
        except CellExecutionError as error:
            return re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    return None


def _name(path):
    return path.relative_to(ROOT / "nbs").with_suffix("").as_posix()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=_name)
def test_notebook_runs(path):
    slow = bool(os.environ.get("PARTICLERISK_SLOW"))
    error = run_notebook(nbformat.read(path, 4), path.parent, slow)
    if error:
        pytest.fail(error, pytrace=False)


def test_the_runner_skips_slow_cells_and_reports_a_failure(tmp_path):
    sources = ["#| slow\nraise KeyError('skipped')", "assert 1 == 2, 'reached'"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    assert "AssertionError: reached" in run_notebook(notebook, tmp_path)
