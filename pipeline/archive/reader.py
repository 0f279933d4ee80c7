"""Results as tables and figures read them, from an archive's file or from an xarray Dataset."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_core.arrays import Array
from mec_core.status import Cause, Status
from pipeline.archive import demand, labels, shares
from pipeline.archive.labelled_grid import LabelledGrid
from pipeline.archive.limitations import independent_realizations, interval_limitations
from pipeline.archive.repeats import distinct_realizations, is_rising
from pipeline.archive.run_variables import can_derive_for_run, derive_for_run
from pipeline.archive.samples import NotInArchive, Samples, Value
from pipeline.archive.status_counts import StatusCounts
from pipeline.archive.stored import NO_CELL, StoredVariables
from pipeline.archive.variables import CODES, VARIABLES, declaration_of, unanswered
from pipeline.errors import UserError
from pipeline.inputs.netcdf import Dataset

if TYPE_CHECKING:
    import xarray as xr

# Two independent realizations never agree in both of these.
_IDENTIFYING = ("offloading_energy", "received_total")


def _without_cells(values: Array, cells: Array) -> Array:
    """Put NaN in place of the values of the marked cells, or of their users."""
    return np.where(np.repeat(cells, values.shape[-1] // cells.shape[-1], -1), np.nan, values)


def troubled_so_far(samples: Samples) -> Array:
    """Mark every block from the first one in which many cells are late or have no solution.

    A running sum includes that block from then on.
    """
    troubled = np.broadcast_to(samples.troubled, samples.shape)
    return np.logical_or.accumulate(troubled, samples.position("block"))


class Results(LabelledGrid):
    """Results that hold every realization. `opening.open_results` and `results_in` make them.

    For example, `estimate(results.samples("latency"))` is the mean latency at each grid point.

    realizations: how many there are, and `realization_counts` how many have values at each point.
    independent: how many of them are independent, or None if all are.
    status_counts: how many cells have each status at each point of `axes`.
    interval_limitations: sentences that say what the confidence intervals do not cover.
    reading_warnings: sentences about changes to the results that could mislead.
    """

    def __init__(self, dataset: Dataset | xr.Dataset | xr.DataArray) -> None:
        super().__init__(dataset)
        self._selected: dict[str, Value] = {}
        self.interval_limitations: list[str] = []
        self.reading_warnings: list[str] = []

        self.independent: int | None = None
        self._reduced = False

        self._set_axes(self._prepare())
        self.status_counts, self.realization_counts = self._count_cells()
        self.realizations = self._count_realizations()
        self._check_independence()
        self.configuration["realizations"] = self.realizations
        self._describe_limitations()
        if not self._reduced:
            self.reading_warnings += shares.share_warnings(self)

    def _prepare(self) -> list[str]:
        """Check the variables, and return their dimensions in the order of the table's columns."""
        removed = labels.removed_dimensions(self._dataset)
        status = self._dataset.variables.get("status")
        # A selection leaves the status as int8, whereas a mean or a sum changes its type.
        self._reduced = bool(removed) and (status is None or status.dtype != np.int8)
        if self._reduced:
            self._dataset = self._dataset.drop_vars(CODES, errors="ignore")
            self.interval_limitations.append(
                f"The results were reduced over {' and '.join(removed)} (by a mean, say) or lost "
                "that label, so each remaining value counts as one cell, and late or failed cells "
                "are not counted. To count them, pass the results without that step."
            )
        self._stored = StoredVariables(self._dataset)
        variables = self._stored.variables
        if not variables:
            raise UserError(
                "The results have no numbers along realization, so no interval can be computed. "
                "Give what pipeline.sweep returned, or a selection that keeps those dimensions. "
                "A summary needs `counted` and its other statistics."
            )
        if empty := [name for name, size in self._dataset.sizes.items() if size == 0]:
            raise UserError(f"The results hold no values, since {empty[0]} is empty. Select more.")
        if "status" in variables and (added := self._stored.added_dimensions("status")):
            self.interval_limitations.append(
                f"The results are masked by {added[0]}. A cell counts once, with its whole "
                f"values, if the mask leaves any {added[0]} of it."
            )
        widest_first = sorted(variables.values(), key=lambda variable: -variable.ndim)
        return list(dict.fromkeys(str(name) for each in widest_first for name in each.dims))

    def _count_cells(self) -> tuple[StatusCounts, Array]:
        """Count the cells by status, and the realizations that have a cell, over `axes`."""
        counts = StatusCounts.empty(self.axes)
        shape, sizes = counts.unanswered.shape, self._dataset.sizes
        realizations, unknown = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        name = "status" if "status" in self else next(iter(self._stored.variables))
        for part in self._read(name).parts():
            if name == "status":
                present = self._add_statuses(counts, part)
            else:
                every = np.ones((*shape, part.stop - part.start, sizes.get("cell", 1)), bool)
                present = ~self._stored.cells_without_values(part, self.axes, every)
                unknown += present.sum((-2, -1))
            # A grid point with fewer blocks than others still has all its realizations.
            others = (*range(len(self.keys), len(self.axes)), -1)
            realizations += present.any(others, keepdims=True).sum((-2, -1))
        return replace(counts, without_status=unknown), realizations

    def _add_statuses(self, counts: StatusCounts, part: slice) -> Array:
        """Add some realizations to `counts`, and return which of their cells exist."""
        status = self._read("status").read(part)
        found = StatusCounts.count(status, Status)
        counts.statuses[...] += found
        if "offloading_energy" in self and found[..., Status.UNSETTLED :].any():
            energy = self._read("offloading_energy").read(part)
            counts.unanswered[...] += unanswered(status, energy).sum((-2, -1))
        if "cause" in self and found[..., Status.DEADLINE_MISSED :].any():
            counts.causes[...] += StatusCounts.count(self._read("cause").read(part), Cause)
        if "broken_cause" in self and found[..., Status.INFEASIBLE :].any():
            broken: Any = counts.broken
            broken += StatusCounts.count(self._read("broken_cause").read(part), Cause)
        return status != NO_CELL

    def _count_realizations(self) -> int:
        return self._dataset.sizes["realization"]

    def _check_independence(self) -> None:
        """Warn of repeated realizations, and let the intervals count each of them once."""
        numbers = self._dataset["realization"].variable
        grown = self.realizations > self.configuration.get("realizations", 0)
        if not self.variables or (not grown and is_rising(numbers)):
            return
        by_values_alone = all(name in self for name in _IDENTIFYING)
        if not by_values_alone and is_rising(numbers):
            return
        compared = [self._read(n) for n in (_IDENTIFYING if by_values_alone else self.variables)]
        self.independent = distinct_realizations(
            compared, len(self.keys), None if by_values_alone else numbers.values
        )
        if self.independent:
            self.reading_warnings.append(
                f"Some realizations are repeated, as when a run is joined to itself, so intervals "
                f"count only {self.independent:,} of {self.realizations:,}. Give the runs that "
                "you join another seed or first_realization."
            )

    def _describe_limitations(self) -> None:
        settings = dict(self.configuration)
        if "layout" in self:  # A selection or a join may have changed which layouts there are.
            settings["tied"] = settings.get("tied", {}) | {
                "layout": {"values": self.axis("layout").values}
            }
        self.interval_limitations += interval_limitations(settings)
        if in_file := independent_realizations(settings):
            self.independent = min(in_file, self.independent or in_file)
        from_file = "channel" in self and "file" in self.axis("channel").values
        if from_file and "configuration" not in self._dataset.attrs:
            self.interval_limitations.append(
                "The results have lost their settings. If the channel file was reused, intervals "
                "are too narrow."
            )
        if (fewest := self.realization_counts.min()) < self.realizations:
            self.interval_limitations.append(
                f"Some grid points have values in only {fewest:,} of the "
                f"{self.realizations:,} realizations."
            )

    @property
    def census(self) -> StatusCounts:
        """The released name of `status_counts`."""
        return self.status_counts

    @property
    def caveats(self) -> list[str]:
        """The released name of `interval_limitations`."""
        return self.interval_limitations

    @property
    def variables(self) -> tuple[str, ...]:
        """The stored variables that have a mean, which a status or a cause has not."""
        return tuple(name for name in self._stored.variables if name not in CODES)

    @property
    def custom_variables(self) -> tuple[str, ...]:
        """The metrics, and what a user added or renamed, if it has a mean at each of `axes`."""
        custom = (name for name in self.variables if name not in VARIABLES)
        return tuple(name for name in custom if "step" not in self._variable(name).dims)

    @property
    def has_all_blocks(self) -> bool:
        """Whether the results have every block of the run, in order."""
        count = len(self.axes[-1].values) if self.axes != self.keys else 1
        in_order = self.axes == self.keys or self.axes[-1].values == tuple(range(count))
        return in_order and "blocks" in self and not np.any(self.from_keys(float, "blocks") > count)

    @property
    def can_change_warm_up(self) -> bool:
        """Whether the means over the run can begin at any block."""
        return self.axes != self.keys

    @property
    def is_summary_of_run(self) -> bool:
        """Whether a run of several blocks stored only its means over them."""
        return labels.OF_RUN in self._dataset.attrs

    def has(self, name: str) -> bool:
        """Tell whether `samples(name)` works: the variable is stored, or can be derived."""
        if name in self._stored.variables:
            return True
        declared = self.declaration(name)
        if declared.is_of_run:
            return not self._reduced and can_derive_for_run(self, name)
        if declared.running_sum:
            blocks = self.axes[-1].values if self.axes != self.keys else None
            if blocks is None or blocks != tuple(range(len(blocks))):
                return False
        if declared.inputs:
            return all(map(self.has, declared.inputs))
        return self._reconstructed(name) is not None

    def _reconstructed(self, name: str) -> Samples | None:
        return None if self._reduced else shares.reconstructed(self._unselected(), name)

    def can_pool(self, name: str) -> bool:
        """Tell whether the denominators of a share are known, so that its mean is pooled."""
        return self.samples(name).pooled

    def member(self, name: str) -> str:
        """Say what each value of a variable belongs to, such as "cell" or "user"."""
        if name in VARIABLES or name in self.metrics:
            return self.declaration(name).member
        if name in self.variables and (members := self._stored.member_dimensions(name)):
            return members[-1]
        return "realization" if name in self.variables and "cell" in self._dataset.dims else "cell"

    def over(self, names: Sequence[str]) -> Results:
        """View the results as a grid over exactly `names`, which may include fixed keys."""
        if others := [axis.name for axis in self.axes if axis.name not in names]:
            raise NotInArchive(f"a single value of {' and '.join(others)}")
        if "block" in names and self.axes == self.keys:
            raise NotInArchive("several blocks")
        view = copy.copy(self)
        view.keys = tuple(self.axis(name) for name in names if name != "block")
        view.axes = view.keys + self.axes[len(self.keys) :]
        return view

    def at(self, **point: Value) -> Results:
        """View the results with all samples taken at these values of the keys."""
        view = copy.copy(self)
        view._selected = self._selected | point
        return view

    def _unselected(self) -> Results:
        view = copy.copy(self)
        view._selected = {}
        return view

    def _read(self, name: str) -> Samples:
        if name not in self._stored.variables:
            raise NotInArchive(f"the variable {name}" + " for each realization" * (name in self))
        axes = self.keys + tuple(map(self.axis, self._stored.time_dimensions(name)))
        return replace(self._stored.samples(name, axes), independent=self.independent)

    def samples(self, name: str) -> Samples:
        """Stream a stored or derived variable. A solver's trace has its steps as a last axis."""
        if self._selected:
            return self._unselected().samples(name).at(**self._selected)
        samples = self._whole_samples(name)
        declared = self.declaration(name)
        if declared.weight in ("tasks", "task_bits"):
            samples = replace(samples, of_random_tasks=shares.weight_varies(self, "task_bits"))
        summed = declaration_of(declared.inputs[0]) if declared.running_sum else declared
        if summed.zero_without and samples.axes == self.axes:
            rare = demand.can_be_positive(self, summed.zero_without)
            if declared.running_sum:
                rare = np.logical_or.accumulate(rare, samples.position("block"))
            samples = replace(samples, may_be_rare=rare)
        return samples

    def _whole_samples(self, name: str) -> Samples:
        """Stream a variable at all grid points."""
        declared = self.declaration(name)
        if declared.is_of_run and name not in self:
            return derive_for_run(self, name)
        if declared.inputs and name not in self:
            return self._derived(name)
        stored = (name not in self and self._reconstructed(name)) or self._read(name)
        samples = replace(stored, troubled=self.status_counts.troubled_over(stored.axes))
        # Format 1 stored a whole block of charging for a cell without an answer.
        if declared.needs_answer and self.status_counts.unanswered.any():
            samples = samples.map(_without_cells, self.unanswered())
        if self._reduced or (self.member(name) == "user" and not self._has_label("user")):
            return samples  # A sum of shares does not stay between 0 and 1.
        if declared.yes_or_no or (name in self and self._variable(name).dtype == bool):
            return samples.as_yes_or_no()
        if declared.weight:
            samples = replace(samples, weights=shares.weights_of(self, name, samples))
        return replace(samples, whole=1.0) if declared.is_share else samples

    def _derived(self, name: str) -> Samples:
        declared = VARIABLES[name]
        first, *others = map(self.samples, declared.inputs)
        formula: Any = declared.value
        values = first.map(formula, *others)
        if declared.running_sum:
            if not self.has(name):
                raise NotInArchive("several blocks from the first on, in their order")
            sums = values.map(lambda x: np.cumsum(x, values.position("block")))
            return replace(sums, troubled=troubled_so_far(values))
        if declared.yes_or_no:
            return values.as_yes_or_no()
        return replace(values, whole=1.0) if declared.is_share else values

    def _has_label(self, name: str) -> bool:
        return name in self or name in self._dataset.dims

    def worst(self) -> dict[str, tuple[Array, Array]]:
        """Return the worst values that a summary recorded. A full archive records none."""
        return {}

    def status_share(self, *statuses: Status) -> Samples:
        """Stream 1 for each cell with one of these statuses, and 0 for any other cell."""
        table = np.zeros(256)
        table[list(statuses)] = 1
        table[NO_CELL] = np.nan
        return self.samples("status").map(lambda status: table[status]).as_yes_or_no()

    def unanswered(self) -> Samples:
        """Stream whether each cell's offloading scheme gave no valid answer."""
        return self.samples("status").map(unanswered, self.samples("offloading_energy"))

    def missed_deadline(self) -> Samples:
        """Stream 1 for each cell that is late or has no answer, and 0 for any other cell."""
        return self.samples("missed_deadline")
