"""Draw into the axes of a user's figure, which has its own size and style."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from pipeline.errors import UserError


def listed(ax: Any) -> list[Axes]:
    """The axes of the option `ax`: none, one, or a list or array such as `subplots` returns."""
    if ax is None:
        return []
    found = list(np.ravel(np.array(ax, object)))
    if not found or not all(isinstance(each, Axes) for each in found):
        raise UserError(
            f"ax is a {type(ax).__name__}. Give matplotlib axes, as from "
            "`figure, ax = plt.subplots()`, or a list with one for each panel."
        )
    return found


def split(axes: Sequence[Axes], counts: Sequence[int]) -> tuple[Figure, list[list[Axes]]]:
    """The axes' figure, and the axes for each plot, which has `counts` panels."""
    if len(axes) != sum(counts):
        raise UserError(
            f"ax has {len(axes)} axes, and this figure needs {sum(counts)}, one for each panel. "
            "Give as many, or change the number of panels by selecting values or quantities."
        )
    remaining = iter(axes)
    figure: Any = axes[0].figure.figure  # The first may be a subfigure.
    return figure, [[next(remaining) for _ in range(count)] for count in counts]


def units_in_use(axes: Sequence[Axes]) -> list[str]:
    """The units in the labels of axes that hold curves already, which later curves must share."""
    labels = [label for a in axes if a.has_data() for label in (a.get_ylabel(), a.get_xlabel())]
    return [match[1] for label in labels if (match := re.search(r"\(([^()]+)\)$", label))]


def add_legends(entries_of_panels: Sequence[tuple[Axes, Sequence[Artist]]]) -> None:
    """Give each panel its legend, unless an earlier one has the same. Earlier entries stay."""
    shown = []
    for panel, entries in entries_of_panels:
        labels = [str(entry.get_label()) for entry in entries]
        if entries and labels not in shown:
            shown.append(labels)
            by_label: dict[str, Any] = {}
            if earlier := panel.get_legend():
                texts = (text.get_text() for text in earlier.texts)
                by_label = dict(zip(texts, earlier.legend_handles, strict=True))
            by_label |= dict(zip(labels, entries, strict=True))
            panel.legend(list(by_label.values()), list(by_label), fontsize="small")


@contextmanager
def their_style(axes: Sequence[Axes]) -> Iterator[None]:
    """Draw in the user's style, except for what would garble the labels or hide the numbers."""
    titles = {panel: panel.get_title() for panel in axes}
    in_view = {
        panel: panel.get_ylim()
        for panel in axes
        if any(other.has_data() for other in panel.get_shared_y_axes().get_siblings(panel))
    }
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": True}):
        yield
    for panel, earlier in in_view.items():  # Earlier curves stay in view.
        limits = [y for y in (*earlier, *panel.get_ylim()) if y > 0 or panel.get_yscale() != "log"]
        panel.set_ylim(min(limits), max(limits))
    for side in (side for panel in axes for side in (panel.xaxis, panel.yaxis)):
        if isinstance(formatter := side.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    # TeX would take the % of a unit for a comment, and stop at the _ of a name.
    for panel in axes:
        ticks = (*panel.xaxis.get_major_ticks(), *panel.yaxis.get_major_ticks())
        for text in (panel.xaxis.label, panel.yaxis.label, *(t.label1 for t in ticks)):
            text.set_usetex(False)
        if panel.get_title() != titles[panel]:
            panel.title.set_usetex(False)
