"""The archive that a folder already has: what it holds of a study, and access to its values."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.archive import provenance
from pipeline.archive.continuation import origins
from pipeline.archive.disk.checksums import Damaged, limit_caches
from pipeline.archive.disk.folder import Stamp, stamp
from pipeline.archive.opening import open_results
from pipeline.archive.reader import Results
from pipeline.archive.records import Layout
from pipeline.archive.summary.pages import join_pages, page_blocks
from pipeline.archive.summary.writing import stored_tally
from pipeline.archive.variables import VARIABLES
from pipeline.errors import UserError
from pipeline.inputs.netcdf import open_netcdf
from pipeline.settings.study import Study


@dataclass(frozen=True)
class Held:
    """What an existing archive holds."""

    configuration: dict[str, Any]
    realizations: int
    variables: frozenset[str]

    def points_of(self, study: Study) -> dict[int, int]:
        """Map the study's grid points that this archive holds to their numbers in the archive.

        If the study needs a variable that the archive lacks, every point must be solved again.
        """
        if not {variable.name for variable in archive_layout(study).variables} <= self.variables:
            return {}
        return origins(self.configuration, provenance.configuration(study)) or {}


def _is_arranged_as_written(dataset: Any, results: Results, configuration: dict[str, Any]) -> bool:
    """Whether the file's values are where its run put them.

    The reader also opens files that were transposed or selected with xarray and then saved. An
    extension copies values by position, and would put theirs at the wrong grid points.
    """
    sweep = configuration.get("sweep", {})
    if [axis.name for axis in results.keys] != list(sweep):
        return False
    for axis, values in zip(results.keys, sweep.values(), strict=True):
        numbers = axis.numeric and all(isinstance(value, int | float) for value in values)
        if len(axis.values) != len(values) or (numbers and list(axis.values) != values):
            return False
    if configuration.get("store") == "summary":
        expected = {"counted": (*sweep, "quantity")}
        integers, kind = "counted", "int64"
    else:
        stored = map(results.declaration, {*VARIABLES, *results.metrics} & {*dataset.variables})
        expected = {v.name: (*sweep, "realization", *v.dimensions) for v in stored}
        integers, kind = "status", "int8"
    # Masking with xarray turns these integers into floats.
    if integers not in dataset.variables or dataset[integers].dtype != kind:
        return False
    return all(
        tuple(d for d in dataset[name].dimensions if d != "block") == dimensions
        for name, dimensions in expected.items()
    )


def inspect(path: Path) -> Held | None:
    """Describe the archive at `path`, if there is one. Refuse one that no run wrote as it is."""
    return _inspected(path, stamp(path)) if path.exists() else None


@lru_cache(maxsize=1)
def _inspected(path: Path, _stamp: Stamp) -> Held:
    """A run asks several times, and opening an archive is slow. `_stamp` shows any change."""
    try:
        with open_results(path) as results, open_netcdf(path) as dataset:
            configuration = json.loads(getattr(dataset, "configuration", "{}"))
            same_count = configuration.get("realizations") == results.realizations
            if not (same_count and _is_arranged_as_written(dataset, results, configuration)):
                raise UserError(f"{path} was changed after its run wrote it.")
            return Held(configuration, results.realizations, results.names)
    except Damaged:
        raise
    except UserError as error:
        raise UserError(f"{error} Move it away, or choose another out.") from None


def archive_layout(study: Study) -> Layout:
    """The layout of the whole archive, which can hold its largest grid point."""
    scenarios = (point.scenario for point in study.grid.points)
    run = study.run
    return Layout.holding(
        scenarios, run.store, run.trace, study.format_version, run.warm_up, study.metrics
    )


def stored_points(
    old: Path | None, study: Study
) -> Iterator[tuple[int, Any, tuple[Any, ...], int]]:
    """Go through the grid points of `study` that the previous archive, `old`, holds.

    Yields the point's number, the open file, the point's index in it, and its realization count.
    """
    if old is None or (held := inspect(old)) is None:
        return
    shape = [len(values) for values in held.configuration["sweep"].values()]
    with open_netcdf(old) as source:
        source.set_auto_maskandscale(False)
        limit_caches(source)
        for point, number in held.points_of(study).items():
            yield point, source, np.unravel_index(number, shape) if shape else (), held.realizations


def stored_summary(source: Any, index: tuple[Any, ...], layout: Layout, blocks: int) -> bytearray:
    """A grid point of the open summary `source`, as the payload of a journal's record."""
    pages = page_blocks(1 if layout.of_run else blocks)
    return join_pages(stored_tally(source, index, layout, page).packed() for page in pages)
