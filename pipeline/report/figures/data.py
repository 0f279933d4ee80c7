"""The numbers behind a plot: its grid points, and each quantity's statistic at those points."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.over_run import covered_blocks, over_run
from pipeline.archive.reader import Results
from pipeline.archive.samples import NotInArchive, Samples, Value
from pipeline.archive.variables import PARTS, VARIABLES, declaration_of
from pipeline.archive.variables.declaration import BOUND
from pipeline.errors import UserError
from pipeline.report.display import WHOLE_RUN_NOTE, Quantity, capitalised, described, marked
from pipeline.report.figures import selection, style, words
from pipeline.report.figures.baselines import Comparison
from pipeline.report.figures.computed import COMPUTED, Computed
from pipeline.report.figures.description import DoesNotFit, Plot
from pipeline.report.figures.labels import optimum_labels
from pipeline.report.figures.points import Points, end_to_end
from pipeline.report.left_out import left_out_share
from pipeline.report.names import variable_suggestion
from pipeline.report.statistics import estimate, quantile
from pipeline.settings.keys import argument_of

_SHARE_BELOW = {"median": 0.5, "p95": 0.95}
_OF_RUN = {"computed_bound", *(name for name, each in VARIABLES.items() if each.is_of_run)}
_UNITS_THAT_ADD_UP = ("mJ", "kbit", "W")
_MEASURES = {"mJ": "energy", "ms": "time", "kbit": "data", "W": "power", "%": "share"}


def _computed(results: Results, name: str) -> Computed | None:
    """A variable of the results comes before a computed quantity of the same name."""
    return None if results.has(name) else COMPUTED.get(name)


def drawable(results: Results) -> list[str]:
    """The names of all the quantities that can be drawn from these results."""
    codes = {name for name, variable in VARIABLES.items() if variable.flags}
    names = dict.fromkeys([*results.variables, *VARIABLES])
    computed = [name for name, each in COMPUTED.items() if all(map(results.has, each.inputs))]
    return [name for name in names if name not in codes and results.has(name)] + computed


def check_quantity(name: str, whose: str, results: Results, option: str = "y") -> None:
    """Refuse a name that is not `drawable`, and say how to get it."""
    if name in (names := drawable(results)):
        return
    wanted = VARIABLES.get(name) or COMPUTED.get(name)
    lacking = [n for n in (wanted.inputs or (name,) if wanted else ()) if not results.has(n)]
    variable = VARIABLES.get(lacking[0]) if lacking else None
    hint = variable_suggestion(name, names)
    if name in _OF_RUN and not lacking:
        remedy = "It needs all the blocks of the run, and the keys as coordinates."
    elif variable is None or variable.flags:
        remedy = hint.strip() or f"It can draw {', '.join(names)}."
    elif variable.only_with:
        store = ", and a store other than cells," * (variable.store == "users")
        remedy = f"Only a study with {variable.only_with}{store} has it."
    elif variable.store == "cells":
        remedy = f"It can draw {', '.join(names)}."
    else:
        remedy = "Run it again with store=full, or with trace=1000 for iterations and times."
    needs = f"the variable {lacking[0] if lacking else name}"
    raise DoesNotFit(f"{option}={name}: {whose} holds no such quantity. {remedy}", needs)


def units_of(results: Results, name: str) -> tuple[str, str]:
    """A drawable quantity's stored unit, and that in which it shares a panel, such as "%"."""
    computed = _computed(results, name)
    stored = computed.unit if computed else described(results, name)[1]
    if not computed and name not in _OF_RUN and results.samples(name).yes_or_no:
        return "1", "%"
    return stored, "%" if stored == "1" and declaration_of(name).in_percent else stored


def _as_drawn(results: Results, plot: Plot) -> Results:
    """The results themselves, or their means over the run if the plot is to show those."""
    asked = (*plot.quantities, plot.x or "", plot.reference or "")
    names = [name for name in asked if name in VARIABLES or name in COMPUTED]
    of_run = [name for name in names if name in _OF_RUN]
    if plot.names_block and of_run:
        raise UserError(f"{of_run[0]} has one value for the whole run. Leave out block.")
    computed = [COMPUTED[name] for name in names if name in COMPUTED]
    declared = [declaration_of(n) for n in (*names, *(n for c in computed for n in c.inputs))]
    needs_blocks = any(each.member == "realization" for each in computed) or any(
        each.running_sum or "step" in each.dimensions for each in declared
    )
    if results.is_summary_of_run and (plot.names_block or needs_blocks):
        raise DoesNotFit(
            "This summary holds only means over the run, and no single blocks. Run it again with "
            "store=cells or store=users.",
            "single blocks, which store=cells or store=users holds",
        )
    if plot.names_block or needs_blocks or plot.kind == "map":
        return results
    if plot.warm_up is not None:
        return over_run(results, int(plot.warm_up))
    # A few blocks get a colour each. Without x, any number of them run along the x axis.
    many = results.axes != results.keys and len(results.axes[-1].values) > style.MOST_SERIES
    has_x = plot.x or plot.kind in ("cdf", "histogram")
    return over_run(results) if of_run or (many and has_x) else results


class PlotData:
    """Reads what one plot needs from the archives, which are given by the names that label them.

    `points` are the selected grid points. `known` holds means that were already computed from
    the only archive, so that the default figures do not read it twice.
    """

    def __init__(
        self, archives: Mapping[str, Results], plot: Plot, known: Mapping[str, Quantity]
    ) -> None:
        drawn = {name: _as_drawn(results, plot) for name, results in archives.items()}
        self._known = known if drawn == archives else {}
        self.archives = archives = drawn
        self.plot = plot
        self._joined_factor = 1.0  # 100 if several shares are joined into one quantity in percent
        self.samples = cache(self._samples)
        self.names = ("user_x",) if plot.kind == "map" else plot.quantities
        options = [("y", name) for name in self.names]
        if plot.kind == "frontier" and plot.x:
            options.append(("x", plot.x))
        if plot.kind == "line" and plot.reference:
            options.append(("reference", plot.reference))
        for archive, results in archives.items():
            whose = archive if len(archives) > 1 else "the archive"
            for option, name in options:
                if plot.kind == "map" and not results.has(name):
                    raise NotInArchive("the users' positions, which store=full records")
                check_quantity(name, whose, results, option)
                if self.samples(archive, name).axes != self.samples(archive, self.names[0]).axes:
                    raise UserError(
                        f"{option}={name}: it does not have the dimensions of {self.names[0]}. "
                        "Draw each in a figure of its own."
                    )
        self._grid = self._whole_grid()
        points = self._grid.for_each(self.names) if len(self.names) > 1 else self._grid
        for role, key in plot.keys.items():
            selection.check_key(points, key, f"{role}={key}")
        self.points = selection.select(points, plot.at)
        labels = optimum_labels(self.points, archives.values()) | dict(plot.labels)
        self.points = replace(self.points, labels=labels)
        self.comparisons = {
            name: Comparison(list(archives.values()), name, plot.baseline, plot.compare)
            for name in (self.names if plot.baseline is not None else ())
        }

    def ignoring(self) -> dict[str, dict[str, list[Value]]]:
        """For each swept argument of a custom function, the schemes that lack it, by their key."""
        found: dict[str, dict[str, list[Value]]] = {}
        for results in self.archives.values():
            for argument in (key.name for key in results.keys if argument_of(key.name)):
                for key, names in results.ignoring(argument).items():
                    found.setdefault(argument, {}).setdefault(key, []).extend(names)
        return found

    def _samples(self, archive: str, name: str) -> Samples:
        results = self.archives[archive]
        computed = _computed(results, name)
        return computed.samples(results) if computed else results.samples(name)

    def _whole_grid(self) -> Points:
        named = [*self.plot.keys.values(), *self.plot.at]
        sizes = ["K", "L"] if self.plot.per or words.USERS in named else []
        axes = [self.samples(archive, self.names[0]).axes for archive in self.archives]
        points = Points.of(dict(self.archives), axes, selection.fixed_keys(named + sizes))
        if words.USERS in named and words.USERS not in points.columns:
            points = points.with_users(_numbers(points, "K") * _numbers(points, "L"))
        return points

    def member(self, name: str = "") -> str:
        """What each value of a quantity belongs to, such as "cell" or "user"."""
        results, name = next(iter(self.archives.values())), name or self.names[0]
        computed = _computed(results, name)
        return computed.member if computed else results.member(name)

    def notes(self) -> list[str]:
        """What a reader must know about the blocks and the computed quantities."""
        found = [note for each in self.comparisons.values() for note in each.notes(self.points)]
        for archive, results in self.archives.items():
            if not (blocks := covered_blocks(results)):
                continue
            whose = f"{style.literal(archive)}: " * (len(self.archives) > 1)
            for name in (*self.names, *[str(self.plot.x)] * (self.plot.kind == "frontier")):
                variable = declaration_of(name)
                if variable.only_with == BOUND:
                    found.append(WHOLE_RUN_NOTE)
                elif not variable.with_warm_up:
                    found.append(f"{whose}Values are for one block, over {blocks}.")
        pairs = [(r, _computed(r, name)) for r in self.archives.values() for name in self.names]
        return found + [note for r, computed in pairs if computed for note in computed.notes(r)]

    def _divisor(self, name: str, points: Points) -> Array:
        computed = _computed(next(iter(self.archives.values())), name)
        key = computed.divided_by if computed else ""
        return _numbers(points, key) if key else np.ones(len(points.rows))

    def _on_grid(self, name: str) -> Quantity:
        """The statistic of one quantity, with a value for each row of the whole grid."""
        if name in self.comparisons:
            return self.comparisons[name].quantity()
        share, estimates, descriptions = _SHARE_BELOW.get(self.plot.stat), [], []
        left_out = []
        for archive, results in self.archives.items():
            computed = _computed(results, name)
            descriptions.append(
                (computed.meaning, computed.unit) if computed else described(results, name)
            )
            if name in self._known and not share:
                found = self._known[name].estimate
            else:
                samples = self.samples(archive, name)
                found = quantile(samples, share) if share else estimate(samples)
            left_out.append(left_out_share(results, found, name, self.member(name)))
            if computed and computed.may_be_undefined:
                left_out[-1] = left_out[-1] * (found.members > 0)
            estimates.append(marked(results, found, left_out[-1]))
        if len(units := sorted({unit for _, unit in descriptions})) > 1:
            raise UserError(f"The archives give {name} in {' and '.join(units)}. Use one unit.")
        found = end_to_end(estimates) * (1 / self._divisor(name, self._grid))
        found = found if self.plot.mark_late else replace(found, troubled=False)
        quantity = Quantity(name, *descriptions[0], found, left_out=np.concatenate(left_out, None))
        return self._per(quantity) if self.plot.per else quantity

    def _per(self, quantity: Quantity) -> Quantity:
        """Turn the mean for a cell into that for the whole network, or for one user."""
        if quantity.units not in _UNITS_THAT_ADD_UP or self.member(quantity.name) != "cell":
            raise UserError(
                f"per={self.plot.per}: {quantity.name} is not an amount for a cell, such as "
                "received_total. Leave out per."
            )
        meaning = quantity.long_name.removesuffix(" in a cell")
        if self.plot.per == "network":
            meaning, factor = f"{meaning} in the network", _numbers(self._grid, "L")
        else:
            meaning, factor = f"{meaning} per user", 1 / _numbers(self._grid, "K")
        return replace(quantity, long_name=meaning, estimate=quantity.estimate * factor)

    def quantity(self) -> Quantity:
        """The plot's `y`, which is a ratio or a difference if the plot has a baseline."""
        quantity = self._joined()
        if comparison := self.comparisons.get(self.names[0]):
            labels = dict(self.points.labels)
            given = labels.get(self.names[0] if len(self.names) == 1 else quantity.name)
            start = given or words.quantity_label(quantity.long_name, "")
            relation = comparison.relation(self.points)
            unnamed = start == "Value" and self.plot.compare == "ratio"
            labels[quantity.name] = capitalised(relation) if unnamed else f"{start},\n{relation}"
            self.points = replace(self.points, labels=labels)
        return quantity

    def comparison_column(self, variable: str) -> Array:
        """A variable of `compared` at each row of the whole grid, for all the quantities."""
        return np.concatenate([each[variable] for each in self.comparisons.values()])

    def _joined(self) -> Quantity:
        """Several quantities are joined into one, in the order of `points.rows`."""
        parts = [self._on_grid(name) for name in self.names]
        if len(parts) == 1:
            return parts[0]
        scales = {part.readable(np.ones(1)) for part in parts}
        if len(scales) > 1:
            raise UserError(
                f"y={','.join(self.names)}: these have different units, and so cannot share a "
                "panel. Use kind=line."
            )
        if self.plot.kind == "stack" and parts[0].units not in (*_UNITS_THAT_ADD_UP, "ms"):
            raise UserError(
                f"y={','.join(self.names)}: kind=stack needs amounts that add up, such as energies "
                "or times. Use kind=line."
            )
        meanings = (words.quantity_label(part.long_name, "", 60) for part in parts)
        names = dict(zip(self.names, meanings, strict=True))
        self.points = replace(self.points, labels=names | dict(self.points.labels))
        self._joined_factor, units = scales.pop()
        joined = end_to_end([part.estimate for part in parts]) * self._joined_factor
        left_out = np.concatenate([part.left_out for part in parts])
        wholes = (VARIABLES[whole].meaning for whole in PARTS if PARTS[whole] == self.names)
        meaning = next(wholes, _MEASURES.get(units, "value"))
        return Quantity("value", meaning, units, joined, left_out=left_out)

    def other(self, name: str) -> Quantity:
        """A second quantity at the same points: a reference, or the x of a frontier."""
        quantity = self._on_grid(name)
        copies = len(self.names)
        found, left_out = end_to_end([quantity.estimate] * copies), quantity.left_out
        return replace(quantity, estimate=found, left_out=np.tile(left_out, copies))

    def samples_at(self, points: Points) -> Samples:
        """The samples of `y` at the first of these points."""
        name = points.columns[words.QUANTITY][0] if len(self.names) > 1 else self.names[0]
        samples = self.samples(points.columns[words.ARCHIVE][0], name)
        samples = samples.at(**{axis.name: points.columns[axis.name][0] for axis in samples.axes})
        factor = float(1 / self._divisor(name, points)[0]) * self._joined_factor
        return samples if factor == 1 else samples * factor


def _numbers(points: Points, key: str) -> Array:
    if key not in points.columns or not points.axis(key).numeric:
        raise NotInArchive(f"numbers for {key}")
    return points.columns[key].astype(float)
