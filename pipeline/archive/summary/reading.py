"""Read a summary archive through the same methods as an archive that holds every realization."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NoReturn

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.labels import removed_dimensions
from pipeline.archive.reader import Results, troubled_so_far
from pipeline.archive.samples import NO_WEIGHT, NotInArchive, Reduction, Samples
from pipeline.archive.shares import weight_varies
from pipeline.archive.status_counts import StatusCounts
from pipeline.archive.variables import CODES, VARIABLES, declaration_of
from pipeline.errors import UserError

_STATISTICS = ("", "_std", "_least", "_greatest")  # the endings of a quantity's variables
_POOLED = ("_pooled", "_pooled_std", "_pooled_skewness", "_pooled_weight")
_ALONG_QUANTITY = ("counted", "members", "skewness")
_ROUNDING = 1e-3  # how far float32 or packing may move a mean, relative to the largest value


def _no_realizations(_: slice) -> NoReturn:
    raise NotInArchive("each realization, as store=cells or store=users keeps it")


def _changed(how: str) -> UserError:
    return UserError(
        f"The statistics of this summary no longer fit together, because {how}. A summary can "
        "only be selected, masked and joined by its keys. For more, run with store=users."
    )


class Summary(Results):
    """Results of `store=summary`, which hold statistics in place of the realizations."""

    def _prepare(self) -> list[str]:
        counted = self._variable("counted")
        if "realization" in counted.dims:
            raise _changed("it was joined along realization (extend the run instead)")
        if counted.size == 0:
            raise UserError("The summary holds no values, since a key is empty. Select more.")
        if "quantity" not in counted.dims:
            raise _changed("a single quantity was selected")
        self._removed = removed_dimensions(self._dataset)
        if self._removed and (
            counted.dtype.kind == "f" or counted.values.max() > self.configuration["realizations"]
        ):
            raise _changed(f"it was reduced over {' and '.join(self._removed)}")
        of_statistics = ("rank", "power", "term", "digit")
        if added := [d for d in counted.dims if d in of_statistics or str(d).endswith("_level")]:
            raise _changed(f"it was masked by {added[0]}")
        self._quantities = tuple(map(str, self._variable("quantity").values))
        self._warn_of_added_variables()
        return [str(name) for name in counted.dims if name != "quantity"]

    def _warn_of_added_variables(self) -> None:
        endings = (
            *_STATISTICS,
            *_POOLED,
            "_pooled_sums",
            "_histogram",
            "_worst",
            "_worst_realization",
        )
        ours = {name + end for name in (*self._quantities, *VARIABLES) for end in endings}
        ours |= {*_ALONG_QUANTITY, "exact_sums"}
        if added := [str(name) for name in self._dataset.data_vars if name not in ours]:
            self.reading_warnings.append(
                f"A summary cannot give the interval of an added variable, so the means leave out "
                f"{', '.join(added)}. Run with store=cells or store=users."
            )

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of all stored variables, and of the status, which has only a histogram."""
        stored = frozenset(map(str, self._dataset.variables))
        return stored | {name for name in CODES if f"{name}_histogram" in stored}

    @property
    def variables(self) -> tuple[str, ...]:
        """The quantities that have a mean, without those that were derived from others."""
        return tuple(n for n in self._quantities if self.has(n) and not declaration_of(n).inputs)

    @property
    def can_change_warm_up(self) -> bool:
        return False

    def has(self, name: str) -> bool:
        """Tell whether the summary holds the statistics of a quantity."""
        if name not in self._quantities:
            return self._reconstructed(name) is not None
        return all(name + end in self for end in _STATISTICS)

    def can_pool(self, name: str) -> bool:
        """Before format 3, a summary's means are pooled only if all cells have the same weight."""
        weight = self.declaration(name).weight
        return bool(weight) and (self._stores_pooled(name) or not weight_varies(self, weight))

    def _stores_pooled(self, name: str) -> bool:
        return all(name + end in self for end in _POOLED)

    def _statistic(self, name: str) -> Array:
        """Read a variable that has one number at each point of `axes`."""
        values = self._over_axes(self._variable(name))
        if values.shape[-1] > 1:
            raise _changed(f"{name} has gained a dimension")
        return values[..., 0].astype(float)

    @cached_property
    def _by_quantity(self) -> dict[str, Any]:
        """The variables along `quantity`, which are loaded once for all quantities."""
        return {name: self._variable(name).compute() for name in _ALONG_QUANTITY}

    def _of_quantity(self, statistic: str, name: str) -> Array:
        return self._over_axes(self._by_quantity[statistic])[..., self._quantities.index(name)]

    def _histogram(self, name: str) -> tuple[Array, Array]:
        """Return the rising values of a histogram's bins, and its counts (*axes, bin).

        A join has the bins of all its summaries, and NaN where one of them lacks a bin.
        """
        bins = np.atleast_1d(self._variable(f"{name}_level").values)
        counts = _as_counts(self._over_axes(self._variable(f"{name}_histogram")))
        if name in self._quantities:
            members = _as_counts(self._of_quantity("members", name))
            if counts.shape[-1] != len(bins) or (counts.sum(-1) != members).any():
                raise _changed(f'{name}_histogram lacks values (join with join="outer")')
        order = np.argsort(bins)
        return bins[order], counts[..., order]

    def _count_cells(self) -> tuple[StatusCounts, Array]:
        counts = StatusCounts.empty(self.axes)
        targets: dict[str, Any] = {"status": counts.statuses, "cause": counts.causes}
        targets |= {"broken_cause": counts.broken} if "broken_cause" in self else {}
        for name, target in targets.items():
            codes, histogram = self._histogram(name)
            target[..., codes.astype(int)] = histogram
        answers, histogram = self._histogram("unanswered")
        counts.unanswered[...] = histogram @ answers.astype(int)
        if self._removed or self._variable("counted").dtype.kind == "f":
            # A reduction or a join that lost values shows best in a histogram with many bins.
            self._histogram("received_total")
        # A grid point with fewer blocks than others still has all its realizations.
        counted = _as_counts(self._over_axes(self._by_quantity["counted"]))
        most = counted.max(tuple(range(len(self.keys), counted.ndim)), keepdims=True)[..., 0]
        return counts, np.broadcast_to(most, counts.unanswered.shape)

    def _count_realizations(self) -> int:
        return int(self.realization_counts.max())

    def _check_independence(self) -> None:
        """A summary cannot be joined along its realizations, so none is repeated."""

    def _whole_samples(self, name: str) -> Samples:
        """Return a quantity whose statistics can be asked for, but not its values."""
        if name in self and name not in self._quantities:
            raise NotInArchive(f"the spread of {name}, which needs store=cells or store=users")
        if name not in self._quantities and (older := self._reconstructed(name)):
            return older
        mean, deviation, least, greatest = (self._statistic(name + end) for end in _STATISTICS)
        margin = _ROUNDING * np.fmax.reduce(np.abs([least, greatest]), None)
        if (np.isfinite(mean) & ((mean < least - margin) | (mean > greatest + margin))).any():
            raise _changed(f"{name} was computed with")
        histogram = cache(lambda: self._histogram(name)[1])
        reduction = Reduction(
            counted=_as_counts(self._of_quantity("counted", name)),
            mean=mean,
            deviation=deviation,
            skewness=self._of_quantity("skewness", name),
            members=_as_counts(self._of_quantity("members", name)),
            least=least,
            greatest=greatest,
            levels=np.sort(self._variable(f"{name}_level").values, None),
            histogram=histogram,
        )
        if self._stores_pooled(name):
            mean, deviation, skewness, weight = (self._statistic(name + end) for end in _POOLED)
            mean = np.where(weight > NO_WEIGHT, mean, np.nan)
            reduction = replace(
                reduction, mean=mean, deviation=deviation, skewness=skewness, weight=weight
            )
        elif self.can_pool(name):
            reduction = replace(reduction, weight=reduction.members)
        declared = self.declaration(name)
        samples = Samples(
            self.axes,
            self.realizations,
            width=1,
            read=_no_realizations,
            whole=1.0 if declared.is_share else None,
            independent=self.independent,
            troubled=self.status_counts.troubled_over(self.axes),
            reduction=reduction,
        )
        if declared.yes_or_no:
            samples = samples.as_yes_or_no()
        if declared.running_sum:
            samples = replace(samples, troubled=troubled_so_far(samples))
        return samples

    def worst(self) -> dict[str, tuple[Array, Array]]:
        """Return each quantity's worst value and the number of its realization, over `axes`."""
        found = {}
        for name in (declared.name for declared in VARIABLES.values() if declared.worst):
            if f"{name}_worst" in self and f"{name}_worst_realization" in self:
                values = self._over_axes(self._variable(f"{name}_worst"))
                numbers = self._over_axes(self._variable(f"{name}_worst_realization"))
                found[name] = values[..., 0], _as_counts(numbers[..., 0])
        return found


def _as_counts(values: Array) -> Array:
    """Turn counts back into integers. A mask or a join makes them floats, with NaN for none."""
    return np.rint(np.nan_to_num(values)).astype(np.int64) if values.dtype.kind == "f" else values
