"""Write results.nc from the journal's records and from the previous archive, if there is one.

Values are copied a piece at a time, so memory does not grow with the number of realizations.
docs/archive.md describes the format.
"""

import json
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive import provenance
from pipeline.archive.continuation import origins
from pipeline.archive.coordinates import Coordinate, coordinates
from pipeline.archive.disk.atomic_write import replacing
from pipeline.archive.disk.checksums import Damaged, create_variable, limit_caches, mark_intact
from pipeline.archive.disk.coverage import Coverage
from pipeline.archive.disk.folder import Stamp, stamp
from pipeline.archive.disk.journal import Record
from pipeline.archive.labels import OF_RUN
from pipeline.archive.limitations import interval_limitations
from pipeline.archive.opening import open_results
from pipeline.archive.reader import Results
from pipeline.archive.records import Layout
from pipeline.archive.summary.pages import join_pages, merge_consecutive, page_blocks
from pipeline.archive.summary.writing import stored_tally, summary_coordinates, write_tallies
from pipeline.archive.variables import VARIABLES, Variable, flag_attributes
from pipeline.archive.variables.metrics import metric_attributes
from pipeline.errors import UserError
from pipeline.inputs.netcdf import open_netcdf
from pipeline.settings.study import Study

BYTES_IN_MEMORY = 16 * 2**20


class Incomplete(UserError):
    """Some realizations are neither in the previous archive nor in the journal's records."""

    def __init__(self) -> None:
        super().__init__(
            "The journal has lost finished work. Check the disk, or choose another out."
        )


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
    if not path.exists():
        return None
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


def _attributes(study: Study, count: int) -> dict[str, Any]:
    configuration = provenance.configuration(study) | {"realizations": count}
    texts = {
        "configuration": json.dumps(configuration),
        "caveats": "\n".join(interval_limitations(configuration)),
        "command": provenance.command(study),
        "versions": json.dumps(provenance.versions()),
        "git_commit": provenance.git_commit(),
        "figure": study.run.figure,
        "title": study.run.title,
        "channel_sha256": study.channels and study.channels.sha256,
    }
    # A command line may hold bytes that are not valid text. Those become U+FFFD.
    raw = {name: text.encode(errors="surrogateescape") for name, text in texts.items() if text}
    valid = {name: content.decode(errors="replace") for name, content in raw.items()}
    return {"format_version": np.int32(study.format_version), **valid}


def _spans(count: int, bytes_each: int) -> Iterator[slice]:
    """Cut `count` realizations into slices that each fit into BYTES_IN_MEMORY."""
    step = max(1, BYTES_IN_MEMORY // bytes_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _set_attributes(target: Any, attributes: dict[str, Any]) -> None:
    """Pass text as bytes: non-ASCII text would become a NetCDF string, which Octave cannot read."""
    target.setncatts({k: v.encode() if isinstance(v, str) else v for k, v in attributes.items()})


def _define_coordinate(dataset: Any, coordinate: Coordinate) -> Array:
    """Create a coordinate's variable, and return the values to write into it.

    Text becomes a char array, which xarray turns back into strings.
    """
    name, dimensions, values, attributes = coordinate
    if dimensions == (name,):
        dataset.createDimension(name, len(values))
    if values.dtype == object:
        encoded = np.array([text.encode() for text in values.flat])
        values = encoded.view("S1").reshape(*values.shape, -1)
        dimensions += (dataset.createDimension(f"{name}_chars", values.shape[-1]).name,)
        attributes = attributes | {"_Encoding": "utf-8"}
    _set_attributes(create_variable(dataset, name, values.dtype, dimensions), attributes)
    return values


def _write_header(dataset: Any, study: Study, count: int, axes: list[Coordinate]) -> None:
    """Write the coordinates and the global attributes, which every kind of archive has."""
    values = {axis.name: _define_coordinate(dataset, axis) for axis in axes}
    others = " ".join(axis.name for axis in axes if axis.dimensions != (axis.name,))
    _set_attributes(dataset, _attributes(study, count) | {"coordinates": others})
    dataset.set_auto_maskandscale(False)
    for name in values:
        dataset[name][...] = values[name]


def _define_realizations(dataset: Any, study: Study, layout: Layout, count: int) -> None:
    """Create the variables of an archive that stores each of its `count` realizations."""
    dataset.createDimension("realization", count)
    numbers = create_variable(dataset, "realization", "i8", ("realization",))
    numbers.setncatts({"units": "1", "long_name": "realization"})
    _write_header(dataset, study, count, list(coordinates(study.grid, layout)))
    for variable in layout.variables:
        blocks = ("block",) if variable.by_block and layout.blocks > 1 else ()
        dimensions = (*study.grid.swept, "realization", *blocks, *variable.dimensions)
        stored = create_variable(dataset, variable.name, np.dtype(variable.dtype).name, dimensions)
        more = flag_attributes(variable.flags, np.int8) | metric_attributes(variable)
        _set_attributes(stored, {"units": variable.unit, "long_name": variable.meaning} | more)
    dataset.set_auto_maskandscale(False)
    for span in _spans(count, 8 * 8):
        numbers[span] = study.run.first_realization + np.arange(span.start, span.stop)


def _padded(values: Array, variable: Variable, layout: Layout) -> Array:
    """Pad one grid point's values to the archive's sizes, and drop an unused axis of blocks."""
    shape = (len(values), *layout.shape(variable))
    if values.shape != shape:
        padded = np.full(shape, np.nan if values.dtype.kind == "f" else -1, values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    return values if variable.by_block and layout.blocks > 1 else values[:, 0]


Piece = tuple[int, slice, dict[str, Array]]
"""A grid point's number, some realizations, and each variable as (realization, block, ...)."""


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


def _stored_pieces(old: Path | None, study: Study, layout: Layout) -> Iterator[Piece]:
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
) -> Iterator[Piece]:
    for point, start, stop, payload in records:
        start, stop = start - study.run.first_realization, stop - study.run.first_realization
        views = layout.of(study.grid.points[point].scenario).views(payload)
        for span in _spans(min(stop, count) - start, layout.realization_bytes):
            piece = {name: view[span] for name, view in views.items()}
            yield point, slice(start + span.start, start + span.stop), piece


def _write_realizations(
    dataset: Any, study: Study, layout: Layout, old: Path | None, records: Iterable[Record]
) -> None:
    """Write every value, from the previous archive and from the records."""
    grid, count = study.grid, len(dataset.dimensions["realization"])
    stored = {variable.name: dataset[variable.name] for variable in layout.variables}
    # A call to NetCDF takes as long as writing 100 kB, so a small archive is assembled in memory.
    small = len(grid.points) * count * layout.realization_bytes <= 4 * BYTES_IN_MEMORY
    targets: dict[str, Any] = {
        name: np.empty(v.shape, v.dtype) if small else v for name, v in stored.items()
    }
    copied, filled = _stored_pieces(old, study, layout), Coverage()
    for point, span, piece in chain(copied, _solved_pieces(records, study, layout, count)):
        filled.add(point, span.start, span.stop)
        where = (*(np.unravel_index(point, grid.shape) if grid.shape else ()), span)
        for variable in layout.variables:
            targets[variable.name][where] = _padded(piece[variable.name], variable, layout)
    if filled.missing(range(len(grid.points)), 0, count):
        raise Incomplete
    for name in stored if small else ():
        stored[name][...] = targets[name]


def stored_summary(source: Any, index: tuple[Any, ...], layout: Layout, blocks: int) -> bytearray:
    """A grid point of the open summary `source`, as the payload of a journal's record."""
    pages = page_blocks(1 if layout.of_run else blocks)
    return join_pages(stored_tally(source, index, layout, page).packed() for page in pages)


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
        _set_attributes(dataset, {OF_RUN: "the blocks after the warm-up"})
    _write_header(dataset, study, count, [*axes, *summary_coordinates(layout)])
    write_tallies(dataset, grid, layout, [record.payload for record in merged])


def write_over(
    path: Path, seen: Stamp, study: Study, count: int, records: Iterable[Record]
) -> None:
    """Like `write`, but refuse if another run has replaced `path` in the meantime.

    `seen` is the stamp that the file had when the caller checked that it belongs to `study`.
    """
    with replacing(path, seen) as dataset:
        layout, old = archive_layout(study), path if seen else None
        if layout.store == "summary":
            _write_summary(dataset, study, layout, count, old, records)
        else:
            _define_realizations(dataset, study, layout, count)
            with closing(_read_ahead(records)) as ahead:
                _write_realizations(dataset, study, layout, old, ahead)
    mark_intact(path)


def write(path: Path, study: Study, count: int, records: Iterable[Record]) -> None:
    """Replace `path` by an archive of `count` realizations: those that it holds, and `records`.

    The old file is never written to, so a killed run cannot damage it, and a reader never sees it
    change. If any realization is missing, `Incomplete` is raised and `path` stays as it is.
    """
    write_over(path, stamp(path), study, count, records)
