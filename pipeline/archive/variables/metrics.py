"""A study's metrics as result variables, and the attributes from which a reader rebuilds them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_core import Outcome
from mec_core.arrays import Array
from pipeline.archive.variables.declaration import Variable
from pipeline.errors import UserError
from pipeline.settings.metrics import Metric

LARGEST_VALUE = 1e30  # A summary's exact sums cannot hold the cube of much more.

_DIMENSIONS = {"cell": ("cell",), "user": ("cell", "user")}
_RECORDED_FIELDS = ("member", "kind", "weight", "undefined_where")


def answer_of(metric: Metric, outcome: Outcome) -> tuple[Array, str]:
    """Call a metric, and return its checked answer and whether that is for a "cell" or a "user".

    A custom metric gets a copy of the outcome, which it may alter.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # 0 / 0 is how a metric has no value
        answer = metric.function(outcome.copy() if metric.is_custom else outcome)
    try:
        values = np.asarray(answer)
    except (TypeError, ValueError):
        values = np.array(None)
    returned = f"the metric {metric.name} returned"
    if values.dtype.kind == "c":
        raise UserError(f"{returned} complex numbers. Return real ones, such as their abs().")
    users = outcome.charging.received.shape
    shapes = {"cell": users[:2], "user": users}
    wanted = (
        f"Return numbers for each cell, of shape (realizations, L) = {users[:2]}, or for each "
        f"user, of shape (realizations, L, K) = {users}."
    )
    if values.dtype.kind not in "biuf":
        raise UserError(f"{returned} {'None' if answer is None else 'no numbers'}. {wanted}")
    member = next((name for name, shape in shapes.items() if shape == values.shape), None)
    if member is None:
        raise UserError(f"{returned} the shape {values.shape}. {wanted}")
    return (answer if np.ma.isMaskedArray(answer) else values), member


@dataclass(frozen=True)
class _Formula:
    """The `value` of a metric's variable. It gives NaN for whatever is not a finite number."""

    metric: Metric

    def __call__(self, outcome: Outcome) -> Array:
        metric = self.metric
        answer, member = answer_of(metric, outcome)
        values = np.ma.filled(answer.astype(float), np.nan)
        values[np.isinf(values)] = np.nan
        returned = f"the metric {metric.name} returned"
        if member != metric.member:
            raise UserError(
                f"{returned} a value for each {member} here, but for each {metric.member} at "
                "first. Return the same axes every time."
            )
        if metric.kind == "yes_or_no" and np.any((values != 0) & (values != 1) & ~np.isnan(values)):
            raise UserError(
                f"{returned} numbers here, but True or False at first. Return floats every time."
            )
        if np.any(too_large := np.abs(values) > LARGEST_VALUE):
            raise UserError(
                f"{returned} {values[too_large][0]:.3g}, and the limit is {LARGEST_VALUE:g}. Use a "
                "larger unit, or return NaN where there is no value."
            )
        return values


def _declare(
    name: str, unit: str, meaning: str, formula: Any, member: str, **more: Any
) -> Variable:
    dimensions = _DIMENSIONS[member]
    return Variable(
        name, unit, meaning, formula, dimensions, since=3, needs_answer=True, is_metric=True, **more
    )


def as_variable(metric: Metric) -> Variable:
    """Declare a metric whose `member` is known as a result variable."""
    fields = {name: getattr(metric, name) for name in _RECORDED_FIELDS}
    unit = "1" if metric.kind == "yes_or_no" else metric.unit
    return _declare(metric.name, unit, metric.meaning, _Formula(metric), **fields)


def metric_attributes(variable: Variable) -> dict[str, str]:
    """The attributes that, with `units` and `long_name`, declare a metric in an archive."""
    if not variable.is_metric:
        return {}
    fields = {f"metric_{name}": getattr(variable, name) for name in _RECORDED_FIELDS}
    return {"metric": variable.name} | {name: text for name, text in fields.items() if text}


def stored_metric(name: str, attributes: Mapping[Any, Any]) -> Variable | None:
    """Rebuild a metric's declaration, without its formula, or return None for another variable.

    xarray hands attributes on to what is computed from a metric. That has another name.
    """
    fields = {each: str(attributes.get(f"metric_{each}", "")) for each in _RECORDED_FIELDS}
    if str(attributes.get("metric")) != name or fields["member"] not in _DIMENSIONS:
        return None
    unit, meaning = str(attributes.get("units", "1")), str(attributes.get("long_name", name))
    return _declare(name, unit, meaning, None, **fields)
