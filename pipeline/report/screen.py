"""The tables on the screen: which columns they have, and how their entries are written."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from rich.console import Console

from mec_core.parameters import spell
from pipeline.archive.reader import Results
from pipeline.archive.samples import Value
from pipeline.archive.variables import VARIABLES, declaration_of
from pipeline.report.display import (
    LEVEL,
    Quantity,
    between,
    deserves,
    interval,
    printable,
    quantity_of,
    with_units,
)
from pipeline.report.intervals import Estimate
from pipeline.report.left_out import is_large, percent
from pipeline.terminal import say

_SKEWED = (
    "? The sample is too skewed (a few values are extreme) to trust this interval. Even a mean\n"
    "  that looks exact is in doubt, since the sample may lack rare extreme values. "
)
_ONLY_ZEROS = (
    "? Every value so far is 0, which gives no interval: a rare case may have been missed. "
    "Raise realizations."
)
_LEFT_OUT = (
    "* This mean leaves out the cells that failed or are impossible, which are often the hardest, "
    "so it cannot be compared with the others."
)
_NO_VALUE = (
    "* This mean leaves out the cells or users that have no value, as where a cell failed or a "
    "metric gave NaN or infinity, so it cannot be compared with the others."
)

Row = tuple[tuple[int, ...], list[Value]]
"""A row's index into the means, and its entries in the columns of the keys."""

Shown = tuple[str, Quantity]
"""A column on the screen: its heading, and the quantity below it."""


@dataclass(frozen=True)
class Table:
    """A table as text, which both the screen and report.html show."""

    title: str
    keys: list[list[str]]  # Each column has a heading, a unit, and then its entries.
    columns: list[list[str]]
    shown: list[Shown]  # the quantities in `columns`
    notes: tuple[str, ...] = ()

    def print(self, console: Console, legend: Sequence[str] = ()) -> None:
        say(console, self.title)
        widths = [max(map(len, column)) for column in self.keys + self.columns]
        for number, row in enumerate(zip(*self.keys, *self.columns, strict=True)):
            line = "  ".join(entry.rjust(width) for entry, width in zip(row, widths, strict=True))
            say(console, line.rstrip(), "bold" if number < 2 else None)
        for note in (*legend, *self.notes):
            say(console, note)


@dataclass(frozen=True)
class Rows:
    """The rows of a table, with the name and the unit of each column of keys."""

    headings: list[tuple[str, str]]
    rows: list[Row]

    def key_columns(self) -> list[list[str]]:
        return [
            [name, _unit_heading(units), *(printable(spell(row[i])) for _, row in self.rows)]
            for i, (name, units) in enumerate(self.headings)
        ]


def _unit_heading(units: str) -> str:
    return printable(with_units("", units).strip())


def _left_out(quantity: Quantity, row: Row) -> float:
    """The share of cells that this row's mean leaves out if it is large, and otherwise 0."""
    share = np.broadcast_to(quantity.left_out, np.shape(quantity.estimate.mean))[row[0]]
    return float(share * is_large(share))


def _means_column(heading: str, quantity: Quantity, rows: list[Row]) -> list[str]:
    """The heading, the unit, and each row's mean with its marks."""
    factor, units = quantity.readable(quantity.estimate.mean)
    means = quantity.estimate * factor
    column, marks = [heading, _unit_heading(units)], ["", ""]
    for row in rows:
        i = row[0]
        if units == "%":  # The interval of a share is not symmetric.
            column.append(between(means.mean[i], means.low[i], means.high[i]))
        else:
            column.append(interval(means.mean[i], means.half_width[i]))
        marks.append("?" * bool(means.doubtful[i]) + "*" * bool(_left_out(quantity, row)))
    width = max(map(len, marks))
    return [text + mark.ljust(width) for text, mark in zip(column, marks, strict=True)]


def _left_out_column(columns: list[Shown], rows: list[Row]) -> list[str]:
    """The share of cells that each row's marked means leave out, or the range of those shares."""
    entries = []
    for row in rows:
        shares = sorted({_left_out(quantity, row) for _, quantity in columns} - {0})
        entries.append(" to ".join(dict.fromkeys(map(percent, shares[:1] + shares[-1:]))))
    return ["* left out", "", *entries]


def _is_skewed(quantity: Quantity, row: Row) -> bool:
    return bool(quantity.estimate.doubtful[row[0]] and not quantity.estimate.only_zeros[row[0]])


def _medians_column(heading: str, quantity: Quantity, rows: list[Row]) -> list[str]:
    """The heading, the unit, and the median of each row whose sample is too skewed."""
    assert quantity.median
    factor, units = quantity.readable(quantity.estimate.mean)
    medians, column = quantity.median * factor, [heading, _unit_heading(units)]
    for row in rows:
        i = row[0]
        text = between(medians.mean[i], medians.low[i], medians.high[i])
        column.append((text + "*" * bool(_left_out(quantity, row))) * _is_skewed(quantity, row))
    return column


def _per_user(results: Results, quantity: Quantity) -> Quantity:
    """Divide a cell's amount among its users. A share stays as it is."""
    if declaration_of(quantity.name).in_percent:
        return quantity
    K = results.at_points("K").astype(float)
    return replace(quantity, estimate=quantity.estimate * (1 / K))


def _in_last_block(results: Results, quantity: Quantity) -> Quantity:
    """The means in each grid point's last block. A sweep of `blocks` pads the shorter runs."""
    last = np.maximum((results.status_counts.cells > 0).sum(-1, keepdims=True) - 1, 0)
    parts = (getattr(quantity.estimate, each.name) for each in fields(Estimate)[1:])
    found = Estimate(results.keys, *(np.take_along_axis(part, last, -1)[..., 0] for part in parts))
    return replace(quantity, estimate=found, median=None, left_out=0.0)


def screen_tables(
    results: Results, quantities: dict[str, Quantity], by_block: Results | None = None
) -> dict[str, list[Shown]]:
    """The columns of each table on the screen, by what its means are for: "cell", "user", ...

    If `results` are the means over a run, `by_block` gives the batteries' final level.
    """
    cell_columns, user_columns, tables = {}, {}, defaultdict(list)
    for name in quantities:
        variable = declaration_of(name)
        if variable.cell_column and deserves(results, quantities, name, variable.cell_column):
            cell_columns[name] = variable.cell_column
        column = variable.user_column
        if column and "K" in results and deserves(results, quantities, name, column):
            user_columns[name] = column
    for name in sorted(cell_columns, key=cell_columns.__getitem__):
        tables["cell"].append((cell_columns[name].heading, quantities[name]))
    if user_columns.keys() - cell_columns.keys():  # Otherwise the table would add nothing.
        for name in sorted(user_columns, key=user_columns.__getitem__):
            tables["user"].append(
                (user_columns[name].heading, _per_user(results, quantities[name]))
            )
    if LEVEL in quantities and by_block:
        tables["user"].append(
            ("final level", _in_last_block(by_block, quantity_of(by_block, LEVEL)))
        )
    elif LEVEL in quantities:
        tables["user"].append(("level", quantities[LEVEL]))

    # A variable that a user added is always shown, under its name. So are all the variables of a
    # selection that has none of the usual columns.
    for name in [name for name in quantities if name not in VARIABLES or not tables]:
        tables[results.member(name)].append((printable(name), quantities[name]))
    return dict(sorted(tables.items(), key=lambda table: table[0] != "cell"))


def _explain_marks(tables: dict[str, list[Shown]], rows: Rows) -> tuple[list[str], list[Table]]:
    """Notes on the marks, if there are any, and the medians of the cells' table if it needs any."""
    entries = [(q, row) for columns in tables.values() for _, q in columns for row in rows.rows]
    marked = {quantity.name for quantity, row in entries if _left_out(quantity, row)}
    notes = [_LEFT_OUT if marked <= VARIABLES.keys() else _NO_VALUE] * bool(marked)
    notes += [_ONLY_ZEROS] * any(q.estimate.only_zeros[row[0]] for q, row in entries)
    columns = [
        (heading, quantity)
        for heading, quantity in tables.get("cell", [])
        if quantity.median and any(_is_skewed(quantity, row) for row in rows.rows)
    ]
    if columns:
        skewed = [row for row in rows.rows if any(_is_skewed(q, row) for _, q in columns)]
        remedy = "Raise realizations,\n  or use the median for a cell, here with its 95% interval:"
        medians = [_medians_column(*column, skewed) for column in columns]
        keys = replace(rows, rows=skewed).key_columns()
        return notes, [Table(f"{_SKEWED}{remedy}", keys, medians, columns)]
    if any(_is_skewed(*entry) for entry in entries):
        notes.append(f"{_SKEWED}summary.csv has the medians.")
    return notes, []


def as_text(
    tables: dict[str, list[Shown]], rows: Rows, basis: str, remarks: list[str], scope: str = ""
) -> list[Table]:
    """Write the entries. `scope` ends every title, `basis` the first, and `remarks` follow it."""
    marks, medians = _explain_marks(tables, rows)
    written = []
    for number, (member, shown) in enumerate(tables.items(), 1):
        title = printable(f"Means for {'an' if member[0] in 'aeio' else 'a'} {member}{scope}")
        columns = [_means_column(*column, rows.rows) for column in shown]
        left_out = _left_out_column(shown, rows.rows)
        columns += [left_out] * any(left_out[2:])
        notes = (*remarks * (number == 1), *marks * (number == len(tables)))
        title += basis * (number == 1)
        written.append(Table(title, rows.key_columns(), columns, shown, notes))
    return written + medians
