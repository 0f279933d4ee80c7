"""Finish results.nc, from the journal's records and from the previous archive, if there is one.

A large archive already holds most of its values by then (see `growing.py`). The others are copied
a piece at a time, so memory does not grow with the number of realizations.
"""

from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.coordinates import coordinates
from pipeline.archive.disk.atomic_write import replacing
from pipeline.archive.disk.checksums import CACHE_BYTES, limit_caches, mark_intact
from pipeline.archive.disk.coverage import Coverage
from pipeline.archive.disk.folder import Stamp, stamp
from pipeline.archive.disk.journal import Record
from pipeline.archive.growing import GrowingArchive
from pipeline.archive.header import define_realizations, set_attributes, write_header
from pipeline.archive.labels import OF_RUN
from pipeline.archive.previous import archive_layout, stored_points, stored_summary
from pipeline.archive.records import Layout
from pipeline.archive.stripes import padded, values_in
from pipeline.archive.summary.pages import merge_consecutive
from pipeline.archive.summary.writing import summary_coordinates, write_tallies
from pipeline.errors import UserError
from pipeline.settings.study import Study

BYTES_IN_MEMORY = 16 * 2**20


class Incomplete(UserError):
    """Some realizations are neither in the previous archive nor in the journal's records."""

    def __init__(self) -> None:
        super().__init__(
            "The journal has lost finished work. Check the disk, or choose another out."
        )


def _spans(count: int, bytes_each: int) -> Iterator[slice]:
    """Cut `count` realizations into slices that each fit into BYTES_IN_MEMORY."""
    step = max(1, BYTES_IN_MEMORY // bytes_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


_Values = tuple[int, slice, dict[str, Array]]
"""A grid point's number, some realizations, and each variable as (realization, block, ...)."""


def _stored_pieces(old: Path | None, study: Study, layout: Layout) -> Iterator[_Values]:
    for point, source, index, count in stored_points(old, study):
        for span in _spans(count, layout.realization_bytes):
            piece = {}
            for name in (variable.name for variable in layout.variables):
                values = source[name][(*index, span)]
                piece[name] = values if "block" in source[name].dimensions else values[:, None]
            yield point, span, piece


def _read_ahead(records: Iterable[Record]) -> Generator[Record, None, None]:
    """Let another thread read and check the next record while the caller writes this one."""
    rest = iter(records)
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, rest, None)
        while record := coming.result():
            coming = reader.submit(next, rest, None)
            yield record


def _solved_pieces(
    records: Iterable[Record], study: Study, layout: Layout, count: int
) -> Iterator[_Values]:
    for point, start, stop, payload in records:
        start, stop = start - study.run.first_realization, stop - study.run.first_realization
        views = values_in(
            payload, stop - start, layout, layout.of(study.grid.points[point].scenario)
        )
        for span in _spans(min(stop, count) - start, layout.realization_bytes):
            piece = {name: view[span] for name, view in views.items()}
            yield point, slice(start + span.start, start + span.stop), piece


def _write_realizations(
    dataset: Any,
    study: Study,
    layout: Layout,
    old: Path | None,
    records: Iterable[Record],
    filled: Coverage,
) -> None:
    """Write the values of the previous archive and of the records. `filled` are there already."""
    grid, count = study.grid, len(dataset.dimensions["realization"])
    dataset.set_auto_maskandscale(False)
    limit_caches(dataset, CACHE_BYTES)
    for span in _spans(count, 8 * 8):
        numbers = study.run.first_realization + np.arange(span.start, span.stop)
        dataset["realization"][span] = numbers
    stored = {variable.name: dataset[variable.name] for variable in layout.variables}
    # A call to NetCDF takes as long as writing 100 kB, so a small archive is assembled in memory.
    size = len(grid.points) * count * layout.realization_bytes
    small = size <= 4 * BYTES_IN_MEMORY and not filled
    targets: dict[str, Any] = {
        name: np.empty(v.shape, v.dtype) if small else v for name, v in stored.items()
    }
    copied = _stored_pieces(old, study, layout)
    for point, span, piece in chain(copied, _solved_pieces(records, study, layout, count)):
        filled.add(point, span.start, span.stop)
        where = (*(np.unravel_index(point, grid.shape) if grid.shape else ()), span)
        for variable in layout.variables:
            values = padded(piece[variable.name], variable, layout)
            has_blocks = variable.by_block and layout.blocks > 1
            targets[variable.name][where] = values if has_blocks else values[:, 0]
    if filled.missing(range(len(grid.points)), 0, count):
        raise Incomplete
    for name in stored if small else ():
        stored[name][...] = targets[name]


def _write_summary(
    dataset: Any,
    study: Study,
    layout: Layout,
    count: int,
    old: Path | None,
    records: Iterable[Record],
) -> None:
    """Write a summary, merging the previous archive's tallies with those of the records."""
    grid, first, stored = study.grid, study.run.first_realization, []
    for point, source, index, held in stored_points(old, study):
        payload = stored_summary(source, index, layout, grid.points[point].scenario.blocks)
        stored.append(Record(point, first, first + held, payload))
    merged = list(merge_consecutive(chain(stored, records)))
    expected = [(point, first, first + count) for point in range(len(grid.points))]
    if [(record.point, record.start, record.stop) for record in merged] != expected:
        raise Incomplete
    averaged = ("cell", "user", *(("block", "mode") if layout.of_run else ()))
    axes = [axis for axis in coordinates(grid, layout) if axis.name not in averaged]
    if layout.of_run and layout.blocks > 1:
        set_attributes(dataset, {OF_RUN: "the blocks after the warm-up"})
    write_header(dataset, study, count, [*axes, *summary_coordinates(layout)])
    write_tallies(dataset, grid, layout, [record.payload for record in merged])


def write_over(
    path: Path,
    seen: Stamp,
    study: Study,
    count: int,
    records: Iterable[Record],
    begun: GrowingArchive | None = None,
) -> None:
    """Like `write`, but refuse if another run has replaced `path` in the meantime.

    `seen` is the stamp that the file had when the caller checked that it belongs to `study`.
    `begun` is a closed archive that holds some of the realizations, and is finished in place.
    """
    with replacing(path, seen, begun.file.path if begun else None) as dataset:
        layout, old = archive_layout(study), path if seen else None
        if layout.store == "summary":
            _write_summary(dataset, study, layout, count, old, records)
        else:
            if not begun:
                define_realizations(dataset, study, layout, count)
            filled = begun.filled if begun else Coverage()
            with closing(_read_ahead(records)) as ahead:
                _write_realizations(dataset, study, layout, old, ahead, filled)
    mark_intact(path)


def write(path: Path, study: Study, count: int, records: Iterable[Record]) -> None:
    """Replace `path` by an archive of `count` realizations: those that it holds, and `records`.

    The old file is never written to, so a killed run cannot damage it, and a reader never sees it
    change. If any realization is missing, `Incomplete` is raised and `path` stays as it is.
    """
    write_over(path, stamp(path), study, count, records)
