"""Find out what the dimensions of some results mean, whatever xarray has done to them.

The reader addresses every dimension by its name. Three kinds of names exist: `realization`, the
dimensions within one realization (`block`, `cell`, `user` and so on), and all others. Each of the
others is a key of the grid, whether a run swept it or a user added it with `concat`.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.coordinates import NUMBERED_DIMENSIONS
from pipeline.errors import UserError
from pipeline.inputs.netcdf import Dataset
from pipeline.moved import FORMER_MEANINGS
from pipeline.settings.keys import is_model_key, parameter_of

if TYPE_CHECKING:
    import xarray as xr

MEMBER_DIMENSIONS = ("ap", "cell", "user", "beam", "antenna")
"""The dimensions that a mean averages over within each realization."""

NOT_KEYS = {"realization": "realization", **NUMBERED_DIMENSIONS}
"""The dimensions that are never keys of the grid, each with its `long_name`."""

OF_RUN = "means_over"
"""The attribute of a summary that holds means over the run, and no single blocks."""

_MOST_BYTES_UNSTACKED = 2**30
# Our units "ms" and "us" label plain numbers, which xarray must not turn into times.
_NO_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_ENCODING_ATTRIBUTES = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


class _FileWithoutPath:
    """An open NetCDF file that hides its path, which netCDF4 cannot decode in every locale."""

    def __init__(self, file: Dataset) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def filepath(self) -> str:
        return "archive"


def as_dataset(source: Dataset | xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return `source` as a Dataset with NaN for missing values. A file's values stay on disk."""
    import xarray as xr  # It is slow to import, and a run needs it only at its end.

    if isinstance(source, Dataset):
        backends: Any = xr.backends
        store = backends.NetCDF4DataStore(backends.DummyFileManager(_FileWithoutPath(source)))
        # Unlike `xr.open_dataset`, this neither caches values nor indexes the realizations.
        return backends.StoreBackendEntrypoint().open_dataset(store, **_NO_TIMES)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if any(_ENCODING_ATTRIBUTES & set(each.attrs) for each in source.variables.values()):
        return xr.decode_cf(source, **_NO_TIMES)  # It was opened with mask_and_scale=False.
    return source


def stored_configuration(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the settings that the run recorded, which are empty if the attribute was lost."""
    try:
        return {**json.loads(dataset.attrs.get("configuration", "{}"))}
    except (TypeError, ValueError):
        return {}


def with_standard_labels(dataset: xr.Dataset) -> xr.Dataset:
    """Undo what only changed the labels of `dataset`, such as `stack`. It is not modified."""
    if keys := [name for name in dataset.data_vars if is_model_key(str(name))]:
        dataset = dataset.set_coords(keys)  # This undoes `reset_coords`.
    dataset = _with_original_names(_unstacked(_with_stacked_indexes(dataset)))
    if "realization" in dataset.variables and not dataset.variables["realization"].dims:
        dataset = dataset.expand_dims("realization")
    return _with_keys_along_the_grid(dataset)


def _with_stacked_indexes(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the `reset_index` that a stacked Dataset needs before it can be saved."""
    dependent = {"mode", *stored_configuration(dataset).get("tied", ())}
    for dimension in set(dataset.dims) - set(dataset.variables) - set(NOT_KEYS):
        along = {
            name: dataset.variables[name].values
            for name in dataset.coords
            if dataset.variables[name].dims == (dimension,) and name not in dependent
        }
        fits = dataset.nbytes <= _MOST_BYTES_UNSTACKED
        # Stacked keys are also right as they are: as one key, with coordinates that follow it.
        if not set(along) & set(NOT_KEYS) and not (fits and _is_grid(list(along.values()))):
            continue
        if not fits:
            raise UserError(
                f"The results are stacked along {dimension}, and are too large to unstack in "
                "memory. Save them without `stack`."
            )
        indexes: Any = {dimension: list(along)}
        dataset = dataset.set_index(indexes)
        if len(along) == 1:
            dataset = dataset.rename({dimension: next(iter(along))})
    return dataset


def _is_grid(columns: list[Array]) -> bool:
    """Tell whether several columns hold each combination of their values exactly once."""
    combinations = math.prod(len(set(column)) for column in columns)
    return len(columns) > 1 and combinations == len(columns[0]) == len(
        {*zip(*columns, strict=True)}
    )


def _unstacked(dataset: xr.Dataset) -> xr.Dataset:
    if not any(dataset.xindexes.is_multi(name) for name in dataset.xindexes):
        return dataset
    try:
        return dataset.unstack()
    except ValueError as error:
        raise UserError(
            "The results are stacked, and cannot be unstacked because some labels occur twice. "
            "Use `drop_duplicates` first."
        ) from error


def _with_original_names(dataset: xr.Dataset) -> xr.Dataset:
    """Recognise a renamed `realization`, `cell` or the like by its `long_name`."""
    lacking = {text: name for name, text in NOT_KEYS.items() if name not in dataset.variables}
    renames = {}
    for name in dataset.coords:
        variable = dataset.variables[name]
        if variable.dims in ((), (name,)) and variable.attrs.get("long_name") in lacking:
            renames[name] = lacking.pop(variable.attrs["long_name"])
    for name in set(NOT_KEYS) & set(dataset.coords) - set(dataset.dims):  # after `swap_dims`
        along = dataset.variables[name].dims
        if len(along) == 1 and along[0] not in NOT_KEYS:
            dataset = dataset.swap_dims({along[0]: name})
    return dataset.rename(renames) if renames else dataset


def _with_keys_along_the_grid(dataset: xr.Dataset) -> xr.Dataset:
    """Refuse results in which one mean would mix several values of a key."""
    for name in map(str, list(dataset.coords)):
        if not is_model_key(name) and name != "mode":
            continue
        variable = dataset.variables[name]
        allowed = {"block"} if name == "mode" else set(variable.dims) - set(NOT_KEYS)
        if not (others := [each for each in variable.dims if each not in allowed]):
            continue
        first = variable.isel(dict.fromkeys(others, 0))
        if variable.broadcast_equals(first):
            dataset = dataset.assign_coords({name: first})
        elif name in ("seed", "mode"):
            # Other seeds only add realizations, and different schedules share no mode of a block.
            dataset = dataset.drop_vars(name)
        else:
            raise UserError(
                f"The results join runs that differ in {name} along {others[0]}, so a mean would "
                f'mix them. Join them with xr.concat(runs, "{name}").'
            )
    return dataset


def removed_dimensions(dataset: xr.Dataset) -> list[str]:
    """Name the dimensions of the run that have lost their labels, as in `mean` or `drop=True`."""
    configuration = stored_configuration(dataset)
    expected = list(configuration.get("sweep", ()))
    blocks = configuration.get("sweep", {}).get("blocks", [configuration.get("blocks", 1)])
    expected += ["block"] if max(blocks) > 1 and OF_RUN not in dataset.attrs else []
    expected += ["cell"] if "realization" in dataset.dims else []
    # A key that was only renamed still has its description.
    described = {dataset.variables[name].attrs.get("long_name") for name in dataset.coords}
    renamed = {
        key
        for key in filter(is_model_key, expected)
        if described & ({parameter_of(key).meaning, FORMER_MEANINGS.get(key)} - {None})
    }
    labelled = {*dataset.variables, *dataset.dims, *renamed}
    # `coarsen` averages the labels along with the values, which makes them floats.
    numbered = (name for name in ("realization", "block", "cell") if name in dataset.variables)
    averaged = [name for name in numbered if dataset.variables[name].dtype.kind == "f"]
    return [name for name in expected if name not in labelled] + averaged


def arranged(variable: xr.Variable, names: Sequence[str], shape: Sequence[int]) -> Array:
    """Read `variable` as an array of shape (*shape, rest), whose leading dimensions are `names`.

    The values are repeated along a dimension that the variable lacks. Its remaining dimensions
    are flattened into the last one, which has length 1 if none remains.
    """
    leading = [variable.dims.index(name) for name in names if name in variable.dims]
    values = np.moveaxis(variable.values, leading, range(len(leading)))
    values = values.reshape([*(variable.sizes.get(name, 1) for name in names), -1])
    return np.broadcast_to(values, (*shape, values.shape[-1]))
