"""Read the variables of a full archive, a range of realizations at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from mec_core.arrays import Array
from mec_core.status import Status
from pipeline.archive.labels import MEMBER_DIMENSIONS, arranged
from pipeline.archive.samples import Axis, Samples
from pipeline.archive.variables import VARIABLES, declaration_of
from pipeline.archive.variables.metrics import stored_metric
from pipeline.errors import UserError

if TYPE_CHECKING:
    import xarray as xr

NO_CELL = -1
"""The status of a cell that is padding, or that a mask has removed."""

_PACKING_ERROR = 0.01  # how far from a whole number `scale_factor` may have moved a status


class StoredVariables:
    """The variables of a Dataset that have a number for each realization."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._sizes = dataset.sizes
        self.variables = {
            str(name): variable
            for name, variable in dataset.data_vars.variables.items()
            if "realization" in variable.dims and variable.dtype.kind in "fiub"
        }
        self._numeric = [name for name in self.variables if not declaration_of(name).flags]

    def _dimensions(self, name: str) -> list[str]:
        """List a variable's dimensions within a realization, without those that a mask added."""
        if declared := VARIABLES.get(name) or stored_metric(name, self.variables[name].attrs):
            names = (*["block"] * declared.by_block, *declared.dimensions)
        else:
            names = ("block", *map(str, self.variables[name].dims))
        order = ("block", "step", *MEMBER_DIMENSIONS)
        return [each for each in order if each in names and each in self._sizes]

    def time_dimensions(self, name: str) -> list[str]:
        """List those of `block` and `step` along which a variable has separate means."""
        return [each for each in self._dimensions(name) if each not in MEMBER_DIMENSIONS]

    def member_dimensions(self, name: str) -> list[str]:
        """List the dimensions that a variable's mean averages over within each realization."""
        return [each for each in self._dimensions(name) if each in MEMBER_DIMENSIONS]

    def added_dimensions(self, name: str) -> list[str]:
        """List the dimensions along which `where` repeated a variable, to fit it to its mask."""
        added = set(self.variables[name].dims) - set(self._dimensions(name))
        return [each for each in ("block", "step", *MEMBER_DIMENSIONS) if each in added]

    def samples(self, name: str, axes: tuple[Axis, ...]) -> Samples:
        """Stream a variable as doubles, or as int8 if it is a status or a cause."""
        members, count = self.member_dimensions(name), self._sizes["realization"]
        flags = declaration_of(name).flags

        def read(part: slice) -> Array:
            values = _without_repeats(name, self._read(name, part, axes, members))
            values = values.reshape(*values.shape[: len(axes) + 1], -1)
            if not flags:
                return _in_stored_layout(values, axes)
            codes = _as_codes(name, values, flags)
            if flags is Status and self._numeric:
                # When xarray saves joined runs, it writes their padding as the status 0.
                optimal = codes == Status.OPTIMAL
                codes[self.cells_without_values(part, axes, optimal)] = NO_CELL
            return codes

        sizes = [*(len(axis.values) for axis in axes), *(self._sizes[each] for each in members)]
        width = max(math.prod(sizes), self.variables[name].size // count)
        return Samples(axes, count, width, read)

    def _read(
        self, name: str, part: slice, axes: tuple[Axis, ...], members: Sequence[str]
    ) -> Array:
        """Read some realizations, with the shape (*axes, realization, *members, rest)."""
        variable = self.variables[name].isel(realization=part)
        names = [*(axis.name for axis in axes), "realization", *members]
        shape = [*(len(axis.values) for axis in axes), variable.sizes["realization"]]
        return arranged(variable, names, shape + [self._sizes.get(each, 1) for each in members])

    def cells_without_values(self, part: slice, axes: tuple[Axis, ...], among: Array) -> Array:
        """Find the cells in which no variable has a value, among those that `among` marks.

        `among` and the result have the shape (*axes, realization, cell).
        """
        for name in self._numeric:
            if not among.any():
                break
            among = among & ~np.isfinite(self._read(name, part, axes, ["cell"])).any(-1)
        return among


def _without_repeats(name: str, values: Array) -> Array:
    """Collapse the last dimension, along which each value is either repeated or masked."""
    if values.shape[-1] == 1:
        return values[..., 0]
    greatest = np.fmax.reduce(values, -1)
    if (np.fmin.reduce(values, -1) < greatest).any():
        raise UserError(
            f"{name} varies along a dimension that a run does not give it. Assign such values "
            "to a variable with another name."
        )
    return greatest


def _in_stored_layout(values: Array, axes: tuple[Axis, ...]) -> Array:
    """Return doubles (*axes, realization, member) that lie in memory as a run stores them.

    The rounding of NumPy's sums depends on that layout, and a transpose must change no digit.
    """
    names = [*(axis.name for axis in axes), "realization", "member"]
    place = {"realization": 1, "block": 2, "member": 3, "step": 4}  # The keys come first.
    order = np.argsort([place.get(name, 0) for name in names], kind="stable")
    return np.ascontiguousarray(values.transpose(order), float).transpose(np.argsort(order))


def _as_codes(name: str, values: Array, flags: type[IntEnum]) -> Array:
    """Turn statuses or causes back into int8. They become floats in a mask or a join."""
    if values.dtype == np.int8:
        return values.copy()
    values = np.where(values > NO_CELL, values, np.float64(NO_CELL))
    codes = np.rint(values)
    if (wrong := (np.abs(values - codes) > _PACKING_ERROR) | (codes > max(flags))).any():
        raise UserError(
            f"{name} holds {values[wrong][0]:g}, which is no {name}: it was averaged or computed "
            f'with. Remove it with drop_vars("{name}").'
        )
    return codes.astype(np.int8)
