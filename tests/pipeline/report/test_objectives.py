"""What the archive, the table, the figures and the warnings say under the joint objectives."""

import io
import re

import numpy as np
import pytest
from rich.console import Console
from studies import solve

from mec_core import Scenario, Simulation, Status
from mec_core.program import fast
from pipeline.archive.opening import results_in
from pipeline.archive.variables.declaration import JOINT
from pipeline.report.display import summarise
from pipeline.report.figures import generic
from pipeline.report.figures.recipes import draw_recipe
from pipeline.report.figures.style import journal_style
from pipeline.report.result_warnings import result_warnings
from pipeline.report.screen import screen_tables
from pipeline.report.table import print_table

SENSOR = "+scenario=sensor objective=self_powered u=2 e=1J"
IMPOSSIBLE = "proved impossible"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    found = {}

    def archive(line):
        if line not in found:
            found[line] = solve(tmp_path_factory.mktemp("run"), f"realizations=20 {line}")
        return found[line]

    return archive


def warnings_of(dataset):
    results = results_in(dataset)
    return [each.text for each in result_warnings(results, summarise(results))]


def headings(dataset):
    results = results_in(dataset)
    return [heading for heading, _ in screen_tables(results, summarise(results))["cell"]]


@pytest.mark.parametrize(
    ("objective", "name", "keys", "scale"),
    [
        ("net_energy", "net_energy", {"energy_price": 0.01}, 1e-3),
        ("self_powered", "weighted_energy", {}, 1e-3),
        ("throughput", "weighted_bits", {"priority": (1, 2, 3, 4)}, 1e3),
    ],
)
def test_a_stored_variable_is_the_solvers_objective(run, objective, name, keys, scale):
    line = " ".join(
        f"{key}={np.array(value).tolist()}".replace(" ", "") for key, value in keys.items()
    )
    stored = run(f"objective={objective} {line}")[name].values.ravel() * scale
    outcome = Simulation(Scenario(objective=objective, **keys), realizations=20).step()
    np.testing.assert_allclose(stored, outcome.objective_value.ravel(), rtol=1e-6)


def test_the_two_stages_alone_store_nothing_more(run):
    assert not {"computed", "computed_total", "net_energy", "gap"} & set(run("u=40"))
    assert headings(run("u=40"))[:3] == ["received", "sent", "offloading"]


@pytest.mark.parametrize(
    ("line", "first"),
    [
        ("objective=net_energy energy_price=0.01", ["net energy", "received"]),
        (SENSOR, ["weighted energy", "self-powered", "AP's energy", "received"]),
        ("objective=throughput", ["computed", "received"]),
        ("objective=throughput priority=[1,2,3,4]", ["weighted bits", "computed", "received"]),
    ],
)
def test_the_table_leads_with_the_objective(run, line, first):
    assert headings(run(line))[: len(first)] == first


def test_a_sweep_of_the_objective_compares_like_with_like(run):
    dataset = run("-m objective=sequential,net_energy u=40,70")
    two_stages, joint = dataset.net_energy.transpose("objective", ...)
    assert (joint <= two_stages).all() and headings(dataset)[0] == "net energy"
    assert dataset.gap.sel(objective="sequential").isnull().all()
    assert (dataset.gap.sel(objective="net_energy") < 1e-6).all()
    assert not any("left out" in text for text in warnings_of(dataset))
    results = results_in(dataset)
    with journal_style():
        figure = generic.figures(results, summarise(results))["overview"]
    assert figure.axes[0].get_ylabel().startswith("Net weighted energy")


def test_a_baseline_has_one_regret(run):
    dataset = run("-m objective=net_energy u=40 charging=optimal,isotropic")
    assert (abs(dataset.regret.sel(charging="optimal")) < 1e-6).all()
    assert (dataset.regret.sel(charging="isotropic") > 0.01).all()
    assert [name for name in summarise(results_in(dataset)) if "regret" in name] == ["regret"]


def test_a_baseline_that_equals_the_optimum_has_no_regret(run):
    assert not run("+scenario=sensor objective=throughput u=100 offloading=binary").regret.any()


def test_the_physical_preset_that_is_named_takes_a_joint_objective(run):
    texts = warnings_of(run("objective=net_energy energy_price=0.01"))
    assert any(
        "+scenario=sensor" in text for text in texts if "than their access point sends" in text
    )
    assert not any("access point sends" in text for text in warnings_of(run(SENSOR)))


def test_late_cells_are_said_to_ignore_the_objective(run):
    dataset = run("+scenario=indoor harvester=linear objective=net_energy u=50")
    (text,) = [text for text in warnings_of(dataset) if "unable to meet the deadline" in text]
    assert "an answer that ignores the objective." in text


def test_the_warning_of_lost_charging_time_names_the_joint_objective(run):
    def slow(line):
        return [text for text in warnings_of(run(line)) if "time left for charging" in text]

    assert "objective=net_energy" in slow("T_d=38.8")[0]
    assert "objective=" not in slow("T_d=38.8 harvester=logistic")[0]
    two_stages, joint = run("T_d=38.8"), run("T_d=38.8 objective=net_energy")
    assert joint.T_c.median() > 5 * two_stages.T_c.median()
    assert joint.received_total.median() > 5 * two_stages.received_total.median()
    assert not slow("T_d=38.8 objective=net_energy")


def test_the_power_that_a_warning_names_makes_every_cell_possible(run):
    texts = warnings_of(run(SENSOR))
    (text,) = [text for text in texts if IMPOSSIBLE in text]
    assert not re.search("longer deadline|only charge|have no ", " ".join(texts))
    enough, half = re.findall(r"P=([\d.]+)", text)
    before = (run(SENSOR).status == Status.INFEASIBLE).sum()
    assert (run(f"{SENSOR} P={enough}").self_powered_share == 1).all()
    assert (run(f"{SENSOR} P={float(enough) - 0.6:.1f}").self_powered_share == 0).any()
    after = (run(f"{SENSOR} P={half}").status == Status.INFEASIBLE).sum()
    assert 0.25 * before <= after <= 0.6 * before


@pytest.mark.parametrize(
    ("line", "named", "change"),
    [
        (SENSOR, "more antennas", "N=1024"),
        (f"{SENSOR} N=1024 charging=isotropic", "charging=optimal", "charging=optimal"),
    ],
)
def test_a_remedy_for_impossible_cells_works(run, line, named, change):
    assert any(named in text for text in warnings_of(run(line)) if IMPOSSIBLE in text)
    before, after = (1 - run(x).self_powered_share.mean() for x in (line, f"{line} {change}"))
    assert after <= before / 4


def test_means_say_that_they_leave_out_impossible_cells(run):
    dataset, screen = run(SENSOR), io.StringIO()
    impossible = dataset.status == Status.INFEASIBLE
    for name in "ap_energy", "weighted_energy", "received_total", "T_c":
        assert (dataset[name].isnull() == impossible).all(), name
    results = results_in(dataset)
    print_table(results, summarise(results), Console(file=screen, width=200))
    assert "are impossible" in screen.getvalue()
    assert re.search(rf"\* .* {float(impossible.mean()):.0%}\n", screen.getvalue())


def test_a_margin_covers_the_errors_of_estimates(run):
    line = "+scenario=sensor objective=self_powered csi=estimated"
    assert any("request_margin" in text for text in warnings_of(run(line)))
    assert run(f"{line} request_margin=0.3").in_deficit.sum() <= run(line).in_deficit.sum() / 4
    assert not run(SENSOR).in_deficit.any()


def test_the_experiments_are_drawn_from_their_archives(run):
    frontier = run("-m +experiment=joint_frontier u=40 energy_price=0.001,1")
    sensors = run("-m +experiment=self_powered P=25.9 u=0.1,10")
    with journal_style():
        (panel,) = draw_recipe("joint_frontier", results_in(frontier)).axes
        shares, _ = draw_recipe("self_powered", results_in(sensors)).axes
    joint = frontier.sel(objective="net_energy").mean(["realization", "cell"]).squeeze()
    expected = np.c_[joint.weighted_energy, joint.received_total]
    (line,) = [line for line in panel.lines if line.get_label().startswith("joint")]
    np.testing.assert_allclose(line.get_xydata(), expected)
    share = sensors.self_powered_share.sel(charging="optimal").mean(["realization", "cell"])
    np.testing.assert_allclose(shares.lines[0].get_ydata(), 100 * share.squeeze(), rtol=1e-6)


@pytest.mark.parametrize("setting", ["", "u=40", "+scenario=sensor"])
@pytest.mark.parametrize("objective", JOINT)
def test_a_tighter_tolerance_moves_no_mean(run, objective, setting, tmp_path, monkeypatch):
    line = f"objective={objective} {setting}"
    usual = summarise(results_in(run(line)))
    for name in "TOLERANCE", "RESOLUTION":
        monkeypatch.setattr(fast, name, getattr(fast, name) / 100)
    tight = results_in(solve(tmp_path, f"realizations=20 {line}"))
    quantities = summarise(tight)
    shown = {q.name for columns in screen_tables(tight, quantities).values() for _, q in columns}
    moved = {
        name
        for name in shown
        if not np.allclose(usual[name].estimate.mean, quantities[name].estimate.mean, 1e-3, 0)
    }
    assert not moved
