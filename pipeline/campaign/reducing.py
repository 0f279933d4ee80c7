"""The job of `store=summary`: workers reduce their realizations to tallies, and send only those.

A tally holds a quantity's exact sums and its histogram, so tallies can be added in any order. The
tallies of a few consecutive blocks form a page, and only one page is unpacked at a time. A summary
of the run has a single tally for all its blocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mec_core.arrays import Array
from mec_core.parameters import SI_SCALE
from pipeline.archive.records import Layout
from pipeline.archive.samples import LEAST_WEIGHT, weighted_sums
from pipeline.archive.summary.pages import BLOCKS_IN_PAGE, join_pages, page_blocks
from pipeline.archive.summary.tally import KEY_BITS, Tally, sum_by_key
from pipeline.archive.variables import Variable, declaration_of, pooled_variables
from pipeline.campaign.work import Sweep
from pipeline.execution import Unit

MOST_REALIZATIONS = 2**26  # With more in one unit, a digit of its exact sums could overflow.
PENDING_ENTRIES = 2**17  # This many histogram entries are collected before they are merged.


class Reducer:
    """Builds one grid point's tallies of some variables, one block at a time.

    `names` holds their declarations, or the names of built-in ones. The variables named in `pooled`
    also get the sums for a pooled mean.
    """

    def __init__(
        self, names: Sequence[Variable | str], blocks: int, pooled: Sequence[str] = ()
    ) -> None:
        variables = (declaration_of(each) if isinstance(each, str) else each for each in names)
        self._declared = {variable.name: variable for variable in variables}
        self._names, self._blocks, self._pooled = list(self._declared), page_blocks(blocks), pooled
        self._packed: dict[int, bytes] = {}
        self._open(0)
        self._scratch = np.zeros(1 << KEY_BITS, np.int32)
        self._pending: list[Array] = []
        self._pending_entries = 0
        self._so_far: dict[str, Array] = {}

    def _open(self, page: int) -> None:
        self._page, packed = page, self._packed.get(page)
        rows, pooled = (len(self._blocks[page]) * len(each) for each in (self._names, self._pooled))
        self._tally = Tally.unpacked(packed) if packed else Tally.empty(rows, pooled_rows=pooled)

    def _close(self) -> None:
        self._packed[self._page] = self.tally().packed()

    def _quantity(self, name: str, block: int, values: dict[str, Any]) -> Array:
        """Return a stored variable's values, or compute those of a derived one."""
        variable = self._declared[name]
        if not variable.inputs:
            return values[name]
        derived = variable.value(*(values[each] for each in variable.inputs))
        if variable.running_sum:
            derived = self._so_far[name] = self._so_far[name] + derived if block else derived
        return derived

    def add(self, first: int, block: int, values: dict[str, Any]) -> None:
        """Add one block of the realizations from the number `first` on.

        `values` has each stored variable as (realization, ...). Blocks must come in their order.
        """
        page, line = divmod(block, BLOCKS_IN_PAGE)
        if page != self._page:
            self._close()
            self._open(page)
        for row, name in enumerate(self._names, line * len(self._names)):
            self._add_values(row, first, self._quantity(name, block, values), self._tally)
        for row, name in enumerate(self._pooled, line * len(self._pooled)):
            self._add_products(row, values[name], values.get(self._declared[name].weight, 1.0))

    def _add_values(
        self, row: int, first: int, values: Array, tally: Tally, histogram: bool = True
    ) -> None:
        """Add values (realization, ...) to a row of `tally`, and to the page's histogram."""
        from pipeline.campaign.tallying import add_values  # loads Numba

        samples = np.require(values, float, ["C", "W"]).reshape(len(values), -1)
        entries = np.empty((samples.size, 2), np.int64)
        worst = self._declared[self._names[row % len(self._names)]].worst
        rows = tally.counted, tally.sums, tally.extremes, tally.badness, tally.worst
        used = add_values(samples, first, worst, row, rows, self._scratch, entries)
        if histogram:
            self._pending.append(entries[:used].copy())
            self._pending_entries += used
        if self._pending_entries > PENDING_ENTRIES + len(self._tally.keys):
            self.tally()

    def _add_products(self, row: int, values: Array, weights: Array | float) -> None:
        from pipeline.campaign.tallying import add_products

        values = np.require(values, float, ["C", "W"])
        add_products(values, np.full(values.shape, weights, float), self._tally.products[row])

    def tally(self) -> Tally:
        """Return the tally of the page that holds the latest block."""
        tally = self._tally
        entries = np.concatenate([np.stack([tally.keys, tally.counts], -1), *self._pending])
        tally.keys, tally.counts = sum_by_key(*entries.T)
        self._pending, self._pending_entries = [], 0
        return tally

    def payload(self) -> bytearray:
        """Return all pages, packed as a record of the journal."""
        self._close()
        return join_pages(self._packed.values())


class RunReducer(Reducer):
    """Builds one tally for all the blocks after the warm-up, in memory that does not grow.

    A member is a cell or a user in one block. `layout` is the grid point's, and `T_d` is in ms.
    """

    def __init__(
        self, variables: Sequence[Variable], pooled: Sequence[str], layout: Layout, T_d: float
    ) -> None:
        super().__init__(variables, 1, pooled)
        self._layout, self._T_d = layout, T_d
        self._unused = Tally.empty(len(variables))
        self._sums: dict[tuple[str, str], Array] = {}

    def _only(self, *statistics: str) -> Tally:
        """A tally through which only these statistics reach the stored one."""
        return replace(self._unused, **{name: getattr(self._tally, name) for name in statistics})

    def _accumulate(self, name: str, part: str, values: Array, join: Any = np.add) -> None:
        before = self._sums.get((name, part))
        self._sums[name, part] = np.array(values, float) if before is None else join(before, values)

    def add(self, first: int, block: int, values: dict[str, Any]) -> None:
        counts = block >= self._layout.first_block
        extremes = self._only("extremes")
        for row, name in enumerate(self._names):
            variable = self._declared[name]
            if not variable.by_block:
                # A stored variable that is not `by_block` comes with the first block alone.
                for each in values.keys() & (variable.inputs or {name}):
                    if counts or variable.with_warm_up or not variable.inputs:
                        self._accumulate(name, each, values[each], _add_known)
            elif counts:
                members = np.asarray(self._quantity(name, block, values), float)
                self._add_values(row, first, members, extremes)
                self._add_members(name, members.reshape(len(members), -1), values)
        if block == self._layout.blocks - 1:
            self._finish(first)
            self._sums = {}

    def _add_members(self, name: str, members: Array, values: dict[str, Any]) -> None:
        variable = self._declared[name]
        self._accumulate(name, "mean", np.array(weighted_sums(members, np.ones(1), -1)))
        if variable.worst:
            badness = np.where(np.isfinite(members), variable.worst * members, np.nan)
            self._accumulate(name, "worst", np.fmax.reduce(badness, -1), np.fmax)
        if name in self._pooled:
            weights = np.asarray(values.get(variable.weight, 1.0), float)
            self._accumulate(name, "pooled", np.array(weighted_sums(members, weights, -1)))

    def _finish(self, first: int) -> None:
        """Add what is known only when these realizations have run to their end."""
        for row, name in enumerate(self._names):
            variable = self._declared[name]
            sums = {part: total for (whose, part), total in self._sums.items() if whose == name}
            with np.errstate(divide="ignore", invalid="ignore"):
                if variable.by_block:
                    means = np.divide(*sums["mean"])
                    self._add_values(row, first, means, self._only("counted", "sums"), False)
                    if variable.worst:
                        worst = variable.worst * sums["worst"]
                        self._add_values(row, first, worst, self._only("badness", "worst"), False)
                    if name in self._pooled:
                        y, w = sums["pooled"][..., None]
                        self._add_products(self._pooled.index(name), y / w, w)
                    continue
                inputs = (sums[each] for each in variable.inputs)
                cells = variable.value(*inputs) if variable.inputs else sums[name]
            cells = cells * self._T_d if variable.in_blocks else cells
            self._add_values(row, first, cells, self._tally)
            if name in self._pooled:
                weights = np.maximum(sums[variable.weight], LEAST_WEIGHT)
                self._add_products(self._pooled.index(name), cells, weights)


def _add_known(total: Array, values: Array) -> Array:
    """Add two arrays. The sum is NaN only where both are."""
    return np.where(np.isnan(total), values, total + np.nan_to_num(values))


class Reducing(Sweep):
    """A sweep whose result for a unit is the packed tallies of each grid point of its group."""

    def largest(self, group: int) -> int:
        return MOST_REALIZATIONS

    def preparations(self) -> list[Callable[[], object]]:
        names = ["efficiency"]
        tallying = partial(Reducer(names, 1, names).add, 0, 0, {names[0]: np.ones((1, 1))})
        return [*super().preparations(), tallying]

    def _reducer(self, index: int) -> Reducer:
        variables, layout = self.whole.summary_variables, self.layouts[index]
        pooled = [variable.name for variable in pooled_variables(variables, layout.version)]
        if not layout.of_run:
            return Reducer(variables, layout.blocks, pooled)
        T_d = self.points[index].scenario.T_d / SI_SCALE["ms"]
        return RunReducer(variables, pooled, layout, T_d)

    def solve(self, unit: Unit) -> list[Array]:
        sources = self._sources(unit.group)
        reducers = {index: self._reducer(index) for index in set(sources)}
        for index, part, number, values in self._values(unit):
            reducers[index].add(part.start, number, values)
        payloads = {i: np.frombuffer(each.payload(), np.uint8) for i, each in reducers.items()}
        return [payloads[index] for index in sources]
