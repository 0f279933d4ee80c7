"""The packaged experiments, from their files to their figures, on a few networks."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rich.console import Console

from mec_core.status import Status
from pipeline import execution
from pipeline.archive.opening import open_results
from pipeline.campaign import run as campaign
from pipeline.errors import UserError
from pipeline.paper import __main__ as paper
from pipeline.paper.claims import CLAIMS
from pipeline.report.figures import style
from pipeline.report.figures.recipes import draw_recipe
from pipeline.report.summary import report
from pipeline.settings.files.presets import find_files
from pipeline.settings.recipes import RECIPES
from pipeline.settings.study import read_study

pytestmark = pytest.mark.reads_pdf

DOCS = Path(__file__).parents[3] / "docs"
SMALL = ["executor=serial", "realizations=2"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    paper.main([*SMALL, f"out={out}"])
    return out


def test_each_experiment_has_its_own_recipe_and_a_place_in_the_docs():
    pages = "paper.md", "devices.md", "joint.md", "bound.md"
    page = "".join((DOCS / name).read_text(encoding="utf-8") for name in pages)
    assert set(find_files(None)["experiment"]) == {*RECIPES, *paper.RETRIALS}
    for name in RECIPES:
        assert read_study([f"+experiment={name}"]).run.figure == name
        assert f"python -m pipeline +experiment={name}" in page
        assert (DOCS / "figures" / f"{name}.png").is_file()
    for number, claim in enumerate(CLAIMS, 1):
        assert f"| {number} | {claim.statement} |" in page


def test_all_ten_figures_are_drawn(folder):
    assert len(paper.EXPERIMENTS) == 10
    for name in paper.EXPERIMENTS:
        pdf = (folder / name / "figures" / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf  # IEEE refuses such fonts
        assert (folder / name / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def drawn(folder, name):
    """The figure's panels, row by row, and the archive as plain xarray."""
    with open_results(folder / "results.nc") as results, style.journal_style():
        panels = draw_recipe(name, results).axes
    return panels, xr.load_dataset(folder / "results.nc")


def mean(values):
    """The mean over realizations of each one's mean, as docs/statistics.md defines it."""
    return values.mean({"cell", "user"} & set(values.dims)).mean("realization")


def assert_curves(panel, expected, x, *keys, x_factor=1):
    """The panel has one curve for each combination of `keys`, in their order, and no other."""
    labels = [each.get_ylabel() for each in panel.get_shared_y_axes().get_siblings(panel)]
    unit = re.search(r"\((.?J)\)", "".join(labels))
    factor = {"J": 1e-3, "mJ": 1, "µJ": 1e3, "nJ": 1e6}[unit[1]] if unit else 1
    rows = expected.transpose(*keys, x).values.reshape(-1, expected.sizes[x]) * factor
    if panel.get_yscale() == "log":
        rows = np.where(rows > 0, rows, np.nan)
    # Guide lines and arrows are not curves, and have no label.
    curves = [line for line in panel.lines if not line.get_label().startswith("_") or not keys]
    for line, row in zip(curves if keys else curves[:1], rows, strict=True):
        np.testing.assert_allclose(line.get_xdata(), expected[x] * x_factor)
        np.testing.assert_allclose(line.get_ydata(), row, rtol=1e-9)


def test_the_map_shows_the_archives_positions(folder):
    (panel,), r = drawn(folder / "layout", "layout")
    found = {line.get_label(): line.get_xydata() for line in panel.lines}
    for label, name in ("user", "user"), ("access point", "ap"):
        expected = np.c_[r[f"{name}_x"].values.ravel(), r[f"{name}_y"].values.ravel()]
        np.testing.assert_array_equal(found[label], expected)


def test_charging_schemes_plots_the_networks_totals(folder):
    panels, r = drawn(folder / "charging_schemes", "charging_schemes")
    totals = [r[name].sum("cell").mean("realization") for name in ("received_total", "transmitted")]
    shown = [*totals, 100 * mean(r.efficiency)]
    expected = [each.sel(energy_slack=slack) for slack in (0, 0.01) for each in shown]
    for panel, values in zip(panels, expected, strict=True):
        assert_curves(panel, values, "K", "charging", x_factor=4)


def test_beams_plots_the_shares_of_cells_and_the_means(folder):
    (left, right), r = drawn(folder / "beams", "beams")
    for bars, slack in zip(left.containers, (0, 0.01), strict=True):
        beams = r.beams.sel(charging="optimal", K=10, energy_slack=slack)
        found = {round(bar.get_center()[0]): bar.get_height() for bar in bars}
        assert found == pytest.approx(
            {n: 100 * float((beams == n).mean()) for n in np.unique(beams)}
        )
    assert_curves(right, mean(r.beams), "K", "charging", "energy_slack")


def test_profile_plots_each_block_and_the_running_sum(folder):
    (top, bottom), r = drawn(folder / "profile", "profile")
    assert_curves(top, mean(r.received_total).cumsum("block"), "block", "energy_slack")
    assert_curves(bottom, mean(r.received_total), "block", "energy_slack")


def test_convergence_plots_the_best_gaps_and_the_time_of_an_iteration(folder):
    panels, r = drawn(folder / "convergence", "convergence")
    gaps, times = [], []
    for stage in "offloading", "charging":
        trace = r[f"{stage}_trace"].fillna(r[f"{stage}_gap"])
        best = trace.copy(data=np.minimum.accumulate(trace.values, trace.get_axis_num("step")))
        iterations = mean(r[f"{stage}_iterations"])
        gaps.append(mean(best).where(iterations > 0).sel(K=4))
        times.append(mean(r[f"{stage}_time"]) / iterations.where(iterations > 0))
    for u, left, right in zip((10, 70), panels[::2], panels[1::2], strict=True):
        assert_curves(left, xr.concat(gaps, "stage").sel(u=u), "step", "solver", "stage")
        assert_curves(right, xr.concat(times, "stage").sel(u=u), "K", "solver", "stage")
        assert not right.texts  # Where no cell iterates, none is left out either.


def test_partial_vs_binary_plots_the_means(folder):
    panels, r = drawn(folder / "partial_vs_binary", "partial_vs_binary")
    for panel, name in zip(panels, ["offloading_energy", "T_c", "received_total"], strict=True):
        assert_curves(panel, mean(r[name]), "u", "offloading", "energy_slack")


def test_latency_plots_a_cell_with_tasks_and_a_user_without(folder):
    (top, bottom), r = drawn(folder / "latency", "latency")
    assert_curves(top, mean(r.received_total).sel(u=50), "T_d", "offloading", "energy_slack")
    assert_curves(bottom, mean(r.received).sel(u=0, offloading="partial", energy_slack=0), "T_d")
    assert bottom.lines[-1].get_ydata() == pytest.approx([500, 500])


def test_energy_request_and_network_size_plot_a_user_and_the_network(folder):
    panels, r = drawn(folder / "energy_request", "energy_request")
    for panel, slack in zip(panels, (0, 0.01), strict=True):
        assert_curves(panel, mean(r.received).sel(energy_slack=slack), "e", "u", "T_d")
    panels, r = drawn(folder / "network_size", "network_size")
    totals = r.received_total.sum("cell").mean("realization")
    for panel, slack in zip(panels, (0, 0.01), strict=True):
        assert_curves(panel, totals.sel(energy_slack=slack), "K", "u", "T_d", x_factor=4)


def test_power_control_plots_totals_and_shares(folder):
    panels, r = drawn(folder / "power_control", "power_control")
    expected = [
        4 * mean(r.offloading_energy),
        100 * mean(r.latency) / 20,
        100 * mean(r.offloaded_share),
        4 * mean(r.received_total),
        100 * mean(r.status.isin([Status.DEADLINE_MISSED, Status.INFEASIBLE])),
        100 * mean(r.status == Status.OVER_POWER),
    ]
    for panel, values in zip(panels, expected, strict=True):
        assert_curves(panel, values, "K", "offloading", "energy_slack", x_factor=4)


def test_every_claim_is_tested_with_the_archives_numbers(folder):
    text = (folder / "claims.md").read_text(encoding="utf-8")
    assert "Not tested" not in text
    assert text.count("### both under the power limits, with interference=network") == 3
    assert len(re.findall(r"^## ", text, re.MULTILINE)) == len(CLAIMS)
    with xr.open_dataset(folder / "partial_vs_binary/results.nc") as results:
        T_c = float(results["T_c"].sel(offloading="binary", u=70, energy_slack=0).mean())
    assert re.search(rf"u = 70 kbit \| partial: .* \| binary: {T_c:.4g} ms .* does not hold", text)


def test_the_column_for_circuits_comes_from_runs_with_circuits(folder):
    text = (folder / "claims.md").read_text(encoding="utf-8")
    assert "| Under other conditions | With circuits of 100 mW |" in text
    assert text.count("| not run |") == 2  # the claims about Algorithm 1
    with xr.open_dataset(folder / "circuits/partial_vs_binary/results.nc") as results:
        assert (results.p_send, results.p_receive, results.energy_slack) == (100, 100, 0)
        T_c = float(results["T_c"].sel(offloading="binary", u=70).mean())
    section = text.split("\n## 9.")[1].split("\n## 10.")[0].split("### with circuits")[1]
    found = re.search(r"u = 70 kbit \| partial: .* \| binary: ([\d.]+)", section)
    assert float(found[1]) == pytest.approx(T_c, abs=0.5 * 10 ** -len(found[1].partition(".")[2]))


def test_the_same_folder_resumes_with_one_executor(folder, monkeypatch, capsys):
    monkeypatch.setattr("pipeline.report.figures.draw", lambda *_: ([], []))
    opened, open_executor = [], execution.open_executor
    monkeypatch.setattr(
        execution, "open_executor", lambda *a: opened.append(a) or open_executor(*a)
    )
    claims = (folder / "claims.md").read_bytes()
    (folder / "claims.md").unlink()
    (folder / "latency/results.nc").unlink()
    paper.main([*SMALL, f"out={folder}"])
    assert capsys.readouterr().out.count("are already solved") == 10 + len(paper.CIRCUIT_RUNS)
    assert (folder / "claims.md").read_bytes() == claims
    assert len(opened) == 1


def test_an_interruption_gives_the_command_that_goes_on(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(campaign, "solve_study", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        paper.main([f"out={tmp_path}/a b", *SMALL])
    command = f"python -m pipeline.paper executor=serial realizations=2 'out={tmp_path}/a b'"
    assert str(caught.value).endswith(command)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("+experiment=beams", "runs all"),
        ("Td=20", "Did you mean T_d"),
        ("T_c_min=10", "in the experiment latency"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_solved(tmp_path, argument, message):
    with pytest.raises(UserError, match=message):
        paper.main([*SMALL, argument, f"out={tmp_path / 'out'}"])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["tradeoff", "fairness", "reliability", "coordination", "sustain"])
def test_the_further_experiments_draw_a_physical_scenario_too(tmp_path, name):
    few = ["blocks=6"] * (name == "sustain")
    study = read_study([f"+experiment={name}", "+scenario=indoor", *SMALL, *few, f"out={tmp_path}"])
    console = Console(file=io.StringIO())
    with execution.open_executor("serial") as executor:
        report(campaign.solve_study(study, executor, console), console)
    assert (tmp_path / "figures" / f"{name}.png").is_file()
