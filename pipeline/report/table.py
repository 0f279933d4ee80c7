"""The table of means: a few columns on the screen, and all of them in summary.csv."""

import csv
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from mec_core.arrays import Array
from mec_core.parameters import spell
from mec_core.status import Status, describe
from pipeline.archive.over_run import covered_blocks
from pipeline.archive.reader import Results
from pipeline.archive.samples import Value
from pipeline.archive.variables import VARIABLES, declaration_of
from pipeline.report.display import WHOLE_RUN_NOTE, Quantity, printable, summarise_run, with_units
from pipeline.report.left_out import users_in_cell
from pipeline.report.legend import later_legend, legend
from pipeline.report.screen import Row, Rows, Shown, Table, as_text, screen_tables
from pipeline.terminal import say

SCREEN_ROWS = 24
RUN_MEANS = "run_means.csv"  # like summary.csv, but with the means over the run
WEIGHTED = {
    "offloading_energy": "(1 - w) * the users' energy + w * the AP's energy for their tasks",
    "weighted_energy": "(1 - w) * the users' energy + w * all of the AP's energy",
    "net_energy": "(1 - w) * (the users' energy - energy_price * what they receive) + w * all of "
    "the AP's energy",
}


def _all_rows(results: Results) -> Iterator[Row]:
    """Every row. Its entries are the swept keys, the keys tied to them, and the block's mode."""
    modes = results.axis("mode").values if _has_modes(results) else ()
    followers = results.followers().values()
    for index in np.ndindex(*(len(axis.values) for axis in results.axes)):
        values = [axis.values[i] for axis, i in zip(results.axes, index, strict=True)]
        values += [follower[index] for follower in followers]
        yield index, values + ([modes[index[-1]]] if modes else [])


def _has_modes(results: Results) -> bool:
    return results.axes != results.keys and "mode" in results


def _key_headings(results: Results) -> list[tuple[str, str]]:
    """The name and the unit of each of a row's entries."""
    mode = [("mode", "1")] if _has_modes(results) else []
    followers = [(name, results.units(name)) for name in results.followers()]
    return [(axis.name, axis.units) for axis in results.axes] + followers + mode


def _weight_notes(results: Results, shown: list[Shown]) -> list[str]:
    """Say which columns hold a weighted sum, and not an energy that anybody spends."""
    weights = set(results.axis("w").values) if "w" in results else set()
    value = f", with w={spell(weights.pop())}" if len(weights) == 1 else ""
    return [
        f'"{heading}" is weighted: {WEIGHTED[quantity.name]}{value}.'
        for heading, quantity in shown
        if quantity.name in WEIGHTED
    ]


def _metric_notes(results: Results, shown: set[str]) -> list[str]:
    """Say what each metric means, if it has a description."""
    notes = []
    for metric in map(results.declaration, results.metrics):
        if metric.name in shown and metric.meaning != metric.name:
            is_pooled = metric.weight and results.can_pool(metric.name)
            pooled = ", as a ratio of the sums over all cells" if is_pooled else ""
            notes.append(printable(f'"{metric.name}": {metric.meaning}{pooled}.'))
    return notes


def _written(
    results: Results,
    tables: dict[str, list[Shown]],
    most_rows: int,
    basis: str,
    file: str = "summary.csv",
    remark: str = "",
) -> list[Table]:
    rows = list(islice(_all_rows(results), most_rows))
    if hidden := results.status_counts.cells.size - len(rows):
        remark = f"... and {hidden:,} more rows in {file}. {remark}".rstrip(". ")
    blocks = covered_blocks(results)
    scope = f" in one block, over {blocks}" if blocks else ""
    shown = {quantity.name for columns in tables.values() for _, quantity in columns}
    if "bound_share" in shown and np.any(results.from_keys(float, "blocks") > 1):
        remark = f"{WHOLE_RUN_NOTE} {remark}".strip()
    remarks = [remark] * bool(remark) + _weight_notes(results, tables.get("cell", []))
    remarks += _metric_notes(results, shown) if basis else []  # The first table has a basis.
    return as_text(tables, Rows(_key_headings(results), rows), basis, remarks, scope)


def main_tables(
    results: Results, quantities: dict[str, Quantity], most_rows: int = SCREEN_ROWS
) -> list[Table]:
    """The main means of the first `most_rows` rows. `quantities` is what `summarise` gave.

    A run of several blocks gets its means over the run, and those of each block if they fit on a
    screen.
    """
    basis = f", ± 95% intervals, from {results.realizations:,} realizations"
    if results.realizations == 1:
        basis = ", from 1 realization, which gives no intervals"
    has_blocks, remark = results.axes != results.keys, "summary.csv has each block."
    tables = []
    if not has_blocks or results.status_counts.cells.size <= SCREEN_ROWS:
        tables = _written(results, screen_tables(results, quantities), most_rows, basis)
        if not has_blocks:
            return tables
        basis = remark = ""
    run, of_run = summarise_run(results)
    columns = screen_tables(run, of_run, results)
    return tables + _written(run, columns, most_rows, basis, RUN_MEANS, remark)


def print_table(results: Results, quantities: dict[str, Quantity], console: Console) -> None:
    """Print the title and `main_tables`, with their legends."""
    if results.title:
        say(console, printable(results.title), "bold")
    for number, table in enumerate(main_tables(results, quantities)):
        if number:
            say(console, "")
        table.print(console, (later_legend if number else legend)(results, table.shown))


def _number_columns(results: Results, quantities: dict[str, Quantity]) -> dict[str, Array]:
    """The columns of summary.csv that follow the keys.

    Users' scripts may read columns by position, so the first release's columns come first.
    """
    counts = results.status_counts
    original = {"realizations": results.realization_counts, "cells": counts.cells}
    later: dict[str, Array] = {}
    for name, quantity in quantities.items():
        variable, means, units = declaration_of(name), quantity.estimate, quantity.units
        group = original if name in VARIABLES and variable.since == 1 else later
        group[with_units(name, units)] = means.mean
        group[with_units(f"{name}_ci95", units)] = means.half_width
        if results.member(name) == "cell" and variable.by_block:
            group[f"{name}_left_out"] = counts.cells - means.members
        elif name in results.metrics:
            group[f"{name}_left_out"] = counts.cells * users_in_cell(results) - means.members
        later[f"{name}_ci95_doubtful"] = means.doubtful
        later[with_units(f"{name}_ci95_low", units)] = means.low
        later[with_units(f"{name}_ci95_high", units)] = means.high
        if not quantity.yes_or_no:  # The median of zeros and ones says nothing.
            median = quantity.median
            values: Any = (median.mean, median.low, median.high) if median else [np.nan] * 3
            for ending, value in zip(("median", "median_low", "median_high"), values, strict=True):
                heading = with_units(f"{name}_{ending}", units)
                later[heading] = np.where(means.doubtful, value, np.nan)
    if "status" in results or "status_histogram" in results:
        with np.errstate(invalid="ignore"):  # A block that is only padding has no cells.
            for status in Status:
                original[f"share_{describe(status)}"] = counts.statuses[..., status] / counts.cells
    return original | later


def whole_table(results: Results, quantities: dict[str, Quantity]) -> dict[str, list[Value]]:
    """The columns of summary.csv by their headings, with a row for each grid point and block."""
    headings = [with_units(*heading) for heading in _key_headings(results)]
    keys = zip(*(values for _, values in _all_rows(results)), strict=True)
    numbers = {
        name: np.ravel(column).tolist()
        for name, column in _number_columns(results, quantities).items()
    }
    return dict(zip(headings, map(list, keys), strict=True)) | numbers


def _csv_field(value: Value) -> str:
    if not isinstance(value, str):
        return spell(value) if np.isfinite(value) else ""
    try:
        float(value)
    except ValueError:  # A spreadsheet would execute text that starts like a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value


def write_csv(columns: dict[str, list[Value]], path: Path) -> None:
    """Write the columns as UTF-8. A number that is not finite becomes an empty field."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(map(_csv_field, row) for row in zip(*columns.values(), strict=True))
