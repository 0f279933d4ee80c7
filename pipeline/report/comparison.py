"""Compare each grid point with its baseline, on the cells that both have answered."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.over_run import covered_blocks, over_run
from pipeline.archive.reader import Results
from pipeline.archive.samples import NotInArchive, Samples, Value
from pipeline.archive.variables import CODES, VARIABLES, declaration_of
from pipeline.errors import UserError, suggestion
from pipeline.report.display import MISSED, described
from pipeline.report.intervals import Estimate
from pipeline.report.names import variable_suggestion, with_its_key
from pipeline.report.paired import Contrast, Doubt, paired, unpaired
from pipeline.report.statistics import estimate

if TYPE_CHECKING:
    import xarray as xr

AtBaseline = Callable[[Array], Array]
"""Takes an array (*axes, ...), and gives each grid point the entries of its baseline."""


def check_variable(results: Results, y: str) -> None:
    """Refuse a name that is no variable of cells or users in these results."""

    def has_mean(name: str) -> bool:
        of_cells = set(declaration_of(name).dimensions) <= {"cell", "user"}
        return results.has(name) and of_cells and name not in CODES

    if isinstance(y, str) and has_mean(y):
        return
    if isinstance(y, str) and results.declaration(y).running_sum and covered_blocks(results):
        raise UserError(f"y={y} is a running sum, which has no mean over the run. Use each block.")
    known = [name for name in dict.fromkeys([*results.variables, *VARIABLES]) if has_mean(name)]
    needs_users = isinstance(y, str) and declaration_of(y).store == "users"
    hint = " It needs store=users." * needs_users + variable_suggestion(str(y), known)
    remedy = hint or f" Choose from {', '.join(known)}."
    raise UserError(f"y={y}: the results have no such variable of cells or users.{remedy}")


def baseline_point(results: Results, baseline: Any) -> dict[str, Value]:
    """Return the baseline's value on each axis that it fixes, as the archive stores it.

    `baseline` is as a user gives it, such as `"binary"` or `{"T_d": "0.04s"}`. A tied key fixes
    the axis that it follows.
    """
    # The figures import this module.
    from pipeline.report.figures.points import Points
    from pipeline.report.figures.selection import fixed_keys, select

    baseline = with_its_key(baseline, results)
    points = Points.of({"": results}, [results.axes], fixed_keys(baseline))
    swept = [axis for axis in results.axes if len(axis.values) > 1]
    if not swept:
        raise UserError(
            "The results have one grid point, so there is nothing to compare. Sweep a key, as in "
            'offloading=["partial", "binary"].'
        )
    choices = f"These vary: {', '.join(axis.name for axis in swept)}."
    if not baseline:
        example = f"{swept[0].name}={swept[0].values[0]!r}"
        raise UserError(f"Name the baseline by a value of a key, as in {example}. {choices}")
    varied = [key for key in points.columns if points.count(key) > 1]
    for key, value in baseline.items():
        if key not in varied:
            hint = suggestion(key, varied)
            raise UserError(
                f"{key}={value}: {key} is not swept, so it is no baseline.{hint} {choices}"
            )
    chosen = select(points, baseline)
    point = {a.name: chosen.columns[a.name][0] for a in swept if chosen.count(a.name) == 1}
    others = [len(axis.values) for axis in swept if axis.name not in point]
    if chosen.count(*baseline) > 1 or len(chosen.rows) != np.prod(others):
        typed = " ".join(f"{key}={value}" for key, value in baseline.items())
        raise UserError(f"{typed}: a baseline has one value of each swept key that it names.")
    return point


def at_baseline_of(results: Results, point: Mapping[str, Value]) -> AtBaseline:
    """Return the function that gives each grid point the entries of its baseline `point`."""
    places = {a.name: a.values.index(point[a.name]) for a in results.axes if a.name in point}
    index = tuple(
        slice(places[a.name], places[a.name] + 1) if a.name in places else slice(None)
        for a in results.axes
    )
    return lambda values: np.broadcast_to(values[index], values.shape)


def ignores(results: Results, key: str, point: Mapping[str, Value] | None = None) -> Array:
    """Mark the grid points whose scheme lacks the argument `key`, so that it changes nothing.

    With a baseline's `point`, the argument must not change the baseline either.
    """
    found = np.zeros(results.status_counts.cells.shape, bool)
    for owner, names in results.ignoring(key).items():
        found |= np.isin(results.at_points(owner), names)
    return found & at_baseline_of(results, point)(found) if point and key not in point else found


def _is_baseline(results: Results, point: Mapping[str, Value]) -> Array:
    found = np.ones(results.status_counts.cells.shape, bool)
    for key, value in point.items():
        found &= (results.at_points(key) == value) | ignores(results, key)
    return found


def _have_same_cells(results: Results, at_baseline: AtBaseline) -> Array:
    """Mark the grid points whose cells correspond one to one to those of their baseline."""
    settings = [results.at_points(key) for key in ("L", "seed") if key in results]
    if covered_blocks(results):  # Each cell in each block after the warm-up is a member.
        settings += [results.at_points("blocks")] if "blocks" in results else []
        settings += [np.asarray(getattr(results, "first_block", 0))]
    same = np.ones(results.status_counts.cells.shape, bool)
    for values in settings:
        same &= values == at_baseline(np.broadcast_to(values, same.shape))
    return same


def _users_in_a_cell(results: Results, y: str) -> int:
    """Return how many values of `y` belong to one cell, padding included."""
    try:
        return len(results.axis("user").values) if results.member(y) == "user" else 1
    except NotInArchive:  # The results were reduced over their users.
        return 1


def _on_common_cells(
    results: Results, y: str, at_baseline: AtBaseline
) -> tuple[Samples, Samples, Array]:
    """Return both sides without the cells that the other did not answer, and count those left.

    All users of a cell stay or go together, so the sides may differ in K. Where the cells do not
    correspond, each side has all the cells that it answered, and the count is the smaller one.
    """
    samples = results.samples(y)
    users = _users_in_a_cell(results, y)
    condition = results.declaration(y).undefined_where
    undefined = results.samples(condition) if condition and results.has(condition) else None
    differ = ~_have_same_cells(results, at_baseline)[..., None, None]

    @lru_cache(1)  # Both sides come from one reading.
    def read(start: int, stop: int) -> tuple[list[Array], Array]:
        values = samples.read(slice(start, stop))
        answered: Any = np.isfinite(values).reshape(*values.shape[:-1], -1, users).any(-1)
        if undefined:  # A cell without a task has no share of tasks, and yet has not failed.
            answered |= undefined.read(slice(start, stop)) == 1
        other = at_baseline(answered)
        used = np.array([answered & (other | differ), other & (answered | differ)])
        sides = np.where(np.repeat(used, users, -1), [values, at_baseline(values)], np.nan)
        return list(sides), used.sum((-2, -1))

    def side(number: int) -> Samples:
        return replace(samples, read=lambda part: read(part.start, part.stop)[0][number])

    def baseline_weights(part: slice) -> Array:
        assert samples.weights
        weights = samples.weights(part)
        return at_baseline(weights) if weights.ndim > 1 else weights

    cells = np.sum([read(part.start, part.stop)[1] for part in samples.parts()], 0).min(0)
    return side(0), replace(side(1), weights=samples.weights and baseline_weights), cells


def _from_summary(results: Results, y: str, at_baseline: AtBaseline) -> tuple[Contrast, Array]:
    found = estimate(results.samples(y))
    arrays = (at_baseline(getattr(found, field.name)) for field in fields(Estimate)[1:])
    if covered_blocks(results) and results.realizations > 1 and np.isnan(found.low).all():
        raise UserError(
            f"y={y}: this summary has no interval for the mean over the run. Compare single "
            "blocks, or run with store=cells."
        )
    cells = found.members
    if results.member(y) == "user":
        cells = np.ceil(cells / results.from_keys(float, "K")).astype(np.int64)
    return unpaired(found, Estimate(found.axes, *arrays)), np.minimum(cells, at_baseline(cells))


def compared(results: Results, y: str, baseline: Any) -> xr.Dataset:
    """Compare the mean of `y` at each point of `results.axes` with that at the point's baseline.

    The baseline has the values in `baseline`, and the point's own values of all other keys. A
    variable of the whole run, such as `delay`, has no axis of blocks. The variables are:

    - `mean`, `baseline_mean`: the two means over the common cells, in the unit `attrs["units"]`.
    - `difference`, `ratio`, each with `_low` and `_high`. A ratio's interval may be infinite.
    - `cells`: how many cells are compared, and `left_out`: the share of cells that are not.
    - `failed`, `baseline_failed`: the share of all cells that are late or have no answer.
    - `doubtful`: where the ratio's interval is, `difference_doubtful`: where both intervals are,
      and `doubt`: the reason in words.
    - `is_baseline`: where a point is its own baseline, with a difference of 0 and a ratio of 1.

    `attrs["paired"]` is False for a summary, and `attrs["in_percent"]` is True for a share.

    >>> from pipeline.archive.opening import results_in
    >>> compared(results_in(results), "offloading_energy", {"T_d": 20}).ratio.dims
    ('T_d',)
    """
    import xarray as xr

    check_variable(results, y)
    if results.samples(y).axes == results.keys:
        results = over_run(results)
    point = baseline_point(results, baseline)
    at_baseline, samples = at_baseline_of(results, point), results.samples(y)
    if samples.reduction:
        contrast, cells = _from_summary(results, y, at_baseline)
    else:
        *sides, cells = _on_common_cells(results, y, at_baseline)
        contrast = paired(*sides)

    is_baseline = _is_baseline(results, point)
    columns = {"mean": contrast.mean, "baseline_mean": contrast.baseline_mean}
    for name, found, neutral in (
        ("difference", contrast.difference, 0),
        ("ratio", contrast.ratio, 1),
    ):
        exact = is_baseline & np.isfinite(found.mean)
        for ending, values in ("", found.mean), ("_low", found.low), ("_high", found.high):
            columns[name + ending] = np.where(exact, neutral, values)
    existing = results.status_counts.cells
    existing = np.minimum(existing, at_baseline(existing))
    per_cell = results.declaration(y).by_block and results.member(y) != "realization"
    failed = estimate(results.samples(MISSED)).mean if results.has(MISSED) else cells * np.nan
    doubt = np.where(is_baseline, Doubt.NONE, contrast.doubt)
    columns |= {
        "cells": cells,
        "left_out": per_cell * np.maximum(existing - cells, 0) / np.maximum(existing, 1),
        "failed": failed,
        "baseline_failed": at_baseline(failed),
        "doubtful": doubt > 0,
        "difference_doubtful": contrast.difference.doubtful & ~is_baseline,
        "doubt": np.array([each.meaning for each in Doubt], object)[doubt],
        "is_baseline": is_baseline,
    }
    meaning, units = described(results, y)
    return xr.Dataset(
        {name: ([a.name for a in results.axes], values) for name, values in columns.items()},
        {a.name: (a.name, np.array(a.values, object), {"units": a.units}) for a in results.axes},
        {
            "long_name": meaning,
            "units": "1" if samples.yes_or_no else units,
            "in_percent": samples.yes_or_no or results.declaration(y).in_percent,
            "baseline": point,
            "paired": not samples.reduction,
        },
    )
