"""Run each notebook in a kernel of its own, and write its outputs into it."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.metadata.clear()
    NotebookClient(notebook, record_timing=False).execute()
    nbformat.write(notebook, path)
