"""The printed tables, against means that xarray takes."""

import io
import re

import numpy as np
import pytest
from rich.console import Console
from studies import solve
from synthetic_archive import CELL_VARIABLES, synthetic

from mec_core import Status
from pipeline.archive.opening import results_in
from pipeline.report.display import summarise
from pipeline.report.figures import generic
from pipeline.report.result_warnings import result_warnings
from pipeline.report.table import print_table

BATTERIES = "+scenario=indoor battery=0.2 arrival=0.7 realizations=5 -m blocks=13,20"


def tables(dataset):
    """The lines of each printed table."""
    screen, results = io.StringIO(), results_in(dataset)
    print_table(results, summarise(results), Console(file=screen))
    return [table.splitlines() for table in screen.getvalue().split("Means for a ")[1:]]


def means(table, row):
    headings, entries = (re.split(r"\s{2,}", table[i].strip()) for i in (1, 3 + row))
    numbers = (float(entry.split()[0].rstrip("?*")) for entry in entries)
    return dict(zip(headings, numbers, strict=True))


@pytest.mark.parametrize("store", ["users", "summary"])
def test_a_run_on_batteries_is_shown_whole(tmp_path, store):
    full, stored = solve(tmp_path / "a", BATTERIES), solve(tmp_path, f"{BATTERIES} store={store}")
    _, users = tables(stored)
    assert "over the whole run" in users[0]
    for row, blocks in enumerate([13, 20]):
        run, shown = full.sel(blocks=blocks), means(users, row)
        expected = {
            "dropped": 100 * run.dropped.sum() / run.tasks.sum(),
            "spent": 1e3 * run.user_energy.mean(),
            "final level": 1e3 * run.battery_level.sel(block=blocks - 1).mean(),
        }
        for heading, value in expected.items():
            assert shown[heading] == pytest.approx(float(value), 0.02)  # as it is rounded
    results = results_in(stored)
    quantities = summarise(results)
    (text,) = (w.text for w in result_warnings(results, quantities) if "are dropped" in w.text)
    assert f"({int(full.dropped.sum()):,} of {int(full.tasks.sum()):,})" in text
    assert "Battery level" in generic.figures(results, quantities)["overview"].axes[0].get_ylabel()


def test_random_tasks_without_batteries_show_no_level(tmp_path):
    assert "battery_level" not in summarise(results_in(solve(tmp_path, "arrival=0.5")))


def test_a_mean_that_leaves_out_cells_is_marked_with_their_share():
    dataset = synthetic({"T_d": [20, 30]}, realizations=20)
    for name in CELL_VARIABLES:
        dataset[name][0, :13] = np.nan
    dataset["status"][0, :13] = Status.NOT_CONVERGED
    (table,) = tables(dataset)
    assert table[1].endswith("* left out") and table[3].endswith(" 65%")
    assert (table[3].count("*"), table[4].count("*")) == (4, 0)
