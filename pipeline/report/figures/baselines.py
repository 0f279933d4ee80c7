"""A quantity against a baseline: the ratio or the difference that `report.comparison` computes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.reader import Results
from pipeline.errors import UserError
from pipeline.report.comparison import compared
from pipeline.report.display import Quantity
from pipeline.report.figures import words
from pipeline.report.figures.points import Points
from pipeline.report.intervals import Estimate
from pipeline.report.left_out import is_large

_MOST_NAMED = 6  # schemes whose shares of failures the small print lists


class Comparison:
    """One variable against its baseline, at each row of the archives' whole grid.

    `kind` is "ratio" or "difference". Each archive is compared within itself.
    """

    def __init__(self, archives: Sequence[Results], name: str, baseline: Any, kind: str) -> None:
        self._each = [compared(each, name, baseline) for each in archives]
        self._name, self._kind, self._attributes = name, kind, self._each[0].attrs
        if len(units := sorted({each.attrs["units"] for each in self._each})) > 1:
            raise UserError(f"The archives give {name} in {' and '.join(units)}. Use one unit.")
        self._is_share = self._attributes["in_percent"] and units == ["1"]

    def __getitem__(self, variable: str) -> Array:
        """A variable of `compared`, such as "failed"."""
        return np.concatenate([each[variable].values.ravel() for each in self._each])

    def quantity(self) -> Quantity:
        """It is named as in `latency_ratio`. An end of an interval that is infinite becomes NaN."""
        values = (self[self._kind + ending] for ending in ("", "_low", "_high"))
        mean, low, high = (np.where(np.isfinite(each), each, np.nan) for each in values)
        is_ratio, left_out = self._kind == "ratio", self["left_out"]
        doubtful = self["doubtful" if is_ratio else "difference_doubtful"]
        troubled = is_large(np.array([left_out, self["failed"], self["baseline_failed"]])).any(0)
        marks = {"doubtful": doubtful, "troubled": troubled & ~self["is_baseline"]}
        return Quantity(
            f"{self._name}_{self._kind}",
            self._attributes["long_name"],
            "1" if is_ratio else self._attributes["units"],
            Estimate.between((), mean, low, high, members=self["cells"], **marks),
            yes_or_no=self._is_share and not is_ratio,  # This shows it in percent.
            left_out=left_out,
        )

    def baseline_name(self, points: Points) -> str:
        point = self._attributes["baseline"].items()
        return ", ".join(words.value_name(points.described[k], v, points.labels) for k, v in point)

    def relation(self, points: Points) -> str:
        """What follows the quantity in an axis label, such as "ratio to binary offloading"."""
        return f"{'ratio to' if self._kind == 'ratio' else 'minus'} {self.baseline_name(points)}"

    def notes(self, points: Points) -> list[str]:
        """How the sides are compared at these points, and each side's share of failures."""
        # With several quantities, the rows run through the grid once for each.
        points = replace(points, rows=points.rows % len(self["cells"]))
        keys, rows = list(self._attributes["baseline"]), points.rows
        notes = [
            "Both sides count only the cells that both answered."
            if all(each.attrs["paired"] for each in self._each)
            else "A summary cannot pair the cells, so the intervals are wider than they need be."
        ]
        others = points.take(~self["is_baseline"][rows])
        sides = {each.label(keys): self["failed"][each.rows] for each in others.groups(keys)}
        if len(sides) > _MOST_NAMED:
            sides = {"the others": self["failed"][others.rows]}
        sides[f"{self.baseline_name(points)} (the baseline)"] = self["baseline_failed"][rows]
        shares = [f"{name}, {_span(s)}" for name, s in sides.items() if np.isfinite(s).any()]
        notes += [f"Cells that are late or have no answer: {'; '.join(shares)}."] * bool(shares)
        doubtful = self.quantity().estimate.doubtful[rows] & np.isfinite(self[self._kind][rows])
        if reasons := "; ".join(dict.fromkeys(self["doubt"][rows][doubtful])):
            notes.append(f"Where a comparison is doubtful, {reasons}.")
        undefined = np.isfinite(self["difference"][rows]) & ~np.isfinite(self["ratio"][rows])
        if self._kind == "ratio" and undefined.any():
            notes.append("There is no ratio where the baseline's mean is 0.")
        if self._is_share and self._kind == "difference":
            notes.append("A difference of shares is in percentage points.")
        return notes


def _span(shares: Array) -> str:
    ends = (f"{100 * end:.3g}%" for end in (np.nanmin(shares), np.nanmax(shares)))
    return " to ".join(dict.fromkeys(ends))
