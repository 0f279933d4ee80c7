"""Functions and classes of earlier releases, as thin wrappers of what replaced them.

moved.py leads their old paths here. The project itself does not use them.
"""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mec_core import Network, Outcome, Scenario, State
from mec_core.arrays import Array
from mec_core.schedule import block_modes
from mec_core.simulation.block import solve_block, unmet_requests_after
from mec_core.simulation.realizations import BlockDraws, SolutionCache
from mec_core.simulation.streams import Draws
from pipeline.archive.reader import Results
from pipeline.archive.records import Layout
from pipeline.archive.samples import Axis, NotInArchive, Value
from pipeline.archive.variables import VARIABLES, csv_variables, declaration_of
from pipeline.execution.messages import Solve
from pipeline.execution.pending_units import PendingUnits
from pipeline.execution.transport import Pickled
from pipeline.report.display import Quantity, readable_unit, slack_name, with_units
from pipeline.report.figures import (
    captions,
    computed,
    data,
    distributions,
    drawing,
    lines,
    maps,
    style,
    words,
)
from pipeline.report.figures.recipes import draw_recipe
from pipeline.report.intervals import Estimate
from pipeline.report.statistics import estimate
from pipeline.report.warning_words import grid_points
from pipeline.settings.arguments import key_in, parse_flags, read_arguments
from pipeline.settings.files.presets import Files
from pipeline.settings.keys import is_text
from pipeline.settings.values import Typed

# Records of `pipeline.execution` with the field names that earlier releases gave them.


class RunWithBacklog(Solve):
    """The released `messages.Run`, which called its pending units `backlog`."""

    def __init__(self, job: Pickled, backlog: PendingUnits) -> None:
        super().__init__(job, backlog)

    @property
    def backlog(self) -> PendingUnits:
        return self.pending


@dataclass
class PoolWork:
    """The released `pool.Work`. It does not derive from `ActiveRun`, which would import Ray."""

    job: Any
    backlog: PendingUnits
    staffed_at: float
    hungry: set[Any] = field(default_factory=set)
    in_flight: int = 0
    failed_starts: int = 0
    warned: bool = False
    error: str | None = None


# The released functions and classes of `report.figures`, as calls of the drawing engine.


class DrawingWithKinds(drawing.Drawing):
    def lines(self, panels: Sequence[Axes], quantity: Quantity, log: str | None) -> None:
        self._set_log(log)
        lines.lines(self, panels, quantity)

    def distributions(
        self,
        panels: Sequence[Axes],
        quantity: Quantity,
        samples_at: distributions.SamplesAt,
        log: str | None,
        members: str = "cell",
    ) -> None:
        self._set_log(log)
        self.member = members
        distributions.cdf(self, panels, quantity, samples_at)

    def heatmap(self, panels: Sequence[Axes], quantity: Quantity, log: bool) -> None:
        self._set_log("y" if log else "")
        maps.heatmap(self, panels, quantity)

    def legend(self, markers: bool = True) -> None:
        captions.add_legend(self.figure, self.legend_entries(markers))

    def _set_log(self, log: str | None) -> None:
        self.plot = replace(self.plot, log="auto" if log is None else log or None)


def check_variable(y: str, name: str, results: Results) -> None:
    data.check_quantity(y, name, results)


def member_of(y: str) -> str:
    return declaration_of(y).member


def completed_from(results: Results, first: Array) -> Estimate:
    return estimate(computed.completed_share_from(results, first))


def _recipe(name: str) -> Callable[[Results], Figure]:
    def draw(results: Results) -> Figure:
        # Recipes were given a view from `Results.over`, but the engine takes the stored axes.
        stored = copy.copy(results)
        stored.axes = results.status_counts.axes
        stored.keys = tuple(axis for axis in stored.axes if axis.name != "block")
        return draw_recipe(name, stored)

    return draw


layout_figure = _recipe("layout")
charging_schemes_figure = _recipe("charging_schemes")
beams_figure = _recipe("beams")
profile_figure = _recipe("profile")
convergence_figure = _recipe("convergence")
partial_vs_binary_figure = _recipe("partial_vs_binary")
latency_figure = _recipe("latency")
energy_request_figure = _recipe("energy_request")
network_size_figure = _recipe("network_size")
power_control_figure = _recipe("power_control")
tradeoff_figure = _recipe("tradeoff")
coordination_figure = _recipe("coordination")
sustain_figure = _recipe("sustain")
reliability_figure = _recipe("reliability")
fairness_figure = _recipe("fairness")


# The released loop over blocks, which is now in mec_core.Simulation.


@dataclass
class Drawn:
    """`BlockDraws` under its released field names."""

    draws: Draws
    part: range
    number: int
    network: Network
    lasting: SolutionCache
    passing: SolutionCache = field(default_factory=dict)

    def block_draws(self) -> BlockDraws:
        return BlockDraws(
            self.draws, self.part, self.number, self.network, self.lasting, self.passing
        )

    def at_antennas(self, vectors: Array) -> Array:
        return self.block_draws().at_antennas(vectors)

    @property
    def unfolded(self) -> Network:
        return self.block_draws().network_at_antennas

    @property
    def task_lots(self) -> Array:
        return self.block_draws().task_lots


class History:
    """The loop of `mec_core.Simulation`, on blocks that the caller draws."""

    def __init__(self, scenario: Scenario, realizations: int, trace: int, regret: bool) -> None:
        self._scenario, self._options = scenario, (trace, regret)
        self._modes = block_modes(scenario.schedule, scenario.blocks)
        shape = realizations, scenario.L, scenario.K
        self._unmet = np.full(shape, scenario.e, float)
        self._level = np.full(shape, scenario.battery or np.nan)

    def solve(self, drawn: Drawn) -> Outcome:
        mode = self._modes[drawn.number]
        state = State(self._scenario, mode, self._level, self._unmet, drawn.block_draws())
        outcome = solve_block(state, *self._options)
        self._level = np.array(outcome.battery_level)
        self._unmet = unmet_requests_after(state, outcome)
        return outcome


# Released names of the reader.


class InMemory(xr.Dataset):
    """A Dataset with the methods of a NetCDF file. `Results` takes any Dataset directly."""

    __slots__ = ()

    def __init__(self, dataset: xr.Dataset) -> None:
        super().__init__(dataset.data_vars, dataset.coords, dataset.attrs)

    @property
    def dimensions(self) -> dict[Any, range]:
        return {name: range(size) for name, size in self.sizes.items()}

    def ncattrs(self) -> list[str]:
        return list(self.attrs)

    def getncattr(self, name: str) -> Any:
        return self.attrs[name]


# The released helpers with which recipes drew on panels, before they became descriptions.

SLACK = "energy_slack"
MOST_SLACKS = MOST_TASKS = 3


def name(axis: Axis, value: Value) -> str:
    if axis.name == SLACK:
        return slack_name(value)
    if axis.name == "u" and value == 0:
        return "charging only"
    return words.value_name(axis, value)


def slacks(results: Results) -> list[Any]:
    values = results.axis(SLACK).ordered
    if len(values) > MOST_SLACKS:
        raise NotInArchive(f"at most {MOST_SLACKS} values of {SLACK}")
    return values


def family(axes: Sequence[Axis]) -> Iterator[tuple[dict[str, Value], str, dict[str, Any]]]:
    """The point, label and look of each curve. Curves that differ only in slack share a colour."""
    keys = [axis for axis in axes if axis.name != SLACK]
    slack = [axis for axis in axes if axis.name == SLACK and len(axis.values) > 1]
    held = {axis.name: axis.values[0] for axis in axes}
    points = list(itertools.product(*(axis.ordered for axis in keys)))
    if len(points) > style.MOST_SERIES or any(len(axis.values) > MOST_SLACKS for axis in slack):
        raise NotInArchive(f"fewer values of {', '.join(axis.name for axis in axes)}")
    for number, values in enumerate(points):
        for variant, extra in enumerate(itertools.product(*(axis.ordered for axis in slack))):
            point = dict(zip(keys + slack, values + extra, strict=True))
            look = style.look(number)
            if slack:
                look["linestyle"] = ("-", "--", ":")[variant]
                look["markerfacecolor"] = ("none", look["color"], "0.7")[variant]
                look["markersize"] = (5.2, 2.2, 3.6)[variant]
            label = ", ".join(name(axis, value) for axis, value in point.items())
            yield held | {axis.name: value for axis, value in point.items()}, label, look


def _draw(panel: Axes, found: Estimate, x_factor: float) -> None:
    *others, x = found.axes
    for point, label, look in family(others):
        style.curve(panel, np.array(x.values) * x_factor, found.at(**point), 0, label, **look)


def plot(
    panel: Axes, found: Estimate, label: str, units: str, x_factor: float = 1, linear: bool = False
) -> float:
    """Means against the last axis, with a curve for each value of the others.

    Returns the factor from `units` to the unit drawn.
    """
    factor, units = readable_unit(found.mean, units)
    _draw(panel, found * factor, x_factor)
    panel.set_ylabel(with_units(label, units))
    scale_y(panel, found.mean * factor, linear)
    return factor


def plot_by_slack(
    panels: Sequence[Axes],
    found: Estimate,
    label: str,
    units: str,
    x_factor: float = 1,
    linear: bool = False,
) -> float:
    """As `plot`, with a panel for each slack and one scale for all."""
    factor, units = readable_unit(found.mean, units)
    slack = next(axis for axis in found.axes if axis.name == SLACK)
    for panel, value in zip(panels, slack.ordered, strict=True):
        _draw(panel, found.at(energy_slack=value) * factor, x_factor)
        panel.set_ylabel(with_units(label, units))
    for panel in panels:
        for other in panels:
            panel.update_datalim(other.dataLim.get_points(), updatex=False)
        scale_y(panel, found.mean * factor, linear)
    return factor


def users_axis(panels: Sequence[Axes], results: Results) -> None:
    """For curves drawn against K with an `x_factor` of L."""
    users = np.array(results.sweep("K")) * results.number("L")
    for panel in panels:
        panel.set_xlabel("Users in the network")
        style.whole_ticks(panel)
        panel.set_xlim(0, 1.04 * users[-1])


def scale_y(panel: Axes, means: Array, linear: bool = False) -> None:
    """A logarithmic axis where the means call for one, and otherwise one that starts at zero."""
    if style.spans_decades(means) and not linear:
        panel.set_yscale("log")
        # An interval that reaches zero would otherwise stretch the axis without end.
        panel.set_ylim(np.nanmin(means) / 2, np.nanmax(means) * 2)
    elif np.isfinite(means).any():
        top = max(panel.dataLim.y1, 0) or 1
        panel.set_ylim(-0.03 * top, 1.06 * top)
    else:
        style.say_empty(panel)


def legend(figure: Figure, columns: int = 4, **options: Any) -> None:
    """One legend above all the panels, with each label once."""
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    rows = -(-len(entries) // columns) or 1
    columns = -(-len(entries) // rows) or 1
    figure.legend(
        entries.values(), entries.keys(), loc="outside upper center", ncols=columns, **options
    )


def letter(axes: Sequence[Axes], titles: Sequence[str] = ()) -> None:
    """Name the panels (a), (b) and so on, for a caption to refer to."""
    for number, panel in enumerate(axes):
        title = titles[number] if titles else ""
        panel.set_title(f"({chr(ord('a') + number)}) {title}".strip(), loc="left")


# The released way of reading a command line, which held each key's value as text.


@dataclass
class CommandLine:
    """What `pipeline.settings.request.Request` holds, with text for the values."""

    files: Files
    base: Path
    multirun: bool
    show_only: bool
    notes: list[str]
    chosen: list[tuple[str, str | None]] = field(default_factory=list)
    overrides: dict[str, str | None] = field(default_factory=dict)


def read_command_line(arguments: list[str]) -> CommandLine:
    request = read_arguments(arguments)
    chosen = [
        (g, ",".join(name) if isinstance(name, tuple) else name) for g, name in request.chosen
    ]
    texts = {
        key_in(word): None if word.startswith("~") else word.partition("=")[2]
        for word in parse_flags(arguments).overrides
        if key_in(word) in request.settings
    }
    flags = request.multirun, request.show_only
    return CommandLine(request.files, request.base, *flags, request.notes, chosen, texts)


def coded(key: str, typed: Typed, code: Any) -> Typed:
    """Apply `code` to the value of a key that takes free text."""
    if not is_text(key):
        return typed
    return [code(item) for item in typed] if isinstance(typed, list) else code(typed)


# The lists of variable names that earlier releases had, computed from the declarations.


def where(axes: tuple[Axis, ...], counts: Array) -> str:
    points = grid_points(axes, counts)
    return f" They are at {points}." if points else ""


class Question(NamedTuple):
    meaning: str
    variables: tuple[str, ...]
    holds: Callable[..., Array]


class Tallied(NamedTuple):
    name: str
    unit: str
    meaning: str


_ALL: Any = VARIABLES.values()
SHARES = frozenset(v.name for v in _ALL if v.kind == "share")
YES_OR_NO = frozenset(v.name for v in _ALL if v.yes_or_no and not v.inputs)
OF_CHARGING = frozenset(v.name for v in _ALL if v.needs_answer)
WORST = {v.name: v.worst for v in (*csv_variables(), *_ALL) if v.worst}
SO_FAR = {v.name: v.meaning for v in _ALL if v.running_sum}
REGRETS = tuple(v.name for v in csv_variables() if v.name.endswith("regret"))
SINCE_VERSION_2 = tuple(v.name for v in csv_variables() if v.since == 2)
QUESTIONS = {
    v.name: Question(v.meaning, v.inputs, v.value.args[0]) for v in _ALL if v.yes_or_no and v.inputs
}


def answer(name: str, *values: Array) -> Any:
    return VARIABLES[name].value(*values)


def tallied(layout: Layout) -> tuple[Tallied, ...]:
    return tuple(Tallied(v.name, v.unit, v.meaning) for v in layout.summary_variables)
