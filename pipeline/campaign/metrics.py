"""Try a study's custom metrics on one block, to learn what they return before anything is stored.

A worker does this, as it runs all other code of the user's.
"""

from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from rich.console import Console

from mec_core import Outcome
from mec_core.solvers.cache import is_compiled
from pipeline.archive.metric_rules import check_name
from pipeline.archive.variables.metrics import answer_of
from pipeline.campaign.work import Sweep
from pipeline.execution import Executor, Unit
from pipeline.report.figures.computed import COMPUTED
from pipeline.settings.metrics import Metric
from pipeline.settings.study import Study
from pipeline.terminal import say

_TOGETHER = 3  # realizations, whose metrics must not depend on each other
_NOT_REPEATABLE = (
    "is random, or mixes the realizations along its first axis. If it mixes them, its values "
    "depend on how the work is cut, and its intervals are wrong: reduce only along the other axes, "
    "as in max(axis=-1)."
)


def _same(first: Any, second: Any) -> bool:
    first, second = (np.ma.filled(each.astype(float), np.nan) for each in (first, second))
    return first.shape == second.shape and np.allclose(first, second, 1e-4, 0, equal_nan=True)


class _Trial(Sweep):
    """A job of one unit, on the first block of the first grid point.

    Its result has, for each metric, the member, the kind, and whether its values were repeatable.
    """

    def __init__(self, study: Study, metrics: list[Metric]) -> None:
        run = study.run
        super().__init__(study.grid.points[:1], run.store, run.trace, study.channels)
        self._metrics, self._count = metrics, min(_TOGETHER, run.realizations)

    def _first_block(self, start: int, count: int) -> Outcome:
        return next(self._outcomes([0], self._draws(0), range(start, start + count)))[2]

    def solve(self, unit: Unit) -> Any:
        together = self._first_block(unit.start, self._count)
        alone = [self._first_block(unit.start + number, 1) for number in range(self._count)]
        # A random scheme gives other outcomes, which are no fault of a metric.
        comparable = all(
            _same(part(together), np.concatenate([part(outcome) for outcome in alone]))
            for part in (lambda o: o.user_energy, lambda o: o.charging.received)
        )
        found = {}
        for metric in self._metrics:
            values, member = answer_of(deepcopy(metric), together)
            again = np.ma.concatenate([answer_of(deepcopy(metric), each)[0] for each in alone])
            kind = "yes_or_no" if values.dtype == bool else "amount"
            found[metric.name] = member, kind, _same(values, again) or not comparable
        return found


def try_metrics(study: Study, executor: Executor, console: Console) -> Study:
    """Return the study with the `member` and `kind` of each metric, or refuse an unfit metric."""
    custom = [metric for metric in study.metrics if metric.is_custom]
    for metric in custom:
        others = (each.name for each in study.metrics if each is not metric)
        check_name(metric.name, {*others, *COMPUTED})
    if study.run.address in (None, "slurm") and not is_compiled():
        say(console, "The first run compiles the solvers, and then tries the metrics.")
    first = study.run.first_realization
    results: Any = executor.run(_Trial(study, custom), [Unit(0, first, first + 1)])
    with closing(results):
        ((_, found),) = results
    metrics = []
    for metric in study.metrics:
        member, kind, repeatable = found.get(metric.name, (metric.member, metric.kind, True))
        metrics.append(replace(metric, member=member, kind=kind))
        if not repeatable:
            say(console, f"warning: the metric {metric.name} {_NOT_REPEATABLE}", "yellow")
    return replace(study, metrics=tuple(metrics))
