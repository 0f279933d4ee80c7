"""What all kinds of plot share: the look of each curve, the legend, the notes and the numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mec_core.arrays import Array
from pipeline.archive.samples import Axis, Value
from pipeline.report.display import Quantity, with_units
from pipeline.report.figures import style, words
from pipeline.report.figures.description import Plot
from pipeline.report.figures.pgfplots import Curve
from pipeline.report.figures.points import Points, Roles
from pipeline.report.figures.units import Conversion, first_that_fits
from pipeline.report.intervals import Estimate

DEADLINE_LOOK: dict[str, Any] = {"color": "0.55", "linewidth": 2.5, "alpha": 0.4, "zorder": 1}
_DASHES = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5))
_MARKER_SIZES = (5.2, 2.8, 4, 4)  # one for each dash, so that equal curves all stay visible


def share_axis(panel: Axes, first: Axes, letter: str) -> None:
    """Let a panel share the first one's x or y, unless the user has shared it with some already."""
    shared = panel.get_shared_x_axes() if letter == "x" else panel.get_shared_y_axes()
    if panel is not first and len(shared.get_siblings(panel)) == 1:
        (panel.sharex if letter == "x" else panel.sharey)(first)


@dataclass
class Drawing:
    """One plot while it is drawn. It collects notes, legend entries and the plotted numbers."""

    figure: Figure
    points: Points
    roles: Roles
    room: int = 30  # how many letters fit along a panel
    notes: list[str] = field(default_factory=list)
    numbers: dict[str, list[Value]] = field(default_factory=dict)  # the columns of the CSV file
    has_deadline: bool = False
    plot: Plot = field(default_factory=lambda: Plot(""))
    member: str = "cell"  # what each value of the quantity belongs to
    extra_entries: list[Artist] = field(default_factory=list)  # for the legend, besides the curves
    panels: Sequence[Axes] = ()
    curves: list[Curve] = field(default_factory=list)  # the plotted numbers, for pgfplots
    # For each argument of a custom function, the schemes that lack it, as `Results.ignoring` says.
    ignoring: Mapping[str, Mapping[str, Sequence[Value]]] = field(default_factory=dict)
    is_baseline: Array | None = None  # for each row of the whole grid, if there is a baseline
    unmarked: list[str] = field(default_factory=list)  # what the marks would have said

    def name_of(self, points: Points, keys: Sequence[str]) -> str:
        """The values of these keys in `points`, and those of the keys that vary with them."""
        return points.label([*keys, *self.points.followers(keys)])

    def index(self, curve: Points, key: str) -> int:
        """Which of the key's values the curve has, counted from 0."""
        return self.points.axis(key).ordered.index(curve.columns[key][0])

    def is_level(self, points: Points) -> bool:
        """Whether these points all belong to the baseline, or to a scheme without argument x."""
        if self.is_baseline is not None and self.is_baseline[points.rows].all():
            return True
        schemes = self.ignoring.get(self.roles.x or "", {})
        return any(
            key in points.columns and set(points.columns[key]) <= set(names)
            for key, names in schemes.items()
        )

    def look(self, curve: Points, keys: Sequence[str], markers: bool = True) -> dict[str, Any]:
        """The colour, dashes and marker for the values that `keys` have on this curve."""
        index = {key: self.index(curve, key) for key in keys}
        hue, dash = self.roles.hue, self.roles.dash
        look = style.look(index.get(hue, 0) if hue else 0)
        if not markers or self.is_level(curve):
            look["marker"] = ""
        if dash:
            variant = index.get(dash, 0)
            look["color"] = look["color"] if hue in index else "0.2"
            # Each colour's dashes start elsewhere, so that equal curves show through each other.
            shift = 3 * index.get(hue, 0) if hue else 0
            look["linestyle"] = (shift, _DASHES[variant]) if variant else "-"
            look["markerfacecolor"] = ("none", look["color"], "0.75", "white")[variant]
            look["markersize"] = _MARKER_SIZES[variant]
        return look

    def each_panel(self, panels: Sequence[Axes]) -> Iterator[tuple[Axes, Points]]:
        """Give each panel its title and the common y axis, and yield it with its points."""
        for panel, points in zip(panels, self.points.groups(self.roles.panels), strict=True):
            parts = self.name_of(points, self.roles.panels), self.plot.title
            title = ", ".join(filter(None, parts))
            wrap = parts[0] and len(title.replace("$", "")) > self.room + 6
            if title:
                panel.set_title(title.replace(", ", ",\n") if wrap else title)
            share_axis(panel, panels[0], "y")
            yield panel, points

    def scaled(self, quantity: Quantity) -> tuple[Estimate, Conversion, str]:
        """The quantity as it is drawn, the conversion from its stored unit, and the unit."""
        convert = first_that_fits(quantity.units, self.plot.units)
        if not convert:
            factor, units = quantity.readable(self.points.pick(quantity.estimate).mean)
            convert = Conversion(units, factor)
        found = convert.estimate(quantity.estimate)
        if not self.plot.marks:
            found = replace(found, doubtful=False, troubled=False)
        return found, convert, convert.unit

    def axis_label(self, quantity: Quantity, units: str, width: int = 30) -> str:
        if quantity.name in self.points.labels:
            return with_units(self.points.labels[quantity.name], style.literal(units))
        return words.quantity_label(quantity.long_name, units, width)

    def label_y(self, panels: Sequence[Axes], label: str) -> None:
        """Label the leftmost panels. The others share their scale, and need no numbers either."""
        columns = [spec.colspan.start if (spec := p.get_subplotspec()) else 0 for p in panels]
        for panel, column in zip(panels, columns, strict=True):
            if column <= columns[0]:
                panel.set_ylabel(label)
            elif panel.get_shared_y_axes().joined(panel, panels[0]):
                panel.tick_params(labelleft=False, which="both")

    def needs_deadline(self, quantity: Quantity) -> bool:
        """Whether to draw the deadline. It would squash a charging time that is far below it."""
        if quantity.name not in ("latency", "T_c") or "T_d" not in self.points.columns:
            return False
        near = self.points.pick(quantity.estimate).mean > self.points.axis("T_d").ordered[0] / 2
        needed = quantity.name == "latency" or bool(near.any())
        self.has_deadline |= needed
        return needed

    def note_left_out(self, count: int, name: str) -> None:
        if count:
            points = f"{count} point{'s' * (count > 1)}"
            self.notes.append(f"The log scale leaves out {points} where {name} is 0 or less.")

    def add_rows(self, points: Points, columns: dict[str, Array]) -> None:
        """Add these columns to `numbers`, after those of the keys."""
        size = len(next(iter(columns.values())))
        keys = [k for k in points.columns if self.points.count(k) > 1 or k in points.free[1:]]
        named = {with_units(k, points.described[k].units): points.columns[k] for k in keys}
        for heading, values in (named | columns).items():
            self.numbers.setdefault(heading, []).extend(np.broadcast_to(values, size).tolist())

    def record(self, quantity: Quantity, stat: str, others: Sequence[Quantity] = ()) -> None:
        """Add a row to `numbers` for each point, with the statistic and its interval."""
        columns: dict[str, Array] = {}
        for each in (quantity, *others):
            scaled, _, units = self.scaled(each)
            found = self.points.pick(scaled)
            ends = {"": found.mean, "_ci95_low": found.low, "_ci95_high": found.high}
            columns |= {with_units(f"{each.name}_{stat}{e}", units): v for e, v in ends.items()}
        found = self.points.pick(quantity.estimate)
        marks = {"ci95_doubtful": found.doubtful, "late_failed_or_left_out": found.troubled}
        left_out = np.max([self.points.left_out(each) for each in (quantity, *others)], 0)
        columns |= {"members": found.members, **marks, "left_out_share": left_out}
        self.add_rows(self.points, columns)
        for each in (quantity, *others):
            scaled, _, units = self.scaled(each)
            for curve in self.points.groups([*self.roles.panels, *self.roles.curves]):
                x = curve.axis(self.roles.x) if self.roles.x else Axis("x", (0.0,))
                places = curve.columns[x.name] if self.roles.x else np.zeros(1)
                found = curve.pick(scaled)
                self.add_curve(
                    curve, x, places, each.name, units, found.mean, found.low, found.high
                )

    def add_curve(
        self, points: Points, x: Axis, places: Array, name: str, units: str, *values: Array
    ) -> None:
        """Add to `curves` the `values` of quantity `name`: y, and its interval's ends if any."""
        keys = [*self.roles.panels, *self.roles.curves]
        at = {key: points.columns[key][0] for key in keys}
        if name == "value":  # Several y are joined under this name.
            name = str(at.pop(words.QUANTITY, name))
        self.curves.append(Curve(x, places, name, units, at, *values))

    def legend_entries(self, markers: bool = True) -> list[Artist]:
        """One entry for each colour and one for each dash, which is shorter than all pairs."""
        entries: list[Artist] = [
            Line2D([], [], label=self.name_of(points, [key]), **self.look(points, [key], markers))
            for key in self.roles.curves
            for points in self.points.groups([key])
        ]
        if self.has_deadline:
            entries.append(Line2D([], [], label="deadline", **DEADLINE_LOOK))
        return entries + self.extra_entries
