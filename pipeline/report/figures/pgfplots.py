"""A figure's numbers as a table that pgfplots reads as it is: one column of x, then the curves."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mec_core.arrays import Array
from mec_core.parameters import spell
from pipeline.archive.samples import Axis, Value
from pipeline.report.display import printable, with_units


@dataclass(frozen=True)
class Curve:
    """The values `y` of a quantity at `places` along `x`, with their intervals' ends if any."""

    x: Axis
    places: Array
    quantity: str
    units: str
    at: Mapping[str, Value]  # the values of the keys that tell it from the other curves
    y: Array
    low: Array | None = None
    high: Array | None = None


def _plain(text: str, filler: str = "_") -> str:
    """Text without any character that means something to TeX or in a comma-separated file."""
    return re.sub(r"[^A-Za-z0-9.-]+", filler, text).strip(filler) or "unnamed"


def _unused(name: str, taken: Iterable[str]) -> str:
    names = (name + f"_{number}" * (number > 1) for number in range(1, 10_000))
    return next(each for each in names if each not in taken)


def _name(curve: Curve) -> str:
    """Such as `latency_binary_K4`."""
    parts = (
        value if isinstance(value, str) else key.rpartition(".")[2] + spell(value)
        for key, value in curve.at.items()
    )
    return _plain("_".join([curve.quantity, *parts]))


def _number(value: float) -> str:
    return f"{value:.10g}" if np.isfinite(value) else "nan"


def table(curves: Sequence[Curve]) -> str:
    """The text of the table. Lines that begin with # give each column's meaning and unit.

    A curve NAME has its error bars in NAME_minus and NAME_plus, and nan where it has no point.
    Names along x are numbered from 0, and stand in the column `label`.
    """
    if not curves:
        return "# The figure has no curve.\n"
    named = any(isinstance(place, str) for curve in curves for place in curve.places)
    x_names = {with_units(curve.x.name, curve.x.units) for curve in curves}
    x_name = _plain(curves[0].x.name) if len(x_names) == 1 else "x"
    comments = [f"{x_name}: {' or '.join(sorted(x_names))}"]
    # A row is a place along x, and how often its curve has been there before.
    columns: dict[str, dict[tuple[Value, int], float]] = {}
    for curve in curves:
        name, seen, rows = _unused(_name(curve), [x_name, "label", *columns]), Counter[Value](), []
        for place in curve.places:
            rows.append((place, seen[place]))
            seen[place] += 1
        values = {name: curve.y}
        if curve.low is not None and curve.high is not None:
            values |= {f"{name}_minus": curve.y - curve.low, f"{name}_plus": curve.high - curve.y}
        columns |= {key: dict(zip(rows, each, strict=True)) for key, each in values.items()}
        where = "".join(f", {key}={spell(value)}" for key, value in curve.at.items())
        comments.append(f"{name}: {with_units(curve.quantity, curve.units)}{where}")
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    lines = [",".join([x_name, *["label"] * named, *columns])]
    for number, row in enumerate(rows if named else sorted(rows)):
        start = [str(number), _plain(spell(row[0]), " ")] if named else [_number(float(row[0]))]
        lines.append(",".join([*start, *(_number(c.get(row, np.nan)) for c in columns.values())]))
    # TeX reads comments too, so they hold no character that it could stumble over.
    spelled = (printable(c).replace("µ", "u").replace("%", "percent") for c in comments)
    comments = ["# " + re.sub(r"[^\w .,:=()/*+-]", "?", each, flags=re.ASCII) for each in spelled]
    return "\n".join([*comments, *lines, ""])
