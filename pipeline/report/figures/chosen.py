"""The figure that a user asks for, with `pipeline.draw` or `python -m pipeline.plot`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from pipeline.archive.reader import Results
from pipeline.archive.samples import NotInArchive, Value
from pipeline.errors import UserError
from pipeline.report.display import printable, summarise
from pipeline.report.figures import captions, style, user_axes, words
from pipeline.report.figures.data import drawable, units_of
from pipeline.report.figures.description import FIGURE_OPTIONS, OPTIONS, STATISTICS, Layout, Plot
from pipeline.report.figures.drawing import Drawing
from pipeline.report.figures.engine import draw_layout
from pipeline.report.figures.labels import read_labels, unmatched_notes
from pipeline.report.figures.units import conversion
from pipeline.report.result_warnings import result_warnings


def _what_is_shown(archives: Mapping[str, Results], drawing: Drawing) -> str:
    plot, members = drawing.plot, f"{drawing.member}s"
    if plot.kind == "map":
        return "The first realization."
    if plot.kind == "cdf":
        return f"All {members}, without intervals."
    what = f"Shares of {members}"
    if plot.kind != "histogram":
        what = f"{STATISTICS[plot.stat]} over {members}"
    if plot.baseline is not None:
        what = f"{plot.compare.capitalize()}s of means over {members}"
    if plot.kind != "heatmap" and any(each.realizations > 1 for each in archives.values()):
        what += ", with 95% intervals"
        upper_ends = (v for heading, v in drawing.numbers.items() if "ci95_high" in heading)
        if any(math.isnan(float(end)) for column in upper_ends for end in column):
            what += " where the realizations suffice"
    return f"{what}."


def _small_print(archives: Mapping[str, Results], drawings: Sequence[Drawing]) -> list[str]:
    points = drawings[0].points
    fixed = [key for key in points.free if key != words.ARCHIVE and points.count(key) == 1]
    sentences = [
        *dict.fromkeys(_what_is_shown(archives, drawing) for drawing in drawings),
        f"At {points.label(fixed)}." if fixed else "",
        *dict.fromkeys(drawings[0].notes),
    ]
    for name in map(str, points.axis(words.ARCHIVE).values):
        results = archives[name]
        whose = f"{style.literal(name)}: " if len(archives) > 1 else ""
        sentences.append(f"{whose}{words.basis(results)}. {words.study(results)}".strip())
        briefs = [each.brief for each in result_warnings(results, summarise(results)) if each.brief]
        sentences += [" ".join(["In the whole archive:", *briefs])] if briefs else []
    return sentences


def _plots_by_unit(results: Results, plot: Plot, in_use: Sequence[str]) -> list[Plot]:
    """A plot for each unit among the quantities. `in_use` are units to prefer to readable ones."""
    names = [*plot.quantities, *[str(plot.x)] * (plot.kind == "frontier")]
    if plot.kind == "map" or not set(names) <= set(drawable(results)):
        return [plot]  # The engine says what is missing.
    units = {name: units_of(results, name) for name in names}
    is_ratio = plot.baseline is not None and plot.compare == "ratio"
    for unit in plot.units:
        if not any(conversion("1" if is_ratio else stored, unit) for stored, _ in units.values()):
            have = [
                f"{name} is a pure number" if stored == "1" else f"{name} is in {stored}"
                for name, (stored, _) in units.items()
            ]
            raise UserError(
                f"unit={unit}: {'a ratio is a pure number' if is_ratio else ' and '.join(have)}, "
                f"which does not convert to {unit}. Give a unit of the same kind, such as uJ for "
                "an energy, dBm for a power, or % or dB for a pure number."
            )
        if unit.lower().startswith("db") and plot.log in ("y", "xy") and plot.kind != "cdf":
            raise UserError(f"log={plot.log}: {unit} is logarithmic already. Leave out log=y.")
    if in_use and plot.kind != "histogram":
        plot = replace(plot, unit=(*plot.units, *in_use))
    groups: dict[str, list[str]] = {}
    for name in plot.quantities:
        groups.setdefault(units[name][1], []).append(name)
    if len(groups) == 1 or plot.kind == "stack":
        return [plot]
    # A quantity that is alone in its panel has no key `quantity`.
    alone: dict[str, Any] = {role: None for role, key in plot.keys.items() if key == words.QUANTITY}
    # The colours mean something else in a panel that several quantities share.
    inside = any(len(group) > 1 for group in groups.values())
    return [
        replace(plot, y=group, legend_inside=inside, **(alone if len(group) == 1 else {}))
        for group in groups.values()
    ]


def _escaped(labels: Any) -> dict[str, str]:
    """The user's labels as `Plot` takes them."""
    texts = {name: style.with_formulas(text) for name, text in read_labels(labels).items()}
    return texts | {f"{name}=": text for name, text in texts.items()}


def _joined(drawings: Sequence[Drawing]) -> dict[str, list[Value]]:
    """The rows of all the plots, with empty fields under the headings of the other plots."""
    columns: dict[str, list[Value]] = {h: [] for each in drawings for h in each.numbers}
    for drawing in drawings:
        rows = max(map(len, drawing.numbers.values()), default=0)
        for heading, column in columns.items():
            column += drawing.numbers.get(heading, [math.nan] * rows)
    return columns


def drawing_of(
    archives: Mapping[str, Results],
    choice: Plot,
    wanted: Mapping[str, Any],
    width: int | str | None = None,
    marks: bool | str = True,
    labels: Mapping[Any, str] | None = None,
    ax: Any = None,
) -> Drawing:
    """Draw a plot, with a panel for each unit. Returns the figure with its numbers and notes.

    `archives` are by the names that label them, and `wanted` selects values of keys.
    docs/figures.md explains the other options. If the figure has no small print, `unmarked` has it.
    """
    into = user_axes.listed(ax)
    if width is not None and (into or str(width) not in ("1", "2")):
        remedy = "your axes have their size. Leave out width or ax."
        raise UserError(f"width={width}: {remedy if into else 'give 1 or 2 IEEE columns.'}")
    if str(marks).lower() not in ("true", "false"):
        raise UserError(f"marks={marks}: give true or false.")
    plot = replace(
        choice,
        at={**choice.at, **{key.replace("__", "."): v for key, v in wanted.items()}},
        labels={**choice.labels, **_escaped(labels)},
        marks=str(marks).lower() == "true",
    )
    wide, first = str(width) == "2", next(iter(archives.values()))
    with user_axes.their_style(into) if into else style.journal_style():
        try:
            plots = _plots_by_unit(first, plot, user_axes.units_in_use(into))
            height = 3.3 if plot.kind == "map" else None
            layout = Layout(plots, narrow=not wide, wide=wide, row_height=height)
            drawings = draw_layout(archives, layout, into=into)
        except NotInArchive as missing:
            asked = "kind=map" if plot.kind == "map" else f"y={','.join(plot.quantities)}"
            raise UserError(f"{asked}: this figure needs {missing}.") from missing
        figure, notes = drawings[0].figure, drawings[0].notes
        if any(name.endswith("_trace") for name in plot.quantities):
            notes.append("A cell counts only until its solver stops.")
        small_print = _small_print(archives, drawings)
        if into or not plot.marks:
            unsaid = [*small_print, *captions.explain_marks(into)]
            unsaid += [sentence for each in drawings for sentence in each.unmarked]
            small_print, notes = [], []
        else:
            unsaid = []
        if not into:
            title = first.title if len(archives) == 1 and plot.marks else ""
            notes = notes + captions.finish(figure, title, small_print)
    unsaid += [note.replace("$", r"\$") for note in unmatched_notes(labels, archives)]
    return replace(
        drawings[0],
        notes=list(dict.fromkeys(notes)),
        unmarked=list(dict.fromkeys(filter(None, unsaid))),
        numbers=_joined(drawings),
        curves=[curve for each in drawings for curve in each.curves],
    )


def print_notes(sentences: Sequence[str]) -> None:
    """Print sentences that were written for a figure, without the markup of their formulas."""
    for sentence in sentences:
        plain = re.sub(
            r"(?<!\\)\$(.*?)\$", lambda m: re.sub(r"\\mathrm|[\\{}]", "", m[1]), sentence
        )
        print("note: " + printable(plain.replace(r"\$", "$")))


def figure_of(archives: Sequence[Results], *, y: str | Sequence[str], **choices: Any) -> Figure:
    """The figure of `pipeline.draw`. `choices` are the options in docs/figures.md, or select keys.

    A selected value is in the key's unit, or names another:

    >>> from pipeline.archive.opening import results_in
    >>> figure = figure_of([results_in(results)], y="latency", x="T_d", T_d=[20, "0.04s"])
    >>> figure.axes[0].lines[0].get_xdata().tolist()
    [20.0, 40.0]
    """
    if not archives:
        raise UserError("Give at least one archive to draw.")
    names = [printable(results.title) for results in archives]
    if not all(names) or len(set(names)) < len(names):
        names = [f"results {number + 1}" for number in range(len(archives))]
    of_figure = {key: choices.pop(key) for key in (*FIGURE_OPTIONS, "ax") if key in choices}
    plot = Plot(y, **{key: value for key, value in choices.items() if key in OPTIONS})
    wanted = {key: value for key, value in choices.items() if key not in OPTIONS}
    drawing = drawing_of(dict(zip(names, archives, strict=True)), plot, wanted, **of_figure)
    print_notes(drawing.unmarked)
    return drawing.figure
