"""Plots over a plane: a heatmap of a quantity over two keys, and a map of one network."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle

from pipeline.archive.reader import Results
from pipeline.archive.samples import Axis, NotInArchive
from pipeline.report.display import Quantity
from pipeline.report.figures import axes, doubt, style, words
from pipeline.report.figures.drawing import Drawing
from pipeline.report.figures.left_out_labels import label_left_out
from pipeline.report.left_out import is_large

_POSITIONS = ("user_x", "user_y", "ap_x", "ap_y")


def heatmap(drawing: Drawing, panels: Sequence[Axes], quantity: Quantity) -> None:
    """Draw the quantity as a colour, with the key `x` along and the key `hue` up the side."""
    assert drawing.roles.x and drawing.roles.hue
    x, y = drawing.points.axis(drawing.roles.x), drawing.points.axis(drawing.roles.hue)
    scaled, _, units = drawing.scaled(quantity)
    means, log = drawing.points.pick(scaled).mean, drawing.plot.log == "y"
    drawing.note_left_out(int(np.sum(means <= 0)) if log else 0, quantity.name)
    # A value that leaves out many cells gets no colour, which would invite a comparison.
    means = np.where(is_large(drawing.points.left_out(quantity)), np.nan, means)
    norm = LogNorm() if log and np.any(means > 0) else Normalize()
    norm.autoscale_None(np.ma.masked_invalid(means))
    numbers_fit = 6 * len(x.values) <= drawing.room and len(y.values) <= 8
    for panel, points in drawing.each_panel(panels):
        found, grid = points.pick(scaled), np.full((len(y.values), len(x.values)), np.nan)
        rows, columns = (np.array([*map(a.ordered.index, points.columns[a.name])]) for a in (y, x))
        left_out, values = points.left_out(quantity), grid.copy()
        values[rows, columns] = np.where(log & (found.mean <= 0), np.nan, found.mean)
        grid[rows, columns] = np.where(is_large(left_out), np.nan, values[rows, columns])
        label_left_out(panel, columns, rows.astype(float), left_out, "black")
        image = panel.imshow(grid, "viridis", norm, origin="lower", aspect="auto")
        dark = np.ma.filled(norm(np.ma.masked_invalid(grid[rows, columns])), 1) < 0.55
        for which, colour in (dark, "white"), (~dark, "black"):
            for i in np.flatnonzero(which & found.doubtful):
                frame = Rectangle((columns[i] - 0.44, rows[i] - 0.44), 0.88, 0.88, fill=False)
                frame.set(edgecolor=colour, linestyle=doubt.DOTTED, lw=0.8, gid=doubt.DOUBTFUL)
                panel.add_patch(frame)
            for row, column in zip(rows[which], columns[which], strict=True):
                if numbers_fit and not np.isnan(value := values[row, column]):
                    text = _field_text(value, units)
                    panel.text(column, row, text, c=colour, ha="center", va="top", size=7)
        if (troubled := found.troubled).any():
            dots = panel.scatter(columns[troubled], rows[troubled] + 0.2, 16, doubt.YELLOW)
            dots.set(edgecolor="black", linewidth=0.4, gid=doubt.TROUBLED)
        axes.name_ticks(panel.xaxis, x, drawing.room, points.labels)
        axes.name_ticks(panel.yaxis, y, 1000, points.labels)  # rows' names are never slanted
        panel.set_xlabel(words.key_label(x, drawing.room, points.labels))
        panel.grid(False)
    drawing.label_y(panels, words.key_label(y, labels=drawing.points.labels))
    label = drawing.axis_label(quantity, units, 50)
    drawing.figure.colorbar(image, ax=list(panels), label=label, location="top", aspect=30)


def _field_text(value: float, units: str) -> str:
    """Three digits, or as many more as tell a share from 100%."""
    digits = next((n for n in range(3, 7) if units != "%" or f"{value:.{n}g}" != "100"), 3)
    return f"{float(f'{value:.{digits}g}'):g}"


def network_map(drawing: Drawing, panel: Axes, results: Results) -> None:
    """Draw the APs and users of the first realization, at the drawing's only grid point."""
    point = tuple(key.values.index(drawing.points.columns[key.name][0]) for key in results.keys)
    user_x, user_y, ap_x, ap_y = (results.first(name)[point] for name in _POSITIONS)
    if not np.isfinite(user_x).any():
        raise NotInArchive("the users' positions, which a channel file does not give")
    cells = np.isfinite(ap_x)  # a sweep of L pads the smaller networks
    user_x, user_y, ap_x, ap_y = (each[cells] for each in (user_x, user_y, ap_x, ap_y))
    on_grid = np.ravel(results.at_points("layout")[point])[0] != "file"
    for positions, line in ((ap_x, panel.axvline), (ap_y, panel.axhline)) if on_grid else ():
        centres = np.unique(positions)
        for border in (centres[1:] + centres[:-1]) / 2:
            line(border, color="0.4", linewidth=0.7, linestyle="--", label="cell border")
    for x, y, xs, ys in zip(ap_x, ap_y, user_x, user_y, strict=True):
        links = [np.full_like(xs, x), xs], [np.full_like(ys, y), ys]
        panel.plot(*links, color="0.75", linewidth=0.6)
    users = {"color": style.look(0)["color"], "markerfacecolor": "white", "markersize": 5}
    panel.plot(user_x.ravel(), user_y.ravel(), "o", label="user", clip_on=False, **users)
    panel.plot(ap_x, ap_y, "^", color=style.look(1)["color"], markersize=8, label="access point")
    panel.set(xlabel="$x$ (m)", ylabel="$y$ (m)", aspect="equal")
    if on_grid:
        side = np.ravel(results.at_points("side")[point])[0]
        panel.set(xlim=(0, side), ylim=(0, side))
    else:
        panel.margins(0.08)
        panel.set_adjustable("datalim")  # a corridor would otherwise flatten the panel
    panel.locator_params(nbins=5, steps=[1, 2, 5, 10])
    panel.grid(False)
    drawing.extra_entries += panel.get_legend_handles_labels()[0]
    for what, xs, ys in ("access point", ap_x, ap_y), ("user", user_x, user_y):
        real = np.isfinite(xs)
        columns = {"x (m)": xs[real], "y (m)": ys[real], "cell": np.nonzero(real)[0]}
        drawing.add_rows(drawing.points, columns | {"what": np.array(what)})
        drawing.add_curve(drawing.points, Axis("x", (), "m"), xs[real], f"{what} y", "m", ys[real])
