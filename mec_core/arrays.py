"""Array types, and helpers for dataclasses whose arrays hold one row for each cell."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Record = TypeVar("Record", bound=Any)


def rows(value: ArrayLike, cells: tuple[int, ...], row: tuple[int, ...], dtype: type) -> Array:
    """`value` spread over `cells`, flattened to a row for each, in the layout kernels expect."""
    array: Array = np.asarray(value, dtype)
    if array.shape != cells + row:
        array = np.broadcast_to(array, cells + row)
    return np.require(array.reshape((-1, *row)), requirements=["C", "W"])


def sum_of_rows(values: Array) -> Array:
    """The sum along the last axis, several times quicker than `sum` where that is short."""
    return np.einsum("...k->...", np.asarray(values, float))


def _arrays(record: Any) -> dict[str, Array]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def take(record: Record, cells: Array | slice) -> Record:
    """The same record for some of its cells."""
    return replace(record, **{name: value[cells] for name, value in _arrays(record).items()})


def put(record: Record, cells: Array, part: Record) -> None:
    """Overwrite some cells of a record."""
    for name, value in _arrays(record).items():
        value[cells] = getattr(part, name)


def unflatten(record: Record, cells: tuple[int, ...]) -> Record:
    """Restore the caller's leading axes. One cell gets scalars."""
    shaped = {n: value.reshape(cells + value.shape[1:])[()] for n, value in _arrays(record).items()}
    return replace(record, **shaped)


def require(name: str, value: ArrayLike, holds: ArrayLike, rule: str) -> None:
    """Refuse an argument that is not finite or for which `holds` is false anywhere."""
    fine = np.isfinite(value) & np.asarray(holds)
    if not np.all(fine):
        culprit = np.broadcast_to(value, np.shape(fine))[~fine].flat[0]
        raise ValueError(f"{name}={culprit}: must be {rule}.")
