"""The grid of some results: its keys with their values, and the units and names of variables."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_core.arrays import Array
from mec_core.parameters import spell
from pipeline.archive import labels
from pipeline.archive.coordinates import IGNORED_BY
from pipeline.archive.samples import Axis, NotInArchive, Value
from pipeline.archive.variables import VARIABLES, Variable, declaration_of
from pipeline.archive.variables.metrics import stored_metric
from pipeline.errors import UserError
from pipeline.inputs.netcdf import Dataset
from pipeline.settings.keys import argument_of

if TYPE_CHECKING:
    import xarray as xr


def _as_value(label: Any) -> Value:
    if isinstance(label, bool | np.bool_):
        return "true" if label else "false"
    if isinstance(label, int | float | np.integer | np.floating):
        return float(label)
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


class LabelledGrid:
    """The part of `Results` that needs only labels and attributes, and computes no statistic.

    keys: the dimensions of the grid, which are usually the swept keys.
    axes: the keys, and then the blocks if there are several. A table has a row for each point.
    configuration: the settings that the run recorded.
    """

    keys: tuple[Axis, ...]
    axes: tuple[Axis, ...]

    def __init__(self, dataset: Dataset | xr.Dataset | xr.DataArray) -> None:
        self._dataset = labels.with_standard_labels(labels.as_dataset(dataset))
        self.title = str(self._dataset.attrs.get("title", ""))
        self.figure = str(self._dataset.attrs.get("figure", ""))
        self.configuration = labels.stored_configuration(self._dataset)

    def _set_axes(self, dimensions: Sequence[str]) -> None:
        """Take the keys and the blocks from the dimensions of the variables."""
        self.keys = tuple(self.axis(name) for name in dimensions if name not in labels.NOT_KEYS)
        self.axes = self.keys + ((self.axis("block"),) if "block" in dimensions else ())
        for axis in self.axes:
            if len(set(axis.values)) < len(axis.values):
                twice = next(value for value in axis.values if axis.values.count(value) > 1)
                raise UserError(
                    f"The results hold {axis.name}={spell(twice)} twice. Use "
                    f'drop_duplicates("{axis.name}"), or join the runs along a new dimension.'
                )

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of all stored variables and coordinates, which `in` tests too."""
        return frozenset(map(str, self._dataset.variables))

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def _variable(self, name: str) -> xr.Variable:
        if name in self._dataset.variables:
            return self._dataset.variables[name]
        if name in self._dataset.dims:  # xarray numbers a dimension that has no coordinate.
            return self._dataset[name].variable
        raise NotInArchive(f"the variable {name}")

    @cached_property
    def _metrics(self) -> dict[str, Variable]:
        stored = self._dataset.data_vars.variables.items()
        found = (stored_metric(str(name), variable.attrs) for name, variable in stored)
        return {variable.name: variable for variable in found if variable}

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names of the variables that the key `metrics` added, in its order."""
        return tuple(self._metrics)

    def declaration(self, name: str) -> Variable:
        """Return the declaration of a built-in variable, a metric, or one added with xarray."""
        if name in self._metrics:
            return self._metrics[name]
        if name in VARIABLES or name not in self:
            return declaration_of(name)
        return replace(declaration_of(name), unit=self.units(name), meaning=self.long_name(name))

    def attribute(self, name: str) -> str:
        """Return one of the archive's attributes, such as `command`, or "" if it is lost."""
        return str(self._dataset.attrs.get(name, ""))

    def units(self, name: str) -> str:
        """Return the unit of a variable or a key, which is "1" for a pure number."""
        if name in VARIABLES and name not in self:  # It is computed from other variables.
            return VARIABLES[name].unit
        if self._variable(name).dtype == bool:  # A comparison inherits its operand's unit.
            return "1"
        return str(self._variable(name).attrs.get("units", declaration_of(name).unit))

    def long_name(self, name: str) -> str:
        """Return the description of a variable or a key."""
        if name in VARIABLES and name not in self:
            return VARIABLES[name].meaning
        text = str(self._variable(name).attrs.get("long_name", declaration_of(name).meaning))
        # Arithmetic in xarray hands the description of an operand on to a custom variable.
        declared = VARIABLES | self._metrics
        is_added = name in self._dataset.data_vars and name not in declared
        return name if is_added and text in (v.meaning for v in declared.values()) else text

    def axis(self, name: str) -> Axis:
        """Return a key or another coordinate with all its values."""
        values = tuple(map(_as_value, np.ravel(self._variable(name).values)))
        return Axis(name, values, self.units(name), self.long_name(name))

    def _over_axes(self, variable: xr.Variable) -> Array:
        """Read a whole variable, with the shape (*axes, rest)."""
        names = [axis.name for axis in self.axes]
        return labels.arranged(variable, names, [len(axis.values) for axis in self.axes])

    def at_points(self, key: str) -> Array:
        """Return a key's value at every point of `axes`."""
        values = self._over_axes(self._variable(key))[..., 0]
        return np.array([_as_value(each) for each in values.flat], object).reshape(values.shape)

    def from_keys(self, function: Callable[..., float], *keys: str) -> Array:
        """Apply `function` to the keys' values at every point of `axes`. NaN if a key is lost."""
        import xarray as xr

        if not all(key in self for key in keys):
            return np.full([len(axis.values) for axis in self.axes], np.nan)
        variables = (self._variable(key).to_base_variable().compute() for key in keys)
        return self._over_axes(xr.apply_ufunc(np.vectorize(function, "d"), *variables))[..., 0]

    def followers(self) -> dict[str, Array]:
        """Return each coordinate that varies with the keys, such as a tied key, over `axes`."""
        keys = {axis.name for axis in self.keys}
        names = dict.fromkeys([*self.configuration.get("tied", ()), *self._dataset.coords])
        along = {name: set(self._variable(name).dims) for name in names if name in self}
        return {
            name: self.at_points(name)
            for name, dimensions in along.items()
            if dimensions and dimensions <= keys and name not in dimensions
        }

    def ignoring(self, key: str) -> dict[str, list[str]]:
        """Name the schemes that lack the argument `key`, and so have equal results all along it.

        For "offloading.theta" this may be {"offloading": ["binary"]}. It is empty for other keys.
        """
        argument = argument_of(key)
        if not argument or key not in self or argument[0] not in self:
            return {}
        # Runs that were joined along the argument may differ in other keys too.
        along = (str(name) for name, each in self._dataset.coords.items() if key in each.dims)
        if any(not (argument_of(name) and name.startswith(argument[0])) for name in along):
            return {}
        names = json.loads(self._variable(key).attrs.get(IGNORED_BY, "[]"))
        present = [name for name in names if name in self.axis(argument[0]).values]
        return {argument[0]: present} if present else {}

    def copies(self) -> Array:
        """Mark the points of `axes` that only repeat the first value of an ignored argument."""
        copies = np.zeros([len(axis.values) for axis in self.axes], bool)
        for position, axis in enumerate(self.keys):
            later = (slice(None),) * position + (slice(1, None),)
            for owner, names in self.ignoring(axis.name).items():
                schemes = self._variable(owner).to_base_variable()
                lacks_it = schemes.copy(data=np.isin(schemes.values, names))
                copies[later] |= self._over_axes(lacks_it)[..., 0][later]
        return copies

    def total(self, counts: Array) -> Any:
        """Add up `counts` over `axes`. A point that fills several values of a key counts once."""
        return (counts * ~self.copies()).sum()

    def number(self, name: str) -> float:
        """Return the value of a numeric key that is not swept."""
        axis = self.axis(name)
        if len(axis.values) > 1 or not axis.numeric:
            raise NotInArchive(f"a single number for {name}")
        return float(axis.values[0])

    def sweep(self, name: str) -> list[float]:
        """Return the values of a swept numeric key, in rising order."""
        axis = self.axis(name)
        if len(axis.values) < 2 or not axis.numeric:
            raise NotInArchive(f"a sweep of {name} over numbers")
        return axis.ordered

    def first(self, name: str) -> Array:
        """Return a variable in the first realization, with the keys as its leading dimensions."""
        variable = self._variable(name).isel(realization=0, missing_dims="ignore")
        order = [*(axis.name for axis in self.keys), *labels.NOT_KEYS]
        return variable.load().transpose(*order, ..., missing_dims="ignore").values
