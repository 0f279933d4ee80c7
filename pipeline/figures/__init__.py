"""Figures, drawn from archives alone. Importing this package does not load matplotlib."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pipeline.display import Quantity
    from pipeline.reader import Results

RECIPES: dict[str, tuple[str, tuple[str, ...]]] = {
    "layout": ("layout", ()),
    "charging_schemes": ("charging", ("charging", "energy_slack", "K")),
    "beams": ("charging", ("charging", "energy_slack", "K")),
    "profile": ("blocks", ("energy_slack", "block")),
    "convergence": ("solvers", ("solver", "u", "K")),
    "partial_vs_binary": ("offloading", ("offloading", "energy_slack", "u")),
    "latency": ("demand", ("offloading", "energy_slack", "u", "T_d")),
    "energy_request": ("demand", ("u", "T_d", "energy_slack", "e")),
    "network_size": ("demand", ("u", "T_d", "energy_slack", "K")),
    "power_control": ("offloading", ("offloading", "energy_slack", "K")),
    "tradeoff": ("offloading", ("u", "T_c_min")),
    "fairness": ("charging", ("charging",)),
}
"""For each function that draws an experiment's own figure: its module, and the keys it can vary."""


def preload() -> None:
    """Draw a figure for nobody, which loads the libraries, the fonts and the maths parser."""
    from pipeline.figures import files, generic, style  # noqa: F401

    with style.journal_style():
        figure, (panel,) = style.panels(1, 1, 1, 1)
        panel.set(xticks=[], yticks=[], xlabel=style.symbol("T_d"))
        files.render(figure)


def _recipe(results: Results) -> Figure:
    from pipeline.samples import NotInArchive

    if results.figure not in RECIPES:
        raise NotInArchive("a release that knows it")
    module, axes = RECIPES[results.figure]
    return getattr(import_module(f"{__name__}.{module}"), results.figure)(results.over(axes))


def draw(
    results: Results, quantities: dict[str, Quantity], folder: Path
) -> tuple[list[Path], list[str]]:
    """Replace the figures in `folder`. Returns the PNGs, each with a PDF beside it, and notes."""
    from pipeline.display import printable
    from pipeline.figures import files, generic, style
    from pipeline.samples import NotInArchive

    notes = []
    with style.journal_style():
        figures = {}
        if results.figure:
            try:
                figures[results.figure] = _recipe(results)
            except NotInArchive as missing:
                name = printable(results.figure)
                notes.append(f"figure={name} needs {missing}, so the general figures are drawn.")
        figures = figures or generic.figures(results, quantities)
        if results.title:
            for figure in figures.values():
                style.add_title(figure, results.title)
        return files.replace_figures(figures, folder), notes
