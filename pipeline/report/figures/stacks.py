"""Stacked bars: the means of the parts of a whole, such as the four uses of a user's energy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mec_core.arrays import Array
from pipeline.errors import UserError
from pipeline.report.display import Quantity
from pipeline.report.figures import axes, doubt, style, words
from pipeline.report.figures.drawing import Drawing
from pipeline.report.figures.left_out_labels import label_left_out
from pipeline.report.figures.points import Points
from pipeline.report.intervals import Estimate
from pipeline.report.left_out import is_large

_MOST_SEPARATE_BARS = 24  # More bars than this touch each other, and show no intervals.
_WIDTH = 0.7


def stack(drawing: Drawing, panels: Sequence[Axes], quantity: Quantity) -> None:
    """Draw a bar for each value of the key `x`, with the first quantity at the bottom."""
    scaled, _, units = drawing.scaled(quantity)
    if units.startswith("dB"):
        raise UserError(f"unit={units}: decibels do not add up. Leave out unit, or use kind=line.")
    x = drawing.points.axis(drawing.roles.x) if drawing.roles.x else None
    count = len(x.values) if x else 1
    names, totals = drawing.plot.quantities, []
    for panel, points in drawing.each_panel(panels):
        bottom, troubled = np.zeros(count), np.zeros(count, bool)
        left_out = np.zeros(count)
        for number, name in enumerate(names):
            part = points.where(words.QUANTITY, [name])
            places = np.array([x.ordered.index(v) for v in part.columns[x.name]] if x else [0])
            found = part.pick(scaled)
            left_out[places] = np.maximum(left_out[places], part.left_out(quantity))
            troubled[places] |= found.troubled
            _draw_part(panel, places, bottom[places], found, is_large(left_out[places]), number)
            if count <= _MOST_SEPARATE_BARS:
                # The parts' intervals stand side by side, so that those of thin parts stay apart.
                shifted = places + _WIDTH * ((number + 1) / (len(names) + 1) - 0.5)
                _draw_intervals(panel, shifted, bottom[places], found)
            bottom[places] += found.mean
        tops = replace(found, mean=bottom[places], doubtful=False, troubled=troubled[places])
        doubt.shade_troubled(panel, places, tops)
        labelled = places[:: -(-len(places) // _MOST_SEPARATE_BARS)]
        label_left_out(panel, labelled, bottom[labelled], left_out[labelled], "black")
        totals.append(bottom)
        panel.grid(False, axis="x")
        panel.set_xlim((-0.6, count - 0.4) if count > 1 else (-1, 1))
        panel.set_xticks([])
        if x:
            axes.name_ticks(panel.xaxis, x, drawing.room, points.labels)
            panel.set_xlabel(words.key_label(x, drawing.room, points.labels))
    axes.scale_y(panels[0], np.concatenate(totals), max(p.dataLim.y1 for p in panels), log=False)
    panels[0].set_ylim(bottom=0)
    drawing.label_y(panels, drawing.axis_label(quantity, units))
    drawing.extra_entries += _legend_entries(drawing.points, names)
    drawing.notes.append(
        "The line at the top of a part is the interval of that part alone."
        if count <= _MOST_SEPARATE_BARS
        else "So many bars leave no room for their intervals."
    )


def _look(number: int) -> dict[str, Any]:
    colour = style.look(number)["color"]
    return {"facecolor": (colour, 0.45), "edgecolor": colour, "hatch": style.HATCHES[number]}


def _draw_part(
    panel: Axes, places: Array, bottom: Array, found: Estimate, faint: Array, number: int
) -> None:
    separate = len(places) <= _MOST_SEPARATE_BARS
    width, line = (_WIDTH, 0.6) if separate else (1, 0)
    bars = panel.bar(places, found.mean, width, bottom, linewidth=line, **_look(number))
    for i in np.flatnonzero(faint):
        bars[i].set(alpha=0.2, linestyle="--")


def _draw_intervals(panel: Axes, x: Array, bottom: Array, found: Estimate) -> None:
    doubt.bars(panel, x, replace(found, low=bottom + found.low, high=bottom + found.high), "black")


def _legend_entries(points: Points, names: Sequence[str]) -> list[Patch]:
    labels = (points.where(words.QUANTITY, [name]).label([words.QUANTITY]) for name in names)
    return [Patch(label=label, lw=0.6, **_look(number)) for number, label in enumerate(labels)]
