"""The default figures of any study: its main quantities against the keys, or their spread."""

import re
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mec_core.status import CERTIFIED_GAP
from pipeline.archive.reader import Results
from pipeline.archive.run_variables import first_blocks
from pipeline.archive.samples import Value
from pipeline.archive.variables import PARTS, declaration_of
from pipeline.report.display import MISSED, Quantity, between, summarise_run
from pipeline.report.figures import main_panels, style, words
from pipeline.report.figures.description import Layout, Plot
from pipeline.report.figures.engine import draw_study
from pipeline.report.figures.points import Points, Roles, along_x, assign, end_to_end
from pipeline.report.left_out import is_large
from pipeline.report.statistics import extent
from pipeline.settings.keys import argument_of

_SELF_POWERED = "self_powered_share"
_MOST_PANELS = 4  # for each quantity
_SAME = 10 * CERTIFIED_GAP  # values this close differ only by the solvers' tolerance


def figures(results: Results, quantities: dict[str, Quantity]) -> dict[str, Figure]:
    """The figures by file name: one if it can hold the whole grid, and otherwise one for each key.

    A study with real devices also gets `energy_split`. A run with a warm-up, a queue, the upper
    bound or a swept argument also gets figures of its means over the run, named `run_...`.
    `quantities` are the means that `display.summarise` has computed.
    """
    found = _figures(results, quantities)
    wanted = results.has("bound_share") or results.has("delay") or bool(first_blocks(results).any())
    wanted = wanted or any(argument_of(key.name) for key in results.keys)
    if results.axes == results.keys or not wanted:
        return found
    of_run = _figures(*summarise_run(results))
    return {f"run_{name}": figure for name, figure in of_run.items()} | found


def _figures(results: Results, quantities: dict[str, Quantity]) -> dict[str, Figure]:
    points = Points.of({"": results}, [results.axes], ())
    keys = along_x(points, points.unused([]))
    shown = main_panels.candidates(results, quantities, over_blocks=keys[:1] == ["block"])
    if not shown:
        return {}
    if not keys:
        layouts = {"distributions": _distributions(results, shown, quantities.get(MISSED))}
    elif _fits(points, assign(points, keys[0])):
        layouts = {"overview": _against(keys[0], results, points, shown)}
    else:
        layouts = {
            "against_" + re.sub(r"\W", "_", key): _against(key, results, points, shown)
            for key in keys
        }
    if all(map(results.has, PARTS["user_energy"])):
        layouts["energy_split"] = _energy_split(results, points, keys)
    return {name: draw_study(results, layout, shown) for name, layout in layouts.items()}


def _fits(points: Points, roles: Roles) -> bool:
    colours = points.count(roles.hue) if roles.hue else 1
    return colours <= style.MOST_SERIES and points.count(*roles.panels) <= _MOST_PANELS


def _part_that_fits(points: Points, x: str) -> tuple[Points, dict[str, list[Value]], list[str]]:
    """As much of the grid as one figure holds, the selection that gives it, and notes on that."""
    selected, notes, hue = {}, [], assign(points, x).hue
    if hue and len(values := points.axis(hue).ordered) > style.MOST_SERIES:
        indices = np.linspace(0, len(values) - 1, style.MOST_SERIES)
        selected[hue] = [values[round(i)] for i in indices]
        points = points.where(hue, selected[hue])
        notes.append(f"Only {len(indices)} of the {len(values)} values of {style.symbol(hue)}.")
    while not _fits(points, roles := assign(points, x)):
        key = roles.panels[-1] if roles.panels else str(roles.hue)
        values = points.axis(key).ordered
        selected[key] = [values[(len(values) - 1) // 2]]
        points = points.where(key, selected[key])
        notes.append(f"At {points.label([key])}.")
    return points, selected, notes


def _varying(
    results: Results, quantities: Mapping[str, Quantity], ranges: Mapping[str, tuple[float, float]]
) -> tuple[list[str], list[str]]:
    """The names in `ranges` that are worth a panel, and a note with the values of the others."""
    varying, constant = [], []
    for name, (low, high) in ranges.items():
        quantity, panel = quantities[name], declaration_of(name).panel
        needs_panel = (panel and panel.even_if_constant) or is_large(quantity.left_out).any()
        if high - low <= _SAME * abs(high) and not (
            needs_panel or name in results.custom_variables
        ):
            factor, units = quantity.readable(np.array(high))
            meaning = style.literal(quantity.long_name, 200, 1)
            constant.append(f"{meaning}, {high * factor:.4g} {units}".removesuffix(" 1"))
        else:
            varying.append(name)
    if not (varying and constant):
        return list(ranges), []
    return varying, [f"The same throughout: {'; '.join(constant)}."]


def _plots_in_row(plots: int, panels_of_each: int) -> int:
    if panels_of_each == 1:
        return 2 if plots in (2, 4) else 3
    return 2 if panels_of_each == 2 else 1


def _against(x: str, results: Results, points: Points, shown: Mapping[str, Quantity]) -> Layout:
    points, selected, notes = _part_that_fits(points, x)
    means = {name: points.pick(end_to_end([each.estimate])).mean for name, each in shown.items()}
    # A quantity that is missing at some points has a range of NaN, and so keeps its panel.
    names, constant = _varying(
        results, shown, {name: (m.min(), m.max()) for name, m in means.items()}
    )
    names = main_panels.chosen(results, names)
    of_users = any(results.member(name) == "user" for name in {*names} & {*results.metrics})
    subject = "Means for a cell" + " or a user" * of_users
    return Layout(
        [Plot(name, x, log="auto", at=selected) for name in names],
        _plots_in_row(len(names), points.count(*assign(points, x).panels)),
        notes=[words.means(results, subject), *notes, *constant],
    )


def _energy_split(results: Results, points: Points, keys: list[str]) -> Layout:
    """What a user's energy is spent on. The first key runs along x, and the others get panels."""
    selected, notes = {}, []
    in_panels: list[str] = []
    for key in keys[1:]:
        if points.count(*in_panels, key) <= _MOST_PANELS:
            in_panels.append(key)
            continue
        values = points.axis(key).ordered
        selected[key] = [values[(len(values) - 1) // 2]]
        points = points.where(key, selected[key])
        notes.append(f"At {points.label([key])}.")
    plot = Plot("user_energy", next(iter(keys), None), kind="stack", at=selected)
    return Layout([plot], notes=[words.means(results, "Means for a user in a block"), *notes])


def _distributions(
    results: Results, shown: Mapping[str, Quantity], missed: Quantity | None
) -> Layout:
    # Whether a cell is late or self-powered is yes or no, which a sentence tells best.
    in_words = MISSED, _SELF_POWERED
    ranges = {n: extent(results.samples(n), _SAME) for n in shown if n not in in_words}
    names, notes = _varying(results, shown, ranges)
    names = main_panels.chosen(results, names)
    if _SELF_POWERED in shown:
        found = end_to_end([shown[_SELF_POWERED].estimate]) * 100
        share = between(found.mean[0], found.low[0], found.high[0])
        notes.insert(0, f"{share}% are self-powered.")
    if missed:
        late = end_to_end([missed.estimate]) * 100
        share = between(late.mean[0], late.low[0], late.high[0])
        notes.insert(0, f"{int(late.members[0]):,} cells, of which {share}% miss the deadline.")
    plots = [Plot(name, kind="cdf", log="auto", reference="mean") for name in names]
    return Layout(plots, _plots_in_row(len(names), 1), notes=notes)
