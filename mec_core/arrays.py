"""Array types, and helpers for records: dataclasses whose arrays have one row for each cell.

Every solve calls these helpers, and solving one cell takes only microseconds. They therefore avoid
the parts of NumPy and `dataclasses` that are written in Python, such as `full`, `require`, `all`
and `replace`. For the same reason they and their callers import NumPy's functions by name: Python
cannot cache the look-up of an attribute of `np`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from math import inf, nan, prod
from typing import Any, TypeVar

import numpy as np
from numpy import asarray, empty, ndarray
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Record = TypeVar("Record", bound=Any)

Rule = tuple[float, float, float, str]
"""An allowed range, as (low, high, allowed_end, description).

A number must lie strictly between low and high, or equal allowed_end, which is NaN if neither end
is allowed. The description completes the sentence "it must be ...".
"""

POSITIVE: Rule = 0.0, inf, nan, "positive"
NOT_NEGATIVE: Rule = 0.0, inf, 0.0, "zero or more"

_new, _set = object.__new__, object.__setattr__


def filled(shape: int | tuple[int, ...], value: Any, dtype: type = float) -> Array:
    """Return an array that is filled with one number. This is a quicker `np.full`."""
    array: Array = empty(shape, dtype)
    array.fill(value)
    return array


def real(value: ArrayLike) -> Any:
    """Convert to an array of floats. A scalar becomes a Python float, which is quicker to use."""
    if isinstance(value, float):
        return float(value)
    array = asarray(value, float)
    return array if array.ndim else array.item()


def rows(value: ArrayLike, cells: tuple[int, ...], row: tuple[int, ...], dtype: type) -> Array:
    """Broadcast `value` to the shape `cells + row`, and merge the axes of `cells` into one.

    The result is C-contiguous and writable, as the compiled kernels require. It may share its
    memory with `value`.
    """
    if type(value) is float:
        array: Array = empty((prod(cells),) + row, dtype)  # noqa: RUF005  Unpacking is slower.
        array.fill(value)
        return array
    array = asarray(value, dtype)
    if array.shape != cells + row:
        array = np.broadcast_to(array, cells + row)
    if len(cells) != 1:
        array = array.reshape((-1, *row)) if cells else array[None]
    return array if array.flags.carray else array.copy()


def sum_of_rows(values: Array) -> Array:
    """Sum along the last axis. If that axis is short, this is several times quicker than `sum`."""
    return np.einsum("...k->...", asarray(values, float))


def without_nan(values: Array) -> Array:
    """Do as `np.nan_to_num`, but more quickly, by returning `values` itself if all are finite."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _arrays(record: Any) -> dict[str, Array]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if isinstance(value, ndarray)}


def take(record: Record, cells: Array | slice) -> Record:
    """Return a record that holds only the selected `cells`."""
    return replace(record, **{name: value[cells] for name, value in _arrays(record).items()})


def put(record: Record, cells: Array, part: Record) -> None:
    """Overwrite the selected `cells` of `record` with the cells of `part`."""
    for name, value in _arrays(record).items():
        value[cells] = getattr(part, name)


def assemble(kind: type[Record], values: dict[str, Any]) -> Record:
    """Build the frozen dataclass `kind` more quickly than `kind(**values)` does.

    This skips `__init__`, so `values` must hold every field, and nothing is checked.
    """
    record = _new(kind)
    _set(record, "__dict__", values)
    return record


def duplicate(record: Record) -> tuple[Record, dict[str, Any]]:
    """Return a shallow copy of a frozen dataclass, and a dict that sets the copy's fields."""
    copy = _new(type(record))
    values = record.__dict__.copy()
    _set(copy, "__dict__", values)
    return copy, values


def changed(record: Record, **values: Any) -> Record:
    """Do as `dataclasses.replace`, but more quickly. As in `assemble`, nothing is checked."""
    return assemble(type(record), record.__dict__ | values)


def unflatten(record: Record, cells: tuple[int, ...]) -> Record:
    """Reshape the first axis of every array to `cells`. If `cells` is (), remove that axis."""
    values = record.__dict__.copy()
    for name, value in values.items():
        if isinstance(value, ndarray):
            values[name] = value.reshape(cells + value.shape[1:]) if cells else value[0]
    return assemble(type(record), values)


def extremes(values: Array) -> tuple[Any, Any]:
    """Return (minimum, maximum). Both are NaN if any value is, and no values give (inf, -inf)."""
    if values.size > 1:
        return values.item(values.argmin()), values.item(values.argmax())
    return (values.item(),) * 2 if values.size else (inf, -inf)


def check(values: Mapping[str, Any], rules: Iterable[tuple[str, Rule]]) -> None:
    """Raise a ValueError for the first of the named values that is outside its rule's range.

    For speed, an array is tested by its minimum and maximum alone.
    """
    for name, (low, high, end, description) in rules:
        value = values[name]
        if type(value) is float and (low < value < high or value == end):
            continue
        least, most = extremes(value) if isinstance(value, ndarray) else (value, value)
        if not ((least > low or least == end) and (most < high or most == end)):
            require(name, value, (value > low) & (value < high) | (value == end), description)


def require(name: str, value: ArrayLike, holds: ArrayLike, rule: str) -> None:
    """Raise a ValueError if any entry of `value` is not finite, or has a false entry in `holds`."""
    valid = np.isfinite(value) & asarray(holds)
    if not np.all(valid):
        first_invalid = np.broadcast_to(value, np.shape(valid))[~valid].flat[0]
        raise ValueError(f"{name}={first_invalid}: must be {rule}.")
