"""Curves of a statistic with its intervals: against a key, or against a second quantity."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mec_core.arrays import Array
from pipeline.archive.reader import Results
from pipeline.archive.samples import Axis
from pipeline.errors import UserError
from pipeline.report.display import Quantity
from pipeline.report.figures import axes, doubt, share_axis, style, words
from pipeline.report.figures.drawing import DEADLINE_LOOK, Drawing
from pipeline.report.figures.left_out_labels import label_left_out
from pipeline.report.figures.points import Points
from pipeline.report.intervals import Estimate
from pipeline.report.left_out import is_large

_REFERENCE_LOOK: dict[str, Any] = {"color": "0.4", "linestyle": ":"}
_BASELINE_LOOK: dict[str, Any] = {"color": "0.4", "linewidth": 0.7, "zorder": 1.6}
_MOST_POINTS_WITH_MARKERS = 200
_MOST_ANNOTATIONS = 5
_MODE_NAMES = {"both": "data and charging", "data": "data only", "charging": "charging only"}
_MODE_SHADES = {"both": "white", "data": "0.88", "charging": "0.95"}
MODES_NOTE = "Dark blocks carry data only, and light grey ones charging only."


def has_markers(drawing: Drawing) -> bool:
    x = drawing.roles.x
    return x is not None and drawing.points.count(x) <= _MOST_POINTS_WITH_MARKERS


def lines(
    drawing: Drawing, panels: Sequence[Axes], quantity: Quantity, reference: Quantity | None = None
) -> None:
    """Draw the quantity against the key `x`, and `reference` as a dotted line to compare with."""
    assert drawing.roles.x
    plot, x = drawing.plot, drawing.points.axis(drawing.roles.x)
    scaled, convert, units = drawing.scaled(quantity)
    shown = drawing.points.pick(scaled)
    log_x, log_y = _log_axes(plot.log, x, shown.mean, units)
    if convert.in_decibels:
        drawing.note_left_out(int(np.sum(drawing.points.pick(quantity.estimate).mean <= 0)), "y")
    zero_shares = (shown.mean == 0) & (shown.high > 0) & log_y
    if log_y and not plot.y_range:
        drawing.note_left_out(int(np.sum((shown.mean <= 0) & ~zero_shares)), quantity.name)
    if log_x:
        drawing.note_left_out(int(np.sum(drawing.points.columns[x.name] <= 0)), x.name)
    if zero_shares.any():
        drawing.notes.append("An arrow starts at the upper 95% bound of a share that was 0.")
    with_deadline, keys = drawing.needs_deadline(quantity), drawing.roles.curves
    for panel, points in drawing.each_panel(panels):
        panel.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
        points = points.take(points.columns[x.name] > 0) if log_x else points
        curves, deadlines, references = list(points.groups(keys)), [], []
        for number, curve in enumerate(curves):
            look = drawing.look(curve, keys, has_markers(drawing) or not x.numeric)
            if not x.numeric:  # a line between two names would suggest values between them
                look["linestyle"] = "none"
            positions, found = _positions(curve, x, number, len(curves)), curve.pick(scaled)
            # A point without a value still needs its place along x, for the label that says so.
            panel.update_datalim([(position, 1) for position in positions], updatey=False)
            if log_y:
                found = axes.positive(panel, positions, found, look["color"])
            label, left_out = curve.label(keys), curve.left_out(quantity)
            if x.numeric and drawing.is_level(curve) and np.ptp(found.mean) == 0:
                first = np.arange(1)
                style.line_across(panel, style.part_of(found, first), label, **look)
                label_left_out(panel, positions, found.mean, left_out[first], look["color"])
            else:
                style.curve(panel, positions, found, 0, label, left_out, **look)
            if with_deadline:
                deadlines.append((positions, convert(curve.columns["T_d"])))
            if reference:
                heights = convert(curve.pick(reference.estimate).mean)
                references.append(
                    (positions, np.where(is_large(curve.left_out(reference)), np.nan, heights))
                )
        _guide_lines(panel, deadlines, DEADLINE_LOOK)
        # A reference may run decades above the curves, and must not squash them on a log axis.
        limits = panel.dataLim.frozen()
        _guide_lines(panel, references, _REFERENCE_LOOK)
        if log_y:
            panel.dataLim.set(limits)
        if plot.baseline is not None and not (log_y and plot.compare == "difference"):
            panel.axhline(float(convert(float(plot.compare == "ratio"))), **_BASELINE_LOOK)
        axes.scale_x(panel, x, log_x, drawing.room, points.labels)
        panel.autoscale_view(scaley=False)
    _scale_y(drawing, panels, np.where(zero_shares, shown.high, shown.mean), log_y)
    if not (log_y or plot.y_range):
        _fit_y(drawing, panels, shown, units)
    drawing.label_y(panels, drawing.axis_label(quantity, units))
    if reference:
        name = plot.labels.get(reference.name) or style.literal(reference.long_name)
        drawing.extra_entries.append(Line2D([], [], label=name, **_REFERENCE_LOOK))
    _note_followers(drawing, x)
    _note_ignored_arguments(drawing)


def _log_axes(log: str | None, x: Axis, means: Array, units: str) -> tuple[bool, bool]:
    if log == "logit":
        return False, False
    if log != "auto":
        return "x" in (log or ""), "y" in (log or "")
    # A share that reaches tens of percent reads best on the scale that everyone expects.
    large_share = units == "%" and np.any(means > 10)
    return axes.geometric(x), style.spans_decades(means) and not (large_share or units[:2] == "dB")


def _positions(curve: Points, x: Axis, number: int, count: int) -> Array:
    """Where the curve's points go along x. At a name, the `count` curves stand side by side."""
    if x.numeric:
        return curve.columns[x.name].astype(float)
    offset = min(0.1, 0.7 / count) * (number - (count - 1) / 2)
    return np.array([x.ordered.index(value) + offset for value in curve.columns[x.name]])


def _guide_lines(panel: Axes, guides: list[tuple[Array, Array]], look: dict[str, Any]) -> None:
    """Draw each distinct (x, y) line once. A constant one spans the whole panel."""
    distinct = {tuple(sorted(zip(x, y, strict=True))) for x, y in guides}
    flat = {line for line in distinct if len({y for _, y in line}) == 1}
    for height in {line[0][1] for line in flat}:
        panel.axhline(height, **look)
    for line in distinct - flat:
        panel.plot(*zip(*line, strict=True), **look)


def _scale_y(drawing: Drawing, panels: Sequence[Axes], means: Array, log: bool) -> None:
    top = max(panel.dataLim.y1 for panel in panels)
    axes.scale_y(panels[0], means, top, log)
    if drawing.plot.y_range:
        panels[0].set_ylim(drawing.plot.y_range)
    elif not (drawing.plot.from_zero or log) and np.isfinite(means).any():
        bottom = min(panel.dataLim.y0 for panel in panels)
        margin = max(0.06 * (top - bottom), 0.02 * abs(top)) or 1
        panels[0].set_ylim(bottom - margin, top + margin)


def _fit_y(drawing: Drawing, panels: Sequence[Axes], shown: Estimate, units: str) -> None:
    """Replace the linear axis from zero where it would hide the differences that matter."""
    plot, ends = drawing.plot, np.r_[shown.mean, shown.low, shown.high]
    shares = share_axis.as_shares(shown.mean, units) if plot.baseline is None else None
    if plot.log == "logit" and shares is None:
        raise UserError(f"log=logit: y={','.join(plot.quantities)} is not a share. Use log=y.")
    if shares is not None and (plot.log == "logit" or share_axis.needs_logit(shares)):
        share_axis.set_logit(panels[0], shares, ends, units)
        drawing.notes.append("An axis of shares with uneven ticks has a logit scale.")
        return
    if units.startswith("dB"):  # An interval that reaches zero has no lower end in decibels.
        ends = ends[ends >= np.fmin.reduce(shown.mean) - 20]
    elif plot.baseline is not None:
        ends = np.r_[ends, float(plot.compare == "ratio") * share_axis.whole(units)]
    elif shares is None or not share_axis.all_near_one(shares):
        return
    if np.isfinite(shown.mean).any():
        low, high = np.nanmin(ends), np.nanmax(ends)
        margin = 0.08 * (high - low) or 0.05 * abs(high) or 1
        panels[0].set_ylim(low - margin, high + margin)


def _note_ignored_arguments(drawing: Drawing) -> None:
    points = drawing.points
    for argument, schemes in drawing.ignoring.items():
        for key, names in schemes.items() if points.count(argument) > 1 else ():
            drawn = points.where(key, names).groups([key]) if key in points.columns else ()
            if lacking := " and ".join(each.label([key]) for each in drawn):
                drawing.notes.append(f"{style.symbol(argument)} has no effect on {lacking}.")


def _note_followers(drawing: Drawing, x: Axis) -> None:
    if followers := [key for key in drawing.points.followers([x.name]) if key != words.ARCHIVE]:
        first, last = (drawing.points.where(x.name, [x.ordered[end]]) for end in (0, -1))
        drawing.notes.append(
            f"Along with {style.symbol(x.name)}: from {first.label(followers)} "
            f"to {last.label(followers)}."
        )


def shade_modes(panel: Axes, results: Results) -> dict[float, str]:
    """Shade each run of blocks by its mode. Returns the names of long runs, by their middles."""
    blocks = results.axis("block").values
    start, names = float(blocks[0]) - 0.5, {}
    panel.set_xlim(start, start + len(blocks))
    panel.grid(False)
    spans: dict[str, list[tuple[float, int]]] = {mode: [] for mode in _MODE_SHADES}
    for mode, run in itertools.groupby(map(str, results.axis("mode").values)):
        length = len(list(run))
        spans[mode].append((start, length))
        if length >= len(blocks) / 4:
            names[start + length / 2] = _MODE_NAMES[mode]
        start += length
    for mode, shade in _MODE_SHADES.items():
        bars = panel.broken_barh(spans[mode], (0, 1), transform=panel.get_xaxis_transform())
        bars.set(color=shade, linewidth=0, zorder=0)
    return names


def show_modes(drawing: Drawing, panels: Sequence[Axes], results: Results) -> None:
    """If the blocks along x carry different things, shade them, and name them where that fits."""
    if "mode" not in results or set(results.axis("mode").values) == {"both"}:
        return
    blocks = results.axis("block").values
    if drawing.points.count("block") < len(blocks) or np.any(np.diff(blocks) != 1):
        return  # the shading is for consecutive blocks
    for panel in panels:
        if panel.get_xscale() != "linear":
            return
        names = shade_modes(panel, results)
        if panel is drawing.figure.axes[0] and drawing.room > 40 and not panel.get_title():
            top = panel.secondary_xaxis("top")
            top.set_xticks(list(names), list(names.values()), fontsize=8)
            top.tick_params(length=0)
    drawing.notes.append(MODES_NOTE)


def frontier(drawing: Drawing, panels: Sequence[Axes], quantity: Quantity, x: Quantity) -> None:
    """Draw one quantity against another. Each curve runs through the values of the key `along`."""
    assert drawing.roles.x
    along, log = drawing.points.axis(drawing.roles.x), drawing.plot.log or ""
    (scaled_x, _, x_units), (scaled_y, _, y_units) = drawing.scaled(x), drawing.scaled(quantity)
    all_x, all_y = (drawing.points.pick(each).mean for each in (scaled_x, scaled_y))
    for panel, points in drawing.each_panel(panels):
        for curve in points.groups(drawing.roles.curves):
            curve = curve.take(np.argsort([*map(along.ordered.index, curve.columns[along.name])]))
            across, up = curve.pick(scaled_x), curve.pick(scaled_y)
            look = drawing.look(curve, drawing.roles.curves)
            colour = look["color"]
            left_out = np.maximum(curve.left_out(x), curve.left_out(quantity))
            label = curve.label(drawing.roles.curves)
            style.joined(panel, across.mean, up.mean, left_out, label, **look)
            style.mark(panel, across.mean, up, colour)
            doubt.bars(panel, up.mean, across, colour, upright=False)
            panel.plot(across.mean[:1], up.mean[:1], color=colour, marker=look["marker"], ms=5.5)
        # The values of the key are written along the last curve only, to leave the rest clear.
        # The legend gives the first.
        step = math.ceil(len(curve.rows) / _MOST_ANNOTATIONS)
        for i in range(step, len(curve.rows), step):
            text = words.tick_name(along, curve.columns[along.name][i], curve.labels)
            text += "" if along.units == "1" else f" {along.units}"
            position = across.mean[i], up.mean[i]
            panel.annotate(text, position, (7, -9), textcoords="offset points", size=7.5)
        axes.scale_quantity_x(panel, all_x, log)
        panel.set(xlabel=drawing.axis_label(x, x_units, drawing.room + 4))
        panel.set_yscale("log" if "y" in log else "linear")
    for letter, values, name in ("x", all_x, x.name), ("y", all_y, quantity.name):
        drawing.note_left_out(int(np.sum(values <= 0)) if letter in log else 0, name)
    _scale_y(drawing, panels, all_y, "y" in log)
    if y_units.startswith("dB"):
        _fit_y(drawing, panels, drawing.points.pick(scaled_y), y_units)
    drawing.label_y(panels, drawing.axis_label(quantity, y_units))
    start = f"filled: {words.value_name(along, along.ordered[0], drawing.points.labels)}"
    drawing.extra_entries.append(Line2D([], [], ls="", marker="o", c="0.3", ms=5.5, label=start))
