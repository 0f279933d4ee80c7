"""The layout of results in a flat buffer, in which workers send them and the journal stores them.

A buffer holds consecutive realizations of one grid point.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mec_core.arrays import Array
from mec_core.scenario import Scenario
from pipeline.archive.variables import (
    EXTRAS,
    Variable,
    derived_variables,
    stored_variables,
    trace_steps,
    variables_of_run,
)
from pipeline.archive.variables.declaration import BOUND, POLICY, QUEUE
from pipeline.archive.variables.metrics import as_variable
from pipeline.archive.warm_up import warm_up_blocks
from pipeline.settings.keys import NEWEST_FORMAT
from pipeline.settings.metrics import Metric


@dataclass(frozen=True)
class Layout:
    """Which variables a study stores, and their sizes.

    In a buffer, one variable follows another, each with the axes (realization, block, *dimensions).
    """

    store: str
    trace: int
    blocks: int
    L: int
    K: int
    N: int
    version: int = NEWEST_FORMAT  # of the archive's format
    extras: frozenset[str] = frozenset()  # the keys of EXTRAS that any grid point has
    warm_up: int | None = None  # the run's key
    first_block: int = 0  # the first after the warm-up, in the layout of one grid point
    metrics: tuple[Variable, ...] = ()

    @classmethod
    def holding(
        cls,
        scenarios: Iterable[Scenario],
        store: str,
        trace: int,
        version: int = NEWEST_FORMAT,
        warm_up: int | None = None,
        metrics: Iterable[Metric] = (),
    ) -> "Layout":
        """The smallest layout that can hold the results of each of `scenarios`."""
        scenarios = list(scenarios)
        blocks, L, K, N = map(
            max, zip(*((s.blocks, s.L, s.K, s.N) for s in scenarios), strict=True)
        )
        extras = frozenset(name for name, has in EXTRAS.items() if any(map(has, scenarios)))
        declared = tuple(map(as_variable, metrics))
        return cls(store, trace, blocks, L, K, N, version, extras, warm_up, metrics=declared)

    def of(self, scenario: Scenario) -> "Layout":
        """The layout with the same variables, but with the sizes of this grid point."""
        has_memory = scenario.battery is not None or scenario.queue is not None
        first = warm_up_blocks(self.warm_up, scenario.blocks, has_memory)
        L, K, N = scenario.L, scenario.K, scenario.N
        return replace(self, blocks=scenario.blocks, L=L, K=K, N=N, first_block=first)

    @property
    def of_run(self) -> bool:
        """Whether it is a summary that holds means over the run, in place of each block's."""
        wanted = self.warm_up is not None or bool(self.extras & {QUEUE, POLICY, BOUND})
        return self.store == "summary" and self.version >= 3 and wanted

    @property
    def tallied_blocks(self) -> int:
        """How many statistics of each quantity a summary has along the blocks."""
        return 1 if self.of_run else self.blocks

    def blocks_in(self, tallied: int) -> slice:
        """The blocks that a summary's statistics with this number cover."""
        return slice(self.first_block, None) if self.of_run else slice(tallied, tallied + 1)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return stored_variables(self.store, self.trace, self.version, self.extras) + self.metrics

    @property
    def summary_variables(self) -> tuple[Variable, ...]:
        """The variables of which a summary stores statistics. Use the whole study's layout."""
        names = {variable.name for variable in self.variables}
        of_run = variables_of_run(names, self.extras) if self.of_run else ()
        return *self.variables, *derived_variables(names, self.tallied_blocks > 1), *of_run

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {
            "block": self.blocks,
            "ap": self.L,
            "cell": self.L,
            "user": self.K,
            "beam": min(self.K, self.N),
            "antenna": self.N,
            "step": len(trace_steps(self.trace)),
        }

    def shape(self, variable: Variable) -> tuple[int, ...]:
        """The variable's shape in one realization: (block, *dimensions)."""
        blocks = self.blocks if variable.by_block else 1
        return blocks, *(self.sizes[name] for name in variable.dimensions)

    def _bytes(self, variable: Variable) -> int:
        return math.prod(self.shape(variable)) * np.dtype(variable.dtype).itemsize

    @cached_property
    def realization_bytes(self) -> int:
        return sum(map(self._bytes, self.variables))

    def views(self, buffer: Any) -> dict[str, Array]:
        """Each variable as an array that shares its memory with `buffer`."""
        count, offset, views = len(buffer) // self.realization_bytes, 0, {}
        # The widest types come first, which keeps every view aligned.
        for variable in sorted(self.variables, key=lambda v: -np.dtype(v.dtype).itemsize):
            shape = (count, *self.shape(variable))
            views[variable.name] = np.ndarray(shape, variable.dtype, buffer, offset)
            offset += count * self._bytes(variable)
        return views
