"""Devices over time."""

import io

import numpy as np
import pytest
import xarray as xr
from rich.console import Console
from studies import assert_same_numbers, solve

import mec_core as mec
from mec_core import devices
from pipeline.archive.opening import open_results
from pipeline.report.display import summarise
from pipeline.report.figures.computed import completed_share_from, first_steady_block
from pipeline.report.statistics import estimate
from pipeline.report.table import print_table

SETTINGS = [
    "battery=0.2 e=0.03 u=30",
    "+scenario=indoor battery=0.15 sensitivity=-12 request_margin=0.2",
    "battery=3 e=0.5 power_limits=enforce offloading=binary charging=max_min",
    "battery=1 e=0.2 interference=own_cell schedule=[both,data,charging]",
    "battery=1 e=0.3 u=700",
    "+scenario=office",
    "battery=0.3 e=0.05 u=40 f_u=[1,2,1.5] c=[800,1000,900] "
    "kappa_u=[1e-30,5e-31,2e-31] xi=[0.2,0.5,0.9]",
]


@pytest.mark.parametrize(("seed", "line"), list(enumerate(SETTINGS)))
def test_energy_is_accounted_for(tmp_path, seed, line):
    common = f"K=3 L=2 N=16 blocks=12 arrival=0.7 u_spread=0.5 realizations=15 seed={seed}"
    r = solve(tmp_path, f"{common} {line}")
    level, capacity = r.battery_level, float(r.battery)
    assert level.min() >= 0 and level.max() <= capacity * (1 + 1e-15)
    before = level.shift(block=1, fill_value=capacity)
    change = r.received.fillna(0) - r.user_energy.fillna(0)
    np.testing.assert_allclose(level - before, change, atol=1e-14 * capacity)
    assert r.dropped.any() and not r.user_energy.where(r.dropped == 1, 0).fillna(0).any()
    weighted = (1 - r.w) * r.user_energy.sum("user", skipna=False) + r.w * r.server_energy
    np.testing.assert_allclose(weighted, r.offloading_energy, rtol=1e-12, atol=1e-18)
    wanted = np.minimum(r.e, capacity - before + r.user_energy.fillna(0)).where(
        r["mode"] != "data", 0
    )
    np.testing.assert_allclose(
        r.requested, wanted.transpose(*r.requested.dims), atol=1e-14 * capacity
    )
    lost = (r.dropped + r.late).sum("user")
    np.testing.assert_allclose((r.completed_share * r.tasks).fillna(0), r.tasks - lost, atol=1e-12)
    assert (
        (r.late.any("user") == (r.status == mec.Status.DEADLINE_MISSED))
        .where(r.status < 4, True)
        .all()
    )


def test_the_user_who_overspends_most_is_dropped_first():
    scenario = mec.Scenario(L=1, K=2, u=70e3)
    network = mec.draw_network(scenario, 0, realizations=1)
    tasks = np.full((1, 1, 2), 70e3)
    spent = devices.user_energy(scenario, tasks, mec.offload(scenario, network))
    for shares, dropped in (
        ([0.5, 2], [True, False]),
        ([0.5, 0.1], [True, True]),
        ([2, 2], [False] * 2),
    ):
        assert (
            mec.offload_on_battery(scenario, network, tasks, spent * shares)[1].ravel().tolist()
            == dropped
        )


def test_one_user_on_a_fixed_channel_sustains_what_it_harvests(tmp_path):
    # A line of sight alone, so |h|^2 = N beta. The task fits locally, and offloading never pays.
    line = (
        "K=1 L=1 N=8 layout=fixed rician_factor=60 channel.gain_db=-12 u=20 w=0.5 P=30 battery=0.2"
    )
    r = solve(tmp_path, f"{line} blocks=1500 realizations=1 store=full")
    assert not r.offloaded.any()
    spent = 0.5e-30 * 1000 * 1.8e9**2 * 20e3
    harvested = 0.5 * 1.0 * 8 * r.gain.item() * 0.02
    assert 0.05 < harvested / spent < 0.9
    sustained = r.completed_share[:, 300:].mean().item()
    assert sustained == pytest.approx(harvested / spent, abs=2 / 1200)


def test_a_margin_serves_those_whom_estimates_leave_just_short(tmp_path):
    r = solve(tmp_path, "-m request_margin=0,0.5 csi=estimated e=1 T_d=40 u=0 realizations=300")
    without, with_margin = r.served_share.mean(["realization", "cell"]).values
    assert 0.4 < without < 0.55 and with_margin > 0.9
    assert (r.received <= r.requested).all()


@pytest.mark.parametrize("harvester", ["linear", "logistic"])
def test_nothing_is_harvested_below_the_sensitivity(harvester):
    keys = {"harvester": harvester, "gain_db": -35, "P": 1.0, "e": 1.0}
    network = mec.draw_network(scenario := mec.Scenario(**keys, sensitivity=6e-5), 0, 200)
    found, plain = (mec.charge(s, network, 0.01) for s in (scenario, mec.Scenario(**keys)))
    heard = found.incident_power(network.h) >= 6e-5
    assert 0.1 < heard.mean() < 0.9
    np.testing.assert_allclose(found.received, plain.received * heard, rtol=1e-9)
    # A request too small to reach the sensitivity gets the least input that works.
    tiny = mec.charge(
        mec.Scenario(harvester=harvester, e=1e-12, sensitivity=6e-5),
        mec.draw_network(mec.Scenario(), 0, 50),
        0.01,
    )
    np.testing.assert_allclose(tiny.received, 1e-12)


def test_tasks_have_their_own_streams(tmp_path):
    line = "-m K=3 N=8 blocks=3 store=full T_d=200 w=0.9"
    r = solve(tmp_path, f"{line} arrival=0.3,0.6,1 u_spread=0,0.5 realizations=600")
    plain = solve(tmp_path / "plain", f"{line} realizations=600")
    assert_same_numbers(r.sel(arrival=1, u_spread=0)[list(plain)], plain)
    assert (r.channel_real == plain.channel_real).all()
    kbit = r.user_energy / (0.5e-30 * 1000 * 1.8e9**2 * 1e6)
    np.testing.assert_allclose(
        (kbit > 0).mean(["realization", "block", "cell", "user"])[:, 0], r.arrival, atol=0.015
    )
    sizes = kbit.sel(arrival=1, u_spread=0.5)
    assert 35 <= sizes.min() < 36 and 104 < sizes.max() <= 105 and abs(sizes.mean() - 70) < 0.5
    late = solve(
        tmp_path / "late",
        f"{line} arrival=0.3,0.6,1 u_spread=0,0.5 realizations=90 first_realization=510",
    )
    xr.testing.assert_equal(late, r.tail(realization=90))


def test_the_table_gives_a_users_energies(tmp_path):
    r = solve(tmp_path, "-m K=2,4 u=20 w=0.9 e=1e-3 realizations=5")
    with open_results(tmp_path / "results.nc") as results:
        print_table(results, summarise(results), Console(file=(screen := io.StringIO())))
    *_, last, _, _ = screen.getvalue().split("Means for a user")[1].strip().splitlines()
    assert last.split()[:4] == ["4", "32.4", "1", "100"] and r.served_share.min() == 1


def test_the_sustained_share_leaves_out_the_first_charge(tmp_path):
    line = "-m charging=optimal,max_min arrival=0.5,1 battery=0.3 e=0.008 u=20 w=0.9 L=1"
    r = solve(tmp_path, f"{line} blocks=200 realizations=4")
    first = first_steady_block(r.battery_level.mean(["realization", "cell", "user"]).values)
    assert (first[:, 0] > first[:, 1]).all() and first.min() >= 10
    with open_results(tmp_path / "results.nc") as results:
        share = estimate(completed_share_from(results, first)).mean
    np.testing.assert_allclose(share, [[0.008 / 0.0324 / a for a in (0.5, 1)]] * 2, rtol=0.06)
    tasks = r.tasks.where(r.block >= first[0, 0]).isel(charging=0, arrival=0)
    pooled = (tasks * r.completed_share.isel(charging=0, arrival=0)).sum() / tasks.sum()
    assert share[0, 0] == pytest.approx(float(pooled), rel=1e-12)
