"""The DataFrame of `pipeline.compare`, with each comparison in words and with its warnings."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mec_core.arrays import Array
from pipeline.archive import over_run as run
from pipeline.archive.reader import Results
from pipeline.report.comparison import check_variable, compared
from pipeline.report.display import between, interval, readable_unit
from pipeline.report.left_out import is_large, percent
from pipeline.settings.keys import KEYS

NEARLY_SYMMETRIC = 1.5
"""An interval is written with ± and its longer side, if that is at most this times the shorter."""

LARGE_RATIO = 3
"""A larger ratio is written as it is, and not as a change in percent."""

_FIRST_COLUMNS = [name + end for name in ("difference", "ratio") for end in ("", "_low", "_high")]


def is_nearly_symmetric(value: Array, low: Array, high: Array) -> Array:
    """Tell where `value ± half-width` describes an interval fairly. Missing intervals count too."""
    sides = high - value, value - low
    would_reach_zero = (low * high > 0) & (np.maximum(*sides) >= np.abs(value))
    return ~(np.maximum(*sides) > NEARLY_SYMMETRIC * np.minimum(*sides)) & ~would_reach_zero


def has_useful_ratio(found: Mapping[str, Any]) -> Any:
    """Tell where a ratio has an interval and a positive baseline. `found` is from `compared`."""
    return np.isfinite(found["ratio_high"]) & (found["baseline_mean"] > 0)


def _with_interval(numbers: Array, sign: str = "") -> str:
    """Write a value and the ends of its interval, each followed by `sign`."""
    value, low, high = numbers
    if is_nearly_symmetric(value, low, high):
        text = interval(value, max(high - value, value - low))
    else:
        text = between(value, low, high)
    return re.sub(r"\d(?=[ ,\]]|$)", rf"\g<0>{sign}", text)


def _in_words(row: Mapping[str, Any], in_percent: bool) -> str:
    """Write a comparison as `23.1% ± 2.0% less`, with all that a reader should know about it."""
    if not math.isfinite(row["difference"]):
        return "no cell to compare"
    difference, ratio = np.array([row[name] for name in _FIRST_COLUMNS]).reshape(2, 3)
    by_ratio = has_useful_ratio(row) and not in_percent
    change = 100 * (ratio - 1) if by_ratio else difference
    change, direction = (-change[[0, 2, 1]], "less") if difference[0] < 0 else (change, "more")
    if difference[0] == 0:
        text = "no difference"
    elif by_ratio and ratio[0] > LARGE_RATIO:
        text = f"{_with_interval(ratio)} times as much"
    elif by_ratio:
        text = f"{_with_interval(change, '%')} {direction}"
    else:
        factor, unit = (
            (100, "percentage points") if in_percent else readable_unit(change, row["unit"])
        )
        text = f"{_with_interval(factor * change)} {'' if unit == '1' else unit + ' '}{direction}"
    failed, baseline_failed = row["failed"], row["baseline_failed"]
    remarks = {
        "doubtful": row["doubtful" if by_ratio else "difference_doubtful"],
        "not significant": difference[1] < 0 < difference[2],
        f"{percent(row['left_out'])} of cells left out": is_large(row["left_out"]),
        f"{percent(failed)} of cells fail, against {percent(baseline_failed)}": is_large(
            max(failed, baseline_failed)
        ),
    }
    said = "; ".join(remark for remark, applies in remarks.items() if applies)
    return f"{text} ({said})" if said else text


def _warnings(y: str, found: xr.Dataset) -> Iterator[str]:
    others = ~found["is_baseline"].values
    if not found.attrs["paired"]:
        yield (
            "A summary cannot pair cells. Each mean is over the cells that its own side answered, "
            "and the intervals allow for any correlation between the sides, which makes them "
            "wide. Run with store=cells or store=users to pair them."
        )
    for doubt in dict.fromkeys(found["doubt"].values[found["doubtful"].values]):
        count = np.count_nonzero(found["doubt"].values == doubt)
        yield (
            f"{y}: {count} of {others.sum()} comparisons {'is' if count == 1 else 'are'} doubtful, "
            f"because {doubt}. More realizations may help."
        )
    if is_large(most := found["left_out"].values[others].max(initial=0)):
        yield (
            f"{y}: up to {percent(most)} of cells are left out, because one side has no value "
            "there. Cells without an answer are often the hardest."
        )
    if is_large(most := np.fmax.reduce(found["failed"].values, None)):
        yield (
            f"Up to {percent(most)} of cells are late or have no answer. Late cells stay in the "
            "means, and a scheme can save energy by being late, so report `failed` too."
        )
    if np.isinf(found["ratio_high"].values[others]).any():
        yield (
            f"{y}: where the baseline's mean cannot be told from zero, the ratio has no finite "
            "interval. Use the difference."
        )


def _as_counts(key: str, values: list[Any]) -> list[Any]:
    """Give a whole-number key its integers. An argument is one if all its values are whole."""
    whole = [isinstance(value, float) and value.is_integer() for value in values]
    if key == "block" or (KEYS[key].kind is int if key in KEYS else all(whole)):
        return [int(v) if is_whole else v for v, is_whole in zip(values, whole, strict=True)]
    return values


def _rows(results: Results, y: str, found: xr.Dataset) -> pd.DataFrame:
    """Make a row for each grid point but the baseline's."""
    columns: dict[str, Any] = {
        a.name: results.at_points(a.name).ravel().tolist() for a in results.axes
    }
    columns |= {name: values.ravel().tolist() for name, values in results.followers().items()}
    columns = {key: _as_counts(key, values) for key, values in columns.items()}
    columns |= {"y": y} | {name: found[name].values.ravel() for name in _FIRST_COLUMNS}
    columns |= {"unit": found.attrs["units"]}
    columns |= {str(name): each.values.ravel() for name, each in found.data_vars.items()}
    table = pd.DataFrame(columns)
    table = table[~table.pop("is_baseline")]
    rows = table.to_dict("records")
    return table.assign(in_words=[_in_words(row, found.attrs["in_percent"]) for row in rows])


def comparison_table(
    results: Results, names: Sequence[str], baseline: Mapping[str, Any], over_run: bool
) -> pd.DataFrame:
    """Return a row for each variable in `names` at each grid point that is not the baseline."""
    tables, warnings = [], [*results.reading_warnings, *results.interval_limitations]
    for y in names:
        check_variable(results, y)
        of_run = over_run or results.samples(y).axes == results.keys
        view = run.over_run(results) if of_run else results
        found = compared(view, y, baseline)
        tables.append(_rows(view, y, found))
        warnings += _warnings(y, found)
    table = pd.concat(tables, ignore_index=True)
    keys = [*(axis.name for axis in results.keys), *results.followers()]
    table.attrs["units"] = {key: results.units(key) for key in keys}
    table.attrs["warnings"] = list(dict.fromkeys(warnings))
    return table
