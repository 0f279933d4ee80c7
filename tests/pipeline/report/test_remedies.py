"""Every remedy that a warning names is tried, and must remove most of what the warning counts."""

import re

import numpy as np
import pytest
from studies import solve

from mec_core import Cause, Status
from pipeline.archive.opening import results_in
from pipeline.report.display import summarise
from pipeline.report.result_warnings import result_warnings

INDOOR = "+scenario=indoor u=50"
LATE = "unable to meet the deadline"
UNSETTLED = "interference=own_cell N=8"
SLOW = "almost no time left for charging"
GAIN = "more energy than their access point sends"


@pytest.fixture(scope="module")
def warned(tmp_path_factory):
    """The warning of a command line that has some words, and how many cells or tasks it counts."""
    found = {}

    def run(line, words):
        if line not in found:
            results = results_in(solve(tmp_path_factory.mktemp("run"), f"realizations=10 {line}"))
            found[line] = [each.text for each in result_warnings(results, summarise(results))]
            for text in found[line]:
                assert len(re.findall(r"\.(?: |$)", text)) <= 2, "one sentence, and a remedy"
        text = next((text for text in found[line] if words in text), "")
        return text, int(text.split("(")[1].split()[0].replace(",", "")) if text else 0

    return run


@pytest.mark.parametrize(
    ("line", "warning", "named", "change"),
    [
        (INDOOR, LATE, "pilot_reuse=4", "pilot_reuse=4"),
        (INDOOR, LATE, "bandwidth (B)", "B=4000"),
        (INDOOR, LATE, "longer deadline (T_d)", "T_d=28"),
        (INDOOR, LATE, "smaller tasks (u)", "u=36"),
        (f"{INDOOR} pilot_reuse=4 N=2", LATE, "more antennas", "N=100"),
        (f"{INDOOR} L=1 p_max=-50", LATE, "(p_max and P)", "p_max=20 P=40"),
        (f"{INDOOR} L=1 cores=1 f_core=1", LATE, "more cores", "cores=24"),
        (f"{INDOOR} L=1 T_c_min=20", LATE, "lower T_c_min", "T_c_min=10"),
        ("u=1000", "infeasible", "longer deadline (T_d)", "T_d=200"),
        ("u=70", "over the power", "Try power_limits=enforce,", "power_limits=enforce"),
        ("solver=paper", "over the power", "solver=fast", "power_limits=enforce solver=fast"),
        (UNSETTLED, "never settle", "more antennas", "N=100"),
        (UNSETTLED, "never settle", "interference=network", "interference=network"),
        (UNSETTLED, "never settle", "smaller tasks (u)", "u=36"),
        ("T_d=38.8", SLOW, "energy_slack=0.01", "energy_slack=0.01"),
        ("T_d=38.8", SLOW, "T_c_min", "T_c_min=10"),
        ("u=70", GAIN, "channel=indoor_office", "channel=indoor_office"),
        ("channel=free_space channel.gain_db=60", GAIN, "channel.gain_db", "channel.gain_db=0"),
        ("+scenario=indoor battery=0.1 blocks=3", "are dropped", "smaller tasks", "u=10"),
    ],
)
def test_a_named_remedy_works(warned, line, warning, named, change):
    text, before = warned(line, warning)
    assert named in text
    assert warned(f"{line} {change}", warning)[1] <= before / 4


def test_antennas_are_not_named_against_pilot_contamination(warned):
    text, late = warned(INDOOR, LATE)
    assert "more antennas" not in text
    assert warned(f"{INDOOR} N=1024", LATE)[1] > late / 2


@pytest.mark.parametrize(
    ("line", "warning", "useless"),
    [
        (f"{UNSETTLED} offloading=binary", "never settle", "interference=network"),
        (f"{INDOOR} L=1 N=1 B=5", LATE, "pilot_reuse"),
        ("channel=free_space channel.gain_db=60", GAIN, "indoor"),
    ],
)
def test_a_remedy_is_not_named_where_it_cannot_work(warned, line, warning, useless):
    text, cells = warned(line, warning)
    assert cells and useless not in text


def test_a_narrow_band_is_not_blamed_on_the_server(tmp_path):
    results = solve(tmp_path, f"{INDOOR} B=0.01 realizations=2")
    assert np.all(results.status == Status.DEADLINE_MISSED)
    assert np.all(results.cause == Cause.INTERFERENCE)
