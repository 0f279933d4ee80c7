"""What a figure shows, as plain data. `engine` draws these descriptions.

A `Plot` is one quantity, in one panel or in several. A `Layout` arranges plots into a figure:

>>> layout = Layout([Plot("received_total", x="K", hue="charging"), Plot("T_c", x="K", log="y")])
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pipeline.archive.variables import PARTS
from pipeline.errors import UserError

STATISTICS = {"mean": "Means", "median": "Medians", "p95": "95th percentiles"}
OPTIONS: tuple[str, ...]
OPTIONS = ("y", "x", "hue", "col", "kind", "log", "stat", "dash", "along", "per", "reference")
OPTIONS += ("warm_up", "unit", "baseline", "compare")
"""The fields of `Plot` that `python -m pipeline.plot` takes."""
FIGURE_OPTIONS = ("width", "marks", "labels")
"""The options that belong to a whole figure."""

_ALLOWED = {
    "kind": ("line", "cdf", "heatmap", "histogram", "frontier", "stack", "map"),
    "log": (None, "x", "y", "xy", "auto", "logit"),
    "compare": ("ratio", "difference"),
    "stat": tuple(STATISTICS),
    "per": (None, "network", "user"),
}
_BASELINE = ("baseline", "compare")
_OPTIONS_OF_KIND = {
    "line": ("x", "hue", "dash", "col", "log", "stat", "per", "reference", "unit", *_BASELINE),
    "frontier": ("x", "hue", "dash", "col", "log", "stat", "per", "along", "unit"),
    "heatmap": ("x", "hue", "col", "log", "stat", "per", "unit", *_BASELINE),
    "cdf": ("hue", "dash", "col", "log", "reference", "unit"),
    "histogram": ("hue", "col"),
    "stack": ("x", "col", "per", "unit"),
    "map": (),
}


class DoesNotFit(UserError):
    """A plot cannot show this study. `needs` completes the sentence "The figure needs ..."."""

    def __init__(self, message: str, needs: str = "") -> None:
        super().__init__(message)
        self.needs = needs


@dataclass(frozen=True)
class Plot:
    """One quantity against the keys of a study. docs/figures.md explains the fields in `OPTIONS`.

    Creating a plot checks all that can be checked without an archive.
    """

    y: str | Sequence[str]  # several quantities share a panel if they have the same unit
    x: str | None = None
    hue: str | None = None
    col: str | None = None
    kind: str = "line"
    log: str | None = None
    stat: str = "mean"
    dash: str | None = None
    along: str | None = None
    per: str | None = None
    reference: str | None = None

    at: Mapping[str, Any] = field(default_factory=dict)  # the selected values of some keys
    # Other words for a quantity ("T_c", or "value" for several), a key ("K"), or one of a
    # key's values ("binary" or "u=0"). A key's words label its axis, and "K=" names it in legends.
    labels: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    x_range: tuple[float, float] | None = None  # of a cdf or histogram, in the stored unit
    y_range: tuple[float, float] | None = None  # of lines, in the unit that is drawn
    from_zero: bool = True  # whether a linear y axis includes zero
    mark_late: bool = True  # whether yellow marks points with late or failed cells
    legend_inside: bool = False  # for a plot whose curves mean something else than the others'
    warm_up: int | str | None = None  # an option too; a command line gives it as text
    unit: str | Sequence[str] | None = None  # each quantity takes the first of these that fits
    baseline: str | Mapping[str, Any] | None = None
    compare: str = "ratio"
    marks: bool = True  # whether doubtful intervals, troubled points and shares left out are marked

    def __post_init__(self) -> None:
        for name, allowed in _ALLOWED.items():
            if (value := getattr(self, name)) not in allowed:
                raise UserError(f"{name}={value}: choose from {', '.join(filter(None, allowed))}.")
        for name in "x", "hue", "dash", "col", "along", "reference":
            if not isinstance(value := getattr(self, name), str | None):
                raise UserError(f"{name}={value}: give one name, as text.")
        for role, key in self.keys.items():  # As in a keyword, two underscores stand for a dot.
            object.__setattr__(self, role, key.replace("__", "."))
        names = self.quantities
        if not names or not all(isinstance(y, str) for y in names) or len(set(names)) < len(names):
            raise UserError(f"y={self.y}: give a name, or a list of different names, as text.")
        if len(set(self.keys.values())) < len(self.keys):
            raise UserError(f"{' and '.join(self.keys)} must name different keys.")
        if self.warm_up is not None:
            if not str(self.warm_up).isdecimal():
                raise UserError(f"warm_up={self.warm_up}: give a number of blocks, such as 20.")
            if self.names_block:
                raise UserError("warm_up is for means over the run. Leave out warm_up or block.")
        if not all(isinstance(unit, str) and unit.strip() for unit in self.units):
            raise UserError(f"unit={self.unit}: give a unit as text, such as uJ or dBm.")
        self._check_kind()
        self._check_baseline()

    def _check_baseline(self) -> None:
        if self.baseline is None:
            if self.compare != Plot.compare:
                raise UserError(
                    f"compare={self.compare} needs a baseline, as in baseline=KEY=VALUE."
                )
            return
        for name in "stat", "per", "reference":
            if (value := getattr(self, name)) != getattr(Plot, name):
                raise UserError(
                    f"{name}={value}: a baseline compares plain means. Leave out {name}."
                )

    def _check_kind(self) -> None:
        taken = _OPTIONS_OF_KIND[self.kind]
        for name in OPTIONS:
            value = getattr(self, name)
            if name not in ("y", "kind", "warm_up", *taken) and value != getattr(Plot, name):
                remedy = f"Its options are {', '.join(taken)}." if taken else "Leave it out."
                raise UserError(f"{name}={value}: kind={self.kind} takes no {name}. {remedy}")
        if self.log == "logit" and self.kind != "line":
            raise UserError("log=logit is for kind=line. Use log=y, or leave out log.")
        if self.kind == "heatmap" and self.log not in (None, "y"):
            raise UserError(
                f"log={self.log}: a heatmap's columns are evenly spaced. Use log=y for its colours."
            )
        if self.per and self.stat != "mean":
            raise UserError(f"per={self.per}: only means add up. Leave out per or stat.")
        if self.kind == "frontier" and not self.x:
            raise UserError("kind=frontier needs a quantity for x, as in x=offloading_energy.")
        if self.kind == "stack" and len(self.quantities) < 2:
            raise UserError(
                f"y={self.quantities[0]}: kind=stack needs the parts of a whole, as in "
                f"y=T_1,T_2,T_3, or y={' or y='.join(PARTS)}, whose parts it knows."
            )
        if self.kind == "cdf" and self.reference not in (None, "mean"):
            raise UserError(f"reference={self.reference}: kind=cdf takes only reference=mean.")

    @property
    def quantities(self) -> tuple[str, ...]:
        names = tuple(self.y) if isinstance(self.y, list | tuple) else (self.y,)
        if self.kind == "stack" and len(names) == 1:
            return PARTS.get(str(names[0]), names)  # type: ignore[return-value]
        return names  # type: ignore[return-value]

    @property
    def units(self) -> tuple[str, ...]:
        """The units that were asked for."""
        if isinstance(self.unit, list | tuple):
            return tuple(self.unit)
        given: Any = self.unit
        return tuple(given.split(",")) if isinstance(given, str) else (given,) * (given is not None)

    @property
    def names_block(self) -> bool:
        """Whether the plot asks for single blocks."""
        return "block" in (*self.keys.values(), *self.at)

    @property
    def keys(self) -> dict[str, str]:
        """The keys that the plot names, by the option that names each."""
        first = "along" if self.kind == "frontier" else "x"
        named = {role: getattr(self, role) for role in (first, "hue", "dash", "col")}
        return {role: key for role, key in named.items() if key is not None}


@dataclass(frozen=True)
class Layout:
    """The plots of one figure, and how they are arranged."""

    plots: Sequence[Plot]
    plots_in_row: int = 3
    stacked: bool = False  # whether a plot's panels go down a column, and not along a row
    narrow: bool = False  # one IEEE column wide, even with panels side by side
    wide: bool = False  # two IEEE columns wide, even with one panel
    row_height: float | None = None  # in inches; by default it suits the number of rows
    lettered: bool = False  # whether the panels are called (a), (b) and so on
    notes: Sequence[str] = ()  # sentences for the small print
