"""The look that all figures share: IEEE widths and fonts, and curves that differ in grey too."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogLocator, MaxNLocator

from mec_core.arrays import Array
from pipeline.archive.samples import Axis, Value
from pipeline.report.display import printable, setting
from pipeline.report.figures import doubt
from pipeline.report.figures.left_out_labels import LEFT_OUT, label_left_out
from pipeline.report.intervals import Estimate
from pipeline.report.left_out import is_large
from pipeline.settings.keys import argument_of

COLUMN, PAGE = 3.5, 7.16  # the widths in inches of one IEEE column and of two
FONTS = ["STIXGeneral", "DejaVu Sans"]  # both come with matplotlib

# Okabe and Ito's palette, with grey for its yellow, which is too pale for a line.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#777777"]
_MARKERS = "os^DvPX*"
_DASHES = [(), (4, 2), (5, 1.5, 1, 1.5), (1, 1.5), (8, 2), (4, 1, 1, 1, 1, 1), (2, 2), (8, 1, 3, 1)]
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "++++", "oo")
MOST_SERIES = len(_COLOURS)
_MOST_MARKERS = 16
MARKS = doubt.MARKS
_MOST_LABELS = 5  # of shares left out, along one curve

_GREEK = "alpha|beta|gamma|delta|epsilon|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|omega"
_FORMULA = re.compile(r"(\$[^\s$](?:[^$]*[^\s$\\])?\$(?!\d))")
_SYMBOLS = {
    **{f"p_{use}": rf"$p_\mathrm{{{use}}}$" for use in ("send", "receive", "idle")},
    "f_min": r"$f_\min$",
    "T_c_min": r"$T_{c,\min}$",
    "p_max": r"$p_\max$",
    "Gamma1": r"$\Gamma_1$",
    "Gamma2": r"$\Gamma_2$",
}

_SETTINGS: dict[Any, Any] = {
    "font.family": FONTS,
    "font.size": 8.5,
    "mathtext.fontset": "stix",
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "legend.columnspacing": 1.4,
    "figure.dpi": 200,
    "hatch.linewidth": 0.6,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Use these settings alone, whatever the user's matplotlibrc says."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from"
        )  # `captions` gives a clearer note
        yield


class JournalFigure(Figure):
    """A figure that keeps its look when it is saved or shown later, under other settings."""

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(_SETTINGS):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_SETTINGS):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """What a notebook shows, with or without pyplot."""
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=280)
        return png.getvalue(), {"width": round(140 * self.get_figwidth())}


def literal(text: str, width: int = 60, lines: int = 2) -> str:
    """Escape text so that matplotlib draws it as it is. Wrap it, and cut it after `lines`."""
    wrapped = textwrap.fill(printable(text), width, max_lines=lines, placeholder=" …")
    return wrapped.replace("$", r"\$")


def split_formulas(text: str) -> list[tuple[str, bool]]:
    r"""Split a user's label into parts, and tell which are clearly formulas, such as `$\theta$`.

    So "from $5 to $10" is text, and so is a formula that matplotlib cannot read.
    """

    def is_formula(part: str) -> bool:
        try:
            return bool(_FORMULA.fullmatch(part) and MathTextParser("path").parse(part))
        except ValueError:
            return False

    return [(part, is_formula(part)) for part in _FORMULA.split(text)]


def with_formulas(text: str) -> str:
    """Escape a user's label, except for its formulas."""
    parts = split_formulas("\n".join(map(printable, text.splitlines())))
    return "".join(part if is_formula else part.replace("$", r"\$") for part, is_formula in parts)


def symbol(key: str) -> str:
    """A key as a paper would set it: `T_d` with its subscript, `theta` in Greek, others as words.

    A function's argument, such as `offloading.theta`, goes by its last part.
    """
    name = argument[1] if (argument := argument_of(key)) else key
    if re.fullmatch(r"[A-Za-z](_[a-z])?", name):
        return f"${name}$"
    if re.fullmatch(rf"({_GREEK})(_[a-z])?", name):
        return f"$\\{name}$"
    return _SYMBOLS.get(key) or literal(re.sub(r"[._]", " ", name))


def equation(axis: Axis, value: Value, name: str = "") -> str:
    """A key with its value, such as `$T_d$ = 20 ms`. `name` replaces the key's symbol."""
    return (name or symbol(axis.name)) + literal(setting(axis, value), 80).removeprefix(axis.name)


def panels(
    rows: int, columns: int, width: float = PAGE, height: float = 2.1, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `height` is that of one row."""
    figure = JournalFigure(figsize=(width, rows * height + 0.3), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def look(series: int) -> dict[str, Any]:
    """The look of the curve with this number. Markers are open, so that none hides another."""
    series %= MOST_SERIES
    return {
        "color": _COLOURS[series],
        "marker": _MARKERS[series],
        "markerfacecolor": "none",
        "linestyle": (0, _DASHES[series]) if _DASHES[series] else "-",
    }


def mark(panel: Axes, x: Array, found: Estimate, colour: str) -> None:
    """Draw the points' intervals as bars, in the styles of MARKS where they apply."""
    doubt.shade_troubled(panel, x, found)
    doubt.bars(panel, x, found, colour)


def joined(panel: Axes, x: Array, y: Array, left_out: Array, label: str, **style: Any) -> None:
    """Draw a line through the points, but set apart and label those that leave out many cells."""
    apart = is_large(left_out)
    panel.plot(x, np.where(apart, np.nan, y), label=label, **style)
    if apart.any():
        style |= {"linestyle": "none", "markevery": None, "marker": style.get("marker") or "."}
        panel.plot(x[apart], y[apart], gid=LEFT_OUT, **style)
        chosen = np.flatnonzero(apart)
        chosen = chosen[:: -(-len(chosen) // _MOST_LABELS)]
        label_left_out(panel, x[chosen], y[chosen], left_out[chosen], style["color"])


def part_of(found: Estimate, which: Array) -> Estimate:
    """The points of an estimate along one axis that a mask or an array of indices selects."""
    shape = np.shape(found.mean)
    columns = (np.broadcast_to(getattr(found, each.name), shape) for each in fields(found)[1:])
    return Estimate((), *(column[which] for column in columns))


def curve(
    panel: Axes,
    x: Array | Sequence[Any],
    found: Estimate,
    series: int,
    label: str,
    left_out: Array | float = 0.0,
    **style: Any,
) -> None:
    """Draw means against `x`. Their intervals are bars, or a band where bars would merge.

    `left_out` is the share of cells that each mean leaves out.
    """
    order = np.argsort(x)
    x, found = np.asarray(x)[order], part_of(found, order)
    style = look(series) | {"markevery": -(-len(x) // _MOST_MARKERS)} | style
    left_out = np.broadcast_to(left_out, x.shape)[order]
    doubt.shade_troubled(panel, x, found)
    joined(panel, x, found.mean, left_out, label, **style)
    has_bar = np.ones(len(x), bool)
    if len(x) > _MOST_MARKERS and style["linestyle"] != "none":
        has_bar = is_large(left_out)
        doubt.band(panel, x, found, style["color"], ~has_bar)
    doubt.bars(panel, x[has_bar], part_of(found, has_bar), style["color"])


def line_across(panel: Axes, found: Estimate, label: str, **style: Any) -> None:
    """Draw one mean as a level line without markers, and its interval as a band."""
    (mean,), (low,), (high,) = found.mean, found.low, found.high
    style["marker"] = ""
    panel.axhline(mean, label=label, **style)
    if np.isfinite(high - low):
        panel.axhspan(low, high, **doubt.area_look(style["color"], found.doubtful[0]))
    if found.troubled[0]:
        panel.axhline(mean, color=doubt.YELLOW, linewidth=6, zorder=1.7, gid=doubt.TROUBLED)


def spans_decades(values: Array, decades: int = 2) -> bool:
    """Whether the values are all positive and too far apart for a linear axis."""
    values = values[np.isfinite(values)]
    return bool(values.size and 0 < 10**decades * values.min() < values.max())


def say_empty(panel: Axes) -> None:
    """Say so in a panel that has nothing to show."""
    panel.text(0.5, 0.5, "no cell has a value", ha="center", transform=panel.transAxes)
    panel.set_yticks([])


def log_x(panel: Axes) -> None:
    """Make x logarithmic. A range too short for powers of ten gets ticks at 1, 2 and 5."""
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    if high < 300 * low:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else "all"))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")


def whole_ticks(panel: Axes) -> None:
    """Put the ticks of x at whole numbers only."""
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
