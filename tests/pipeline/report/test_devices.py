"""Real devices in the results: the split of a user's energy, its figure, a preset and a warning."""

import io

import numpy as np
import pytest
from rich.console import Console
from studies import solve

import pipeline
from pipeline.archive.variables import PARTS
from pipeline.errors import UserError
from pipeline.report.figures import files
from pipeline.report.summary import report

USERS = ["realization", "cell", "user"]


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """The archive, the printed text and the figures of a command line."""
    made = {}
    monkeypatch.setattr(files, "replace_figures", lambda figures, _: made.update(figures) or [])

    def run(line, drawn=False):
        results, screen = solve(tmp_path, line), io.StringIO()
        report(tmp_path / "results.nc", Console(file=screen), drawn=drawn)
        return results, screen.getvalue(), made

    return run


@pytest.fixture(scope="module")
def sensors(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("sensor"), "+scenario=sensor -m u=0.5,1 realizations=60")


def test_the_parts_follow_from_the_archives_bits_times_powers_and_clocks(tmp_path):
    r = solve(tmp_path, "+scenario=sensor f_min=0.04 realizations=10")
    cycles = 100 * 1e3 * (1 - r.offloaded)
    expected = {
        "sending_energy": r.t_u * (r.p_ul / 0.4 + 11.9e-3),
        "receiving_energy": r.t_d * 13.8e-3,
        "computing_energy": 1e3 * 3.7e-26 * cycles * (1e9 * r.clock) ** 2,
        "idle_energy": 1000 * 4.5e-6,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(r[name], values, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(sum(expected.values()), r.user_energy, rtol=1e-9)
    assert r.clock.max() == pytest.approx(0.04)


@pytest.mark.parametrize(
    "key", ["p_send=1", "p_receive=1", "p_idle=1", "amplifier=0.5", "f_min=0", "access=tdma", ""]
)
def test_each_device_key_adds_the_variables(tmp_path, key):
    results = solve(tmp_path, f"L=1 K=2 realizations=2 {key}")
    assert {name in results for name in ("clock", *PARTS["user_energy"])} == {bool(key)}


def test_the_sensors_are_physical_and_some_offload_while_others_do_not(sensors):
    r = sensors.sel(u=1)
    assert (r.status == 0).all()
    assert (r.received_total < 0.01 * r.transmitted).all()
    assert (r.p_ul <= 1e-3 * (1 + 1e-6)).all()
    assert 0.15 < (r.offloaded > 0.99).mean() < 0.85
    assert 0.15 < (r.offloaded < 0.01).mean() < 0.85


def test_a_stack_piles_up_the_means_of_the_parts(sensors):
    (panel,) = pipeline.draw(sensors, y="user_energy", kind="stack").axes
    assert panel.get_ylabel() == "Energy spent by a user (µJ)"
    below = np.zeros(2)
    for bars, name in zip(panel.containers, PARTS["user_energy"], strict=True):
        means = 1e3 * sensors[name].mean(USERS).values.ravel()
        np.testing.assert_allclose([bar.get_y() for bar in bars], below)
        np.testing.assert_allclose([bar.get_height() for bar in bars], means)
        below += means
    np.testing.assert_allclose(below, 1e3 * sensors.user_energy.mean(USERS).values.ravel())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "T_c"}, "needs the parts of a whole"),
        ({"y": ["efficiency", "least_share"]}, "amounts that add up"),
        ({"y": "user_energy", "stat": "median"}, "takes no stat"),
        ({"y": "user_energy", "x": "quantity"}, "Name another key"),
    ],
)
def test_a_stack_that_would_mislead_is_refused(sensors, options, message):
    with pytest.raises(UserError, match=message):
        pipeline.draw(sensors, kind="stack", **options)


@pytest.mark.parametrize("keys", ["", "store=summary", "-m K=2,3 N=8,16,32 mu=0.1,1 blocks=2"])
def test_the_default_figures_include_the_split(reported, keys):
    _, text, figures = reported(f"+scenario=sensor realizations=3 {keys}", drawn=True)
    assert all(len(panel.containers) == 4 for panel in figures["energy_split"].axes)
    assert "p_send" not in text


@pytest.mark.parametrize("store", ["users", "summary"])
def test_sending_at_microwatts_without_a_circuit_is_reported(reported, store):
    _, text, _ = reported(f"+scenario=office -m p_send=0,10 realizations=3 store={store}")
    (line,) = [line for line in text.splitlines() if " microwatts" in line]
    assert line.startswith("warning: up to 100% of the users who offload")
    assert "happens at p_send=0. " in line and "Set p_send" in line


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("interference=network u=40", False),  # The paper's channel is not physical.
        ("+scenario=office u=0", False),
        ("+scenario=office store=cells", True),
        ("+scenario=office p_send=[0,0,0,0]", True),
    ],
)
def test_microwatts_are_mentioned_only_where_they_may_mislead(reported, line, expected):
    assert (" microwatts" in reported(f"{line} realizations=2")[1]) == expected
