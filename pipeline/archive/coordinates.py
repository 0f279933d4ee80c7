"""The coordinates that an archive is written with: every key, and the numbered dimensions."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mec_core.arrays import Array
from mec_core.schedule import block_modes
from pipeline.archive.records import Layout
from pipeline.archive.variables import trace_steps
from pipeline.settings.grid import Grid
from pipeline.settings.keys import MODEL_KEYS, SCENARIO, parameter_of

NUMBERED_DIMENSIONS = {
    "block": "block",
    "ap": "access point",
    "cell": "cell",
    "user": "user",
    "beam": "beam, strongest first",
    "antenna": "antenna",
    "step": "iteration",
}
"""The dimensions within one realization, each with its `long_name`."""

IGNORED_BY = "ignored_by"
"""The attribute of an argument's coordinate that lists, as JSON, the schemes that lack it."""


class Coordinate(NamedTuple):
    """A coordinate variable of the NetCDF file. A key that is not swept has no dimensions."""

    name: str
    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, str]


def _attributes(meaning: str, unit: str = "") -> dict[str, str]:
    return {"units": unit or "1", "long_name": meaning}


def _key_values(grid: Grid, key: str) -> tuple[Any, ...]:
    """Return a key's values. `auto` is resolved if it means the same at every grid point."""
    if grid.values(key) != (None,):
        return grid.values(key)
    found = {point.scenario.resolved(key) for point in grid.points}
    return (MODEL_KEYS[key].from_si(found.pop()) if len(found) == 1 else None,)


def _key_coordinate(grid: Grid, key: str) -> Coordinate:
    if key == SCENARIO:
        return Coordinate(key, (key,), np.array(grid.swept[key], object), _attributes("scenario"))
    parameter, values = parameter_of(key), _key_values(grid, key)
    attributes, kind = _attributes(parameter.meaning, parameter.unit), parameter.kind
    if key in grid.arguments:
        attributes[IGNORED_BY] = json.dumps(grid.ignoring(key))
        kinds = set(map(type, values))
        kind = kinds.pop() if len(kinds) == 1 else float
    if not all(isinstance(value, int | float) for value in values):
        array = np.array([parameter.spell(value) for value in values], object)
    elif kind is bool:
        array, attributes["dtype"] = np.array(values, np.int8), "bool"  # as xarray writes them
    else:
        array = np.array(values, kind)
    dimensions = grid.dimensions(key)
    shape = [len(grid.swept[name]) for name in dimensions]
    return Coordinate(key, dimensions, array.reshape(shape), attributes)


def coordinates(grid: Grid, layout: Layout) -> Iterator[Coordinate]:
    """Yield every coordinate except `realization`, which may be too long to hold in memory."""
    for key in dict.fromkeys([*grid.swept, *grid.model_keys]):
        yield _key_coordinate(grid, key)
    used = {name for variable in layout.variables for name in variable.dimensions}
    for name, meaning in NUMBERED_DIMENSIONS.items():
        if name in used or (name == "block" and layout.blocks > 1):
            values = trace_steps(layout.trace) if name == "step" else np.arange(layout.sizes[name])
            yield Coordinate(name, (name,), values, _attributes(meaning))
    if layout.blocks > 1 and not grid.dimensions("schedule"):
        modes = np.array(block_modes(grid.values("schedule")[0], layout.blocks), object)
        yield Coordinate("mode", ("block",), modes, _attributes("what the block carries"))
