"""The notebooks of docs/examples/, each of which is made from the Markdown page beside it."""

from pathlib import Path

import jupytext
import nbformat

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def notebook_text(page):
    """The page as a notebook without outputs, which is the same on every machine."""
    cells = jupytext.reads(page.read_text("utf-8"), fmt="md").cells
    for number, cell in enumerate(cells):
        cell.id, cell.metadata = f"cell-{number}", {}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
    return nbformat.writes(notebook) + "\n"


def write_notebooks():
    for page in EXAMPLES.glob("*.md"):
        page.with_suffix(".ipynb").write_text(notebook_text(page), "utf-8")
