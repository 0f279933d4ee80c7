"""The drawing engine, which turns a `Layout` and some archives into a matplotlib figure.

The default figures, the experiments' recipes, `pipeline.draw` and `python -m pipeline.plot` all
draw through `draw_layout`.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.archive.reader import Results
from pipeline.errors import UserError
from pipeline.report.display import Quantity, capitalised
from pipeline.report.figures import (
    captions,
    distributions,
    lines,
    maps,
    stacks,
    style,
    unmarked,
    user_axes,
    words,
)
from pipeline.report.figures.data import PlotData
from pipeline.report.figures.description import DoesNotFit, Layout, Plot
from pipeline.report.figures.drawing import Drawing
from pipeline.report.figures.points import MOST_DASHES, Points, Roles, along_x, assign

_MOST_PANELS = 12  # of one plot
_MOST_COLUMNS = 4  # narrower panels would be illegible
_LETTERS_IN_INCH = 12.6  # of an axis label


def draw_layout(
    archives: Mapping[str, Results],
    layout: Layout,
    known: Mapping[str, Quantity] | None = None,
    into: Sequence[Axes] = (),
) -> list[Drawing]:
    """Draw the figure without its title and small print. Call it within `style.journal_style`.

    archives: by the names that label them if there are several.
    known: means that were already computed from the only archive.
    into: the user's axes, one for each panel. Their figure stays as it is, and so does the style.

    Returns a `Drawing` for each plot. They share one figure and one list of notes.
    """
    data = [PlotData(archives, plot, known or {}) for plot in layout.plots]
    roles = [_roles(each.points, each.plot) for each in data]
    counts = [each.points.count(*role.panels) for each, role in zip(data, roles, strict=True)]
    if into:
        figure, groups = user_axes.split(into, counts)
        inches = into[0].bbox.width / figure.dpi
        letters_in_panel = min(44, int(_LETTERS_IN_INCH * inches))
    else:
        figure, groups, columns = _arrange(layout, counts)
        letters_in_panel = min(44, int(_LETTERS_IN_INCH * figure.get_figwidth() / columns))
    notes, drawings = list(layout.notes), []
    for each, role, panels in zip(data, roles, groups, strict=True):
        drawing = Drawing(figure, each.points, role, letters_in_panel, notes, plot=each.plot)
        drawing.panels, drawing.ignoring = panels, each.ignoring()
        _draw_plot(drawing, panels, each)
        drawings.append(drawing)
    if into:
        user_axes.add_legends([(each.panels[0], _legend_entries(each)) for each in drawings])
        return drawings
    _add_legends(drawings)
    if any(plot.kind == "heatmap" for plot in layout.plots):  # for the colour bars
        figure.set_figheight(figure.get_figheight() + 0.5)
    if layout.lettered:
        _add_letters([panel for panel in figure.axes if any(panel in group for group in groups)])
    figure.align_ylabels()
    return drawings


def _add_legends(drawings: Sequence[Drawing]) -> None:
    """One legend above the panels serves all the plots, except those that have theirs inside."""
    shared = []
    for drawing in drawings:
        if (entries := _legend_entries(drawing)) and drawing.plot.legend_inside:
            drawing.panels[0].legend(handles=entries, fontsize=7.5, handlelength=2.4)
        else:
            shared += entries
    captions.add_legend(drawings[0].figure, shared)


def draw_study(
    results: Results, layout: Layout, known: Mapping[str, Quantity] | None = None
) -> Figure:
    """Draw a figure of one study, with small print that names the study's settings."""
    drawing, *_ = draw_layout({"": results}, layout, known)
    captions.add_footer(drawing.figure, dict.fromkeys([words.study(results), *drawing.notes]))
    return drawing.figure


def _roles(points: Points, plot: Plot) -> Roles:
    if plot.kind == "map":
        if keys := points.unused([]):
            raise DoesNotFit(
                f"kind=map shows one network. Select one value of {' and '.join(keys)}."
            )
        return Roles(None, None, None, ())
    if plot.kind == "stack":
        return _roles_in_stack(points, plot)
    option = "along" if plot.kind == "frontier" else "x"
    x = plot.keys.get(option)
    if not x and plot.kind in ("line", "heatmap", "frontier"):
        x = next(iter(along_x(points, points.unused(list(plot.keys.values())))), None)
        if not x:
            raise UserError(f"kind={plot.kind}: no swept key is left for {option}. Try kind=cdf.")
    has_dashes = plot.kind not in ("heatmap", "histogram")
    roles = assign(points, x, plot.hue, plot.col, plot.dash or has_dashes)
    if plot.kind == "heatmap" and not roles.hue:
        raise UserError("kind=heatmap needs two swept keys, x and hue. Try kind=line.")
    if x and plot.kind == "line" and plot.log in ("x", "xy"):
        axis = points.axis(x)
        if not axis.numeric or axis.ordered[-1] <= 0:
            raise UserError(f"log={plot.log}: {x} has no positive numbers. Leave out log=x.")
    _check_counts(points, roles, plot)
    return roles


def _roles_in_stack(points: Points, plot: Plot) -> Roles:
    """The parts take the colours. Without a swept key there is one bar, and so no x."""
    if words.QUANTITY in plot.keys.values():
        raise UserError(f"kind=stack gives {words.QUANTITY} the colours. Name another key.")
    remaining = points.unused([words.QUANTITY, *plot.keys.values()])
    x = plot.x or next(iter(along_x(points, remaining)), None)
    roles = assign(points, x, words.QUANTITY, plot.col, dash=False)
    _check_counts(points, roles, plot)
    return roles


def _check_counts(points: Points, roles: Roles, plot: Plot) -> None:
    limits = {"colours": (roles.hue, style.MOST_SERIES), "dashes": (roles.dash, MOST_DASHES)}
    for what, (key, most) in limits.items() if plot.kind != "heatmap" else ():
        if key and (count := points.count(key)) > most:
            raise DoesNotFit(
                f"{key} has {count} values, and there are {most} {what}. Select some, as in "
                f"{key}=A,B, or use x={key} or kind=heatmap.",
                f"fewer values of {key}",
            )
    if (count := points.count(*roles.panels)) > _MOST_PANELS:
        keys = " and ".join(roles.panels)
        raise DoesNotFit(
            f"{keys} would take {count} panels, and {_MOST_PANELS} fit. Select values, as in "
            f"{roles.panels[-1]}=A,B.",
            f"fewer values of {keys}",
        )


def _arrange(layout: Layout, counts: Sequence[int]) -> tuple[Figure, list[list[Axes]], int]:
    """Make the figure. Returns it, each plot's `counts` panels, and the number of columns."""
    starts = [sum(counts[:number]) for number in range(len(counts))]
    cells = [list(range(start, start + n)) for start, n in zip(starts, counts, strict=True)]
    if layout.stacked:
        columns = len(counts)
        cells = [[row * columns + i for row in range(n)] for i, n in enumerate(counts)]
    elif layout.narrow:
        columns = 1 if sum(counts) in (1, 3) or max(counts) == 1 else 2
    else:
        columns = min(sum(counts[: layout.plots_in_row]), _MOST_COLUMNS)
    used = {cell for group in cells for cell in group}
    rows = math.ceil((max(used) + 1) / columns)
    width = style.COLUMN if layout.narrow or (columns == 1 and not layout.wide) else style.PAGE
    height = layout.row_height or (2.2 if len(used) == 1 else 1.8 if layout.narrow else 2.0)
    figure, panels = style.panels(rows, columns, width, height if rows < 5 else min(height, 1.7))
    for number in set(range(len(panels))) - used:
        panels[number].remove()
    return figure, [[panels[cell] for cell in group] for group in cells], columns


def _draw_plot(drawing: Drawing, panels: Sequence[Axes], data: PlotData) -> None:
    plot, results = drawing.plot, data.archives[drawing.points.columns[words.ARCHIVE][0]]
    if plot.kind == "map":
        maps.network_map(drawing, panels[0], results)
        return
    quantity, others = data.quantity(), []
    drawing.points = data.points  # `quantity` has added the names of several y
    drawing.notes += data.notes()
    drawing.member = data.member()
    if data.comparisons:
        drawing.is_baseline = data.comparison_column("is_baseline")
    if plot.kind in ("cdf", "histogram"):
        draw = distributions.cdf if plot.kind == "cdf" else distributions.histogram
        draw(drawing, panels, quantity, data.samples_at)
    elif plot.kind == "heatmap":
        maps.heatmap(drawing, panels, quantity)
    elif plot.kind == "stack":
        stacks.stack(drawing, panels, quantity)
    elif plot.kind == "frontier":
        others = [data.other(str(plot.x))]
        lines.frontier(drawing, panels, quantity, others[0])
    else:
        others = [_reference(data, quantity)] if plot.reference else []
        lines.lines(drawing, panels, quantity, *others)
        if drawing.roles.x == "block" and len(data.archives) == 1:
            lines.show_modes(drawing, panels, results)
    if plot.kind not in ("cdf", "histogram"):
        drawing.record(quantity, f"per_{plot.per}_{plot.stat}" if plot.per else plot.stat, others)
    for name in ("failed", "baseline_failed") if data.comparisons else ():
        drawing.numbers[f"{name}_share"] = [*data.comparison_column(name)[drawing.points.rows]]
    if not plot.marks:
        unmarked.tell_in_words(drawing, [quantity, *others])


def _reference(data: PlotData, quantity: Quantity) -> Quantity:
    """The plot's `reference`, in the unit of `quantity`."""
    reference = data.other(str(data.plot.reference))
    (factor, units), (y_factor, y_units) = (q.readable(np.ones(1)) for q in (reference, quantity))
    if units != y_units:
        raise UserError(f"reference={reference.name}: choose a quantity in the unit of y.")
    if factor == y_factor:
        return reference
    return replace(
        reference, units=quantity.units, estimate=reference.estimate * (factor / y_factor)
    )


def _legend_entries(drawing: Drawing) -> list[Artist]:
    if drawing.plot.kind in ("heatmap", "histogram", "stack", "map"):
        return drawing.extra_entries
    return drawing.legend_entries(lines.has_markers(drawing))


def _add_letters(panels: Sequence[Axes]) -> None:
    """Call the panels (a), (b) and so on, for a caption to refer to."""
    for number, panel in enumerate(panels):
        title = panel.get_title()
        # A key keeps its spelling, and only words get a capital letter.
        title = title if re.match(r"\w+ = ", title) else capitalised(title)
        panel.set_title("")
        panel.set_title(f"({chr(ord('a') + number)}) {title}".strip(), loc="left")
