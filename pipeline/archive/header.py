"""Define an archive's attributes, coordinates and variables, as docs/archive.md describes."""

import json
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive import provenance
from pipeline.archive.coordinates import Coordinate, coordinates
from pipeline.archive.disk.checksums import create_variable
from pipeline.archive.limitations import interval_limitations
from pipeline.archive.records import Layout
from pipeline.archive.variables import flag_attributes
from pipeline.archive.variables.metrics import metric_attributes
from pipeline.settings.study import Study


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


def set_attributes(target: Any, attributes: dict[str, Any]) -> None:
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
    set_attributes(create_variable(dataset, name, values.dtype, dimensions), attributes)
    return values


def write_header(dataset: Any, study: Study, count: int, axes: list[Coordinate]) -> None:
    """Write the coordinates and the global attributes, which every kind of archive has."""
    values = {axis.name: _define_coordinate(dataset, axis) for axis in axes}
    others = " ".join(axis.name for axis in axes if axis.dimensions != (axis.name,))
    set_attributes(dataset, _attributes(study, count) | {"coordinates": others})
    dataset.set_auto_maskandscale(False)
    for name in values:
        dataset[name][...] = values[name]


def define_realizations(
    dataset: Any, study: Study, layout: Layout, count: int, stripe: int | None = None
) -> None:
    """Create the empty variables of an archive that stores each of its `count` realizations.

    If `stripe` is given, each chunk holds that many whole realizations of one grid point.
    """
    dataset.createDimension("realization", count)
    numbers = create_variable(dataset, "realization", "i8", ("realization",))
    numbers.setncatts({"units": "1", "long_name": "realization"})
    write_header(dataset, study, count, list(coordinates(study.grid, layout)))
    for variable in layout.variables:
        blocks = ("block",) if variable.by_block and layout.blocks > 1 else ()
        dimensions = (*study.grid.swept, "realization", *blocks, *variable.dimensions)
        lengths = [len(dataset.dimensions[name]) for name in (*blocks, *variable.dimensions)]
        chunk = [*(1 for _ in study.grid.swept), stripe, *lengths] if stripe else None
        kind = np.dtype(variable.dtype).name
        stored = create_variable(dataset, variable.name, kind, dimensions, chunk)
        more = flag_attributes(variable.flags, np.int8) | metric_attributes(variable)
        set_attributes(stored, {"units": variable.unit, "long_name": variable.meaning} | more)
