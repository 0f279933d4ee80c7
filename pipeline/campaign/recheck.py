"""Before a run adds to a folder's results, solve a few of them again, and refuse if they differ.

No hash sees everything that a result depends on, such as a file that a custom scheme reads. The
results themselves do.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mec_core import Scenario
from mec_core.charging.crowding import uses_newtons_method, without_newtons_method
from mec_core.scenario import PARAMETERS
from pipeline.archive import previous
from pipeline.archive.corrections import corrections_of
from pipeline.archive.disk.folder import ARCHIVE
from pipeline.archive.disk.journal import Journal
from pipeline.archive.records import Layout
from pipeline.archive.stripes import values_in
from pipeline.campaign.stored_samples import (
    StoredSummary,
    StoredValues,
    Values,
    by_realization,
    compared_names,
    differences,
    telling_rows,
)
from pipeline.campaign.work import Sweep
from pipeline.errors import UserError
from pipeline.execution import Executor, Unit
from pipeline.settings.metrics import METRICS, Metric
from pipeline.settings.study import Study

REALIZATIONS = 8  # So many are solved again at a grid point,
REALIZATIONS_IF_CORRECTED = 256  # and so many where a correction may have changed a few of them.
MOST_POINTS = 32  # These are spread over the grid. A study with many blocks takes fewer.
MOST_BLOCKS = 1024  # summed over those grid points
# Rounding can end an iteration a step earlier, which moves an answer by more than the rounding
# itself. Solvers without a certificate, and those of earlier releases, stop less precisely.
TOLERANCE, LOOSE_TOLERANCE = 1e-4, 1e-3
_STATUS_BYTES = 2**22  # Rare statuses are sought in this much of a grid point's results.

Sample = StoredValues | StoredSummary


class ResultsDiffer(UserError):
    """This run would not give the results that its folder holds."""


def custom_schemes(scenario: Scenario, metrics: Iterable[Metric] = ()) -> tuple[str, ...]:
    """The custom functions of a scenario and among `metrics`, each as KEY=NAME."""
    values = {key: getattr(scenario, key) for key, one in PARAMETERS.items() if one.function}
    schemes = (f"{key}={value}" for key, value in values.items() if callable(value))
    return *schemes, *(f"{METRICS}={metric.name}" for metric in metrics if metric.is_custom)


class Recheck(Sweep):
    """A job in which each grid point is a group.

    A unit's result is its values by realization, and whether a second solution agreed with them.
    """

    def __init__(self, study: Study) -> None:
        run = study.run
        points, version = study.grid.points, study.format_version
        super().__init__(
            points, run.store, run.trace, study.channels, version, (), run.warm_up, study.metrics
        )
        self.metrics = study.metrics
        self.groups = [[point] for point in range(len(self.points))]
        # The bound is not compared, and would take most of the time. A custom metric may use it.
        if not any(metric.is_custom for metric in self.metrics):
            self.points = [
                replace(p, scenario=replace(p.scenario, bound=False)) if p.scenario.bound else p
                for p in self.points
            ]

    def smallest(self, group: int) -> int:
        return REALIZATIONS

    def _solved(self, unit: Unit) -> dict[int, Values]:
        (buffer,) = super().solve(unit)
        layout = self.layouts[unit.group]
        return by_realization(layout.views(buffer), unit.start, layout)

    def solve(self, unit: Unit) -> Any:
        solved = self._solved(unit)
        if not custom_schemes(self.points[unit.group].scenario, self.metrics):
            return solved, True
        # Other batches also expose a scheme that seeds its generator anew in every call.
        parts = (
            Unit(unit.group, unit.start, unit.start + 1),
            Unit(unit.group, unit.start + 1, unit.stop),
        )
        again = {
            n: values for part in parts if part.size for n, values in self._solved(part).items()
        }
        return solved, not any(any(differences(solved[n], again[n], TOLERANCE)) for n in solved)


class RecheckByAscent(Recheck):
    """A `Recheck` that solves crowded cells by the methods that wrote formats 1 and 2."""

    def solve(self, unit: Unit) -> Any:
        with without_newtons_method():
            return super().solve(unit)


def _chosen_points(study: Study, stored: list[int]) -> set[int]:
    """Spread a few points over `stored`, and add the ends of each kind of scheme and correction."""
    scenarios = {point: study.grid.points[point].scenario for point in stored}
    count = min(MOST_POINTS, max(2, MOST_BLOCKS // max(s.blocks for s in scenarios.values())))
    kinds = defaultdict(list)
    for point, s in scenarios.items():
        schemes = str(s.offloading), str(s.charging), s.solver, s.interference, s.harvester
        devices = s.access, s.paper_device, s.battery is None
        goal = s.objective, str(s.constraints), str(s.policy), s.queue is None
        kinds[*goal, *schemes, *devices, *corrections_of(s, study.format_version)].append(point)
    spread = (stored[round(i)] for i in np.linspace(0, len(stored) - 1, count))
    return {*spread, *(kind[end] for kind in kinds.values() for end in (0, -1))}


def _archived_values(source: Any, index: Any, layout: Layout, rows: slice, name: str) -> Any:
    """Read a variable as (realization, block, ...), without the padding of a smaller point."""
    variable = next(variable for variable in layout.variables if variable.name == name)
    values = source[name][(*index, rows)]
    values = values if "block" in source[name].dimensions else values[:, None]
    return values[(slice(None), *map(slice, layout.shape(variable)))]


def _archived_samples(
    path: Path, study: Study, job: Recheck, points: Collection[int], count: int
) -> Iterator[Sample]:
    first = study.run.first_realization
    for point, source, index, held in previous.stored_points(path, study):
        if point not in points:
            continue
        layout = job.layouts[point]
        if layout.store == "summary":
            payload = previous.stored_summary(source, index, job.whole, layout.blocks)
            span = range(first, first + held)
            yield StoredSummary(point, span, payload, job.whole.summary_variables, layout, count)
            continue
        searched = slice(max(count, _STATUS_BYTES // (layout.blocks * layout.L)))
        status = _archived_values(source, index, layout, searched, "status")
        names = compared_names(layout)
        values: dict[int, Values] = {}
        for rows in _ranges(telling_rows(status, count)):
            part = slice(rows.start, rows.stop)
            read = {name: _archived_values(source, index, layout, part, name) for name in names}
            values |= by_realization(read, first + rows.start, layout)
        yield StoredValues(point, values)


def _journal_samples(
    journal: Journal, job: Recheck, points: Collection[int], count: int
) -> Iterator[Sample]:
    taken: dict[int, int] = defaultdict(int)
    statuses: dict[int, set[int]] = defaultdict(set)
    for point, start, stop, payload in journal.records():
        if point not in points:
            continue
        layout, wanted = job.layouts[point], max(0, count - taken[point])
        taken[point] += stop - start
        if layout.store != "summary":
            views = values_in(payload, stop - start, job.whole, layout)
            found = set(np.unique(views["status"]))
            if wanted or not found <= statuses[point]:
                statuses[point] |= found
                values: dict[int, Values] = {}
                for row in telling_rows(views["status"], wanted):
                    one = {name: view[row : row + 1] for name, view in views.items()}
                    values |= by_realization(one, start + row, layout)
                yield StoredValues(point, values)
        elif wanted:
            quantities = job.whole.summary_variables
            yield StoredSummary(point, range(start, stop), payload, quantities, layout, wanted)


def _ranges(numbers: Iterable[int]) -> list[range]:
    """Join numbers into ranges of consecutive ones."""
    ranges: list[range] = []
    for number in sorted(set(numbers)):
        follows = ranges and ranges[-1].stop == number
        ranges.append(range(ranges.pop().start if follows else number, number + 1))
    return ranges


def _tolerance(scenario: Scenario, version: int) -> float:
    certified = scenario.solver == "fast" and scenario.interference != "network"
    return TOLERANCE if certified and version >= 3 else LOOSE_TOLERANCE


def _refusal(study: Study, folder: Path, point: int, difference: str) -> ResultsDiffer:
    scenario, label = study.grid.points[point].scenario, study.grid.points[point].label
    schemes = " or ".join(custom_schemes(scenario, study.metrics))
    suspects = (
        f"{schemes}, something that it uses, or mec_core" if schemes else "The code of mec_core"
    )
    cause = f"{suspects} has changed since they were solved. Undo that, choose"
    if reasons := corrections_of(scenario, study.format_version):
        cause = f"The release that solved them has since been corrected: {'; '.join(reasons)}. "
        cause += f"Unless the cause is an edit of {schemes}, choose" if schemes else "Choose"
    return ResultsDiffer(
        f"out={folder} holds results that this run does not reproduce, so it is left as it is: "
        f"{f'at {label}, ' if label else ''}{difference}. {cause} another out, or start afresh "
        "with overwrite=true."
    )


def _compare(
    study: Study, folder: Path, job: Recheck, samples: list[Sample], executor: Executor
) -> tuple[int, set[tuple[str, ...]]]:
    """Solve the samples again. Return how many realizations agreed, and the random schemes."""
    numbers: dict[int, list[int]] = defaultdict(list)
    for sample in samples:
        numbers[sample.point] += sample.numbers
    units = [Unit(p, part.start, part.stop) for p in numbers for part in _ranges(numbers[p])]
    schemes = {point: custom_schemes(job.points[point].scenario, job.metrics) for point in numbers}
    solved: dict[int, dict[int, Values]] = defaultdict(dict)
    random = set()
    results: Any = executor.run(job, units)
    with closing(results):
        for unit, (values, repeatable) in results:
            solved[unit.group] |= values
            if not repeatable:
                random.add(schemes[unit.group])
    for sample in samples:
        if schemes[sample.point] not in random:
            tolerance = _tolerance(job.points[sample.point].scenario, study.format_version)
            for difference in sample.differences(solved[sample.point], tolerance):
                raise _refusal(study, folder, sample.point, difference)
    return sum(len(solved[point]) for point in solved if schemes[point] not in random), random


def recheck(
    study: Study,
    folder: Path,
    archived: Collection[int],
    journal: Journal,
    executor: Executor,
    warn: Callable[[str], None],
) -> int:
    """Raise `ResultsDiffer` unless `study` reproduces a sample of what `folder` holds.

    `archived` are the grid points in its archive. Returns how many realizations were compared.
    """
    nothing = [(0, journal.reach)]  # what a grid point lacks if the journal has none of it
    points = range(len(study.grid.points))
    stored = [
        p
        for p in points
        if p in archived or (journal and journal.missing([p], 0, journal.reach) != nothing)
    ]
    if not stored:
        return 0
    job, chosen = Recheck(study), _chosen_points(study, stored)

    def compare(points: Collection[int], count: int) -> tuple[int, set[tuple[str, ...]]]:
        samples = list(_journal_samples(journal, job, points, count))
        if archived:
            samples += _archived_samples(folder / ARCHIVE, study, job, points, count)
        try:
            return _compare(study, folder, job, samples, executor)
        except ResultsDiffer:
            crowded = any(uses_newtons_method(job.points[p].scenario.K) for p in points)
            if study.format_version >= 3 or not crowded:
                raise
        return _compare(study, folder, RecheckByAscent(study), samples, executor)

    compared, random = compare(chosen, REALIZATIONS)
    if doubtful := {p for p in chosen if corrections_of(job.points[p].scenario, job.whole.version)}:
        count = REALIZATIONS_IF_CORRECTED * MOST_POINTS // max(MOST_POINTS, job.whole.blocks)
        compared = max(compared, compare(doubtful, max(count, REALIZATIONS))[0])
    for schemes in sorted(random):
        warn(
            f"{' or '.join(schemes)} is random, or depends on its batch or on earlier calls, so "
            "its stored results cannot be checked. If you have changed it, choose another out."
        )
    return compared
