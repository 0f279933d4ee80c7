import json
import tracemalloc
from importlib import import_module

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text
from synthetic_archive import save, synthetic

from mec_core.status import Status
from pipeline.archive import samples
from pipeline.archive.opening import open_results
from pipeline.report import figures
from pipeline.report.convergence import gaps
from pipeline.report.display import summarise
from pipeline.report.figures import files, style
from pipeline.report.statistics import estimate


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """The figures by name and the notes. Rendering is slow, so tests ask for it themselves."""
    monkeypatch.setattr(files, "replace_figures", lambda made, _: made)

    def draw(dataset):
        with open_results(save(dataset, tmp_path)) as results:
            return figures.draw(results, summarise(results), tmp_path)

    return draw


def curves(panel):
    return {line.get_label(): line.get_xydata() for line in panel.lines}


def test_schemes_are_curves_of_one_figure(drawn):
    dataset = synthetic({"charging": ["optimal", "equal_k", "isotropic"], "K": [2, 4, 8]})
    made, _ = drawn(dataset)
    assert list(made) == ["overview"]
    found = curves(made["overview"].axes[0])
    means = dataset["received_total"].mean(["realization", "cell"])
    names = {"optimal": "optimal beams", "equal_k": "$K$ equal beams", "isotropic": "isotropic"}
    for scheme, name in names.items():
        expected = np.c_[[2, 4, 8], means.sel(charging=scheme)]
        np.testing.assert_allclose(found[name], expected)
    assert made["overview"].axes[0].get_xscale() == "log"


def test_a_single_run_shows_distributions(drawn):
    dataset = synthetic()
    x, y = drawn(dataset)[0]["distributions"].axes[0].lines[0].get_data()
    received = dataset["received_total"].values
    np.testing.assert_allclose(y[1:], [100 * np.mean(received <= level) for level in x[1:]])


def test_a_large_grid_has_a_figure_for_each_key_and_says_what_it_holds_still(drawn):
    dataset = synthetic({"u": range(10), "T_d": range(1, 11), "K": range(1, 6)}, realizations=2)
    made, _ = drawn(dataset)
    assert set(made) == {"against_u", "against_T_d", "against_K"}
    assert "Only 8 of the 10 values of $T_d$. At $K$ = 3." in made["against_u"].get_supxlabel()
    means = dataset["received_total"].sel(T_d=5, K=3).mean(["realization", "cell"])
    np.testing.assert_allclose(curves(made["against_u"].axes[0])["$T_d$ = 5 ms"][:, 1], means)


def test_microjoules_and_missed_deadlines_are_shown(drawn):
    dataset = synthetic({"K": [2, 4]}, realizations=2)
    dataset["received_total"][:] = [[[0.004]], [[0.005]]]
    dataset["status"][1, 0, 0] = Status.DEADLINE_MISSED
    panels = drawn(dataset)[0]["overview"].axes
    assert panels[0].get_ylabel().endswith("(µJ)")
    assert panels[0].lines[0].get_ydata() == pytest.approx([4, 5])
    assert "miss the deadline" in panels[-1].get_ylabel()
    assert panels[-1].lines[0].get_ydata() == pytest.approx([0, 25])


def test_a_title_stays_text_and_clear_of_the_panels(drawn):
    title = r"=A1 costs $5_a, 10% of $\nonsense^"
    figure = drawn(synthetic({"K": [2, 4], "u": [1, 2]}, title=title))[0]["overview"]
    with style.journal_style():
        figure.draw_without_rendering()  # raises if the title is read as mathematics
    assert title.replace("$", r"\$") in [text.get_text() for text in figure.findobj(Text)]
    assert figure.legends[0].get_window_extent().y0 > figure.axes[0].get_window_extent().y1


def test_four_keys_get_x_colour_dashes_and_panels(drawn):
    sweep = {"T_d": [20, 30, 40], "K": [4, 10], "charging": ["optimal", "mine"], "N": [32, 100]}
    dataset = synthetic(sweep)
    left, right = drawn(dataset)[0]["overview"].axes[:2]
    assert (left.get_title(), right.get_title()) == ("$N$ = 32", "$N$ = 100")
    assert len({line.get_color() for line in right.lines}) == 2
    assert len({(line.get_color(), line.get_linestyle()) for line in right.lines}) == 4
    means = (
        dataset["received_total"].sel(K=10, charging="mine", N=100).mean(["realization", "cell"])
    )
    np.testing.assert_allclose(curves(right)["mine, $K$ = 10"], np.c_[sweep["T_d"], means])


def test_blocks_accumulate_and_a_constant_goes_to_the_caption(drawn):
    given = {"presets": {"scenario": ["indoor"]}, "given": ["K"], "K": 3, "N": 7, "sweep": {}}
    dataset = synthetic(blocks=4, configuration=json.dumps(given))
    dataset["T_c"][:] = 7
    dataset["regret"] = dataset["efficiency"] / 2
    figure = drawn(dataset)[0]["overview"]
    totals = dataset["received_total"].cumsum("block").mean(["realization", "cell"])
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), totals)
    labels = [panel.get_ylabel() for panel in figure.axes]
    assert "Regret (%)" in labels
    assert "T c (ms)" not in labels
    caption = figure.get_supxlabel().replace("\n", " ")
    assert "Scenario indoor, with K = 3." in caption
    assert "The same throughout: T c, 7 ms." in caption


def experiment(figure, sweep, **fixed):
    return synthetic(sweep, figure=figure).assign_coords(fixed)


def test_a_recipe_takes_a_key_that_is_no_longer_swept(drawn):
    dataset = experiment("network_size", {"K": [1, 3], "T_d": [20, 40]}, u=5, energy_slack=0, L=2)
    made, notes = drawn(dataset)
    (panel,) = made["network_size"].axes
    totals = dataset["received_total"].sel(T_d=40).sum("cell").mean("realization")
    np.testing.assert_allclose(curves(panel)["$u$ = 5 kbit, $T_d$ = 40 ms"], np.c_[[2, 6], totals])
    assert not notes


@pytest.mark.parametrize(
    ("sweep", "fixed", "needs"),
    [
        ({"K": [1, 2], "N": [8, 16]}, {"u": 5}, "a single value of N"),
        ({"u": [1, 2]}, {"K": 4}, "a sweep of K"),
        ({"K": [1, 2], "u": range(9)}, {}, "fewer values of u"),
    ],
)
def test_a_study_that_a_recipe_cannot_draw_gets_the_general_figures(drawn, sweep, fixed, needs):
    made, notes = drawn(experiment("network_size", sweep, T_d=20, energy_slack=0, L=2, **fixed))
    assert list(made) == ["overview"]
    assert needs in notes[0]


def test_a_released_recipe_still_takes_a_view_over_its_keys(tmp_path):
    dataset = experiment("network_size", {"K": [1, 2, 3], "u": [0, 5]}, T_d=20, energy_slack=0, L=2)
    recipe = import_module("pipeline.report.figures.recipes.demand").network_size
    with open_results(save(dataset, tmp_path)) as results:
        (panel,) = recipe(results.over(["u", "T_d", "energy_slack", "K"])).axes
    totals = dataset["received_total"].sel(u=5).sum("cell").mean("realization")
    np.testing.assert_allclose(curves(panel)["$u$ = 5 kbit"][:, 1], totals)


def test_fairness_counts_users_by_their_own_share(drawn):
    dataset = experiment("fairness", {"charging": ["optimal", "max_min"]})
    ones = xr.ones_like(dataset["received_total"])
    dataset["requested"] = ones * xr.DataArray([1, 10, 100, 0], dims="user")
    dataset["received"] = dataset["requested"].clip(max=1)
    x, y = curves(drawn(dataset)[0]["fairness"].axes[0])["optimal beams"].T
    assert np.interp([0.5, 5, 50, 100], x, y) == pytest.approx([0, 100 / 3, 200 / 3, 100])


def test_tradeoff_plots_one_mean_against_another_and_against_its_rise(drawn):
    dataset = experiment("tradeoff", {"u": [40, 70], "T_c_min": [4, 0, 8]})
    left, right = drawn(dataset)[0]["tradeoff"].axes
    there, cells = dataset.sel(u=70).sortby("T_c_min"), ["realization", "cell"]
    energy, received = there["offloading_energy"], there["received_total"].mean(cells)
    rise = 100 * (energy / energy.sel(T_c_min=0) - 1)
    for panel, x in (left, energy), (right, rise):
        np.testing.assert_allclose(curves(panel)["$u$ = 70 kbit"], np.c_[x.mean(cells), received])


def test_redrawing_removes_stale_figures_and_spares_the_users(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "render", lambda _: (b"png", b"pdf"))
    files.replace_figures({"old": None, "edited": None}, tmp_path)
    (tmp_path / "edited.png").write_bytes(b"retouched")
    (tmp_path / "mine.png").write_bytes(b"png")
    files.replace_figures({"new": None}, tmp_path)
    names = {path.name for path in tmp_path.glob("[!.]*")}
    assert names == {"edited.png", "mine.png", "new.png", "new.pdf"}


def test_memory_does_not_grow_with_realizations(tmp_path, monkeypatch):
    # Both limits on memory are cut to a sixteenth, so that a small archive exceeds them.
    monkeypatch.setattr(samples, "CHUNK", 1 << 15)
    monkeypatch.setattr("pipeline.report.statistics._CACHED_SUMS", 1 << 17)
    monkeypatch.setattr(files, "replace_figures", lambda *_: [])
    with open_results(save(synthetic(realizations=20_000), tmp_path)) as results:
        figures.draw(results, summarise(results), tmp_path)  # This fills matplotlib's caches.
    peaks = []
    for realizations in 20_000, 200_000:
        with open_results(save(synthetic(realizations=realizations), tmp_path)) as results:
            tracemalloc.start()
            figures.draw(results, summarise(results), tmp_path)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_trace_keeps_its_best_gap_and_a_stopped_cell_its_last(tmp_path):
    dataset = synthetic(realizations=1).assign_coords(step=[1, 2, 3])
    dataset["charging_gap"] = ("realization", "cell"), [[0.1, 0.2]]
    traces = [[[0.4, 0.9, 0.1], [0.2, np.nan, np.nan]]]
    dataset["charging_trace"] = ("realization", "cell", "step"), traces
    with open_results(save(dataset, tmp_path)) as results:
        assert estimate(gaps(results, "charging")).mean == pytest.approx([0.3, 0.3, 0.15])
