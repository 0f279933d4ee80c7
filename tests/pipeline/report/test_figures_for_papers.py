"""The options that make a figure fit for a paper, and the table for pgfplots."""

import io
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from doc_pages import follow
from matplotlib.figure import Figure
from scipy import stats
from synthetic_archive import CELL_VARIABLES, save, synthetic

import pipeline
from mec_core.status import Status
from pipeline import plot
from pipeline.archive.opening import results_in
from pipeline.errors import UserError
from pipeline.report import figures
from pipeline.report.display import summarise
from pipeline.report.figures import files, generic, style

CELLS = ["realization", "cell"]


@pytest.fixture
def schemes(tmp_path):
    dataset = synthetic({"offloading": ["partial", "binary"], "K": [2, 4]}, realizations=30)
    save(dataset, tmp_path)  # which gives it units
    return dataset


def curves(panel):
    return {line.get_label(): line.get_ydata() for line in panel.lines}


def legend(figure):
    return [text.get_text() for text in (figure.legends or [figure.axes[0].get_legend()])[0].texts]


def gids(panel):
    return {artist.get_gid() for artist in panel.get_children()} - {None}


def test_drawing_into_axes_changes_nothing_else(schemes, capsys):
    figure, settings = Figure(figsize=(5, 4)), dict(matplotlib.rcParams)
    mine, other = figure.subplots(1, 2)
    mine.set_title("Mine")
    assert pipeline.draw(schemes, y="T_1", unit="us", ax=mine) is figure
    assert dict(matplotlib.rcParams) == settings and tuple(figure.get_size_inches()) == (5, 4)
    assert not (other.has_data() or figure.legends or figure.texts) and mine.get_title() == "Mine"
    assert "95% intervals" in capsys.readouterr().out
    schemes["T_2"][:] = schemes["T_2"] / 10
    pipeline.draw(schemes, y="T_2", offloading="binary", ax=mine)
    expected = 1000 * schemes["T_2"].sel(offloading="binary").mean(CELLS)
    np.testing.assert_allclose(mine.lines[-1].get_ydata(), expected)  # in the first call's unit
    assert mine.get_ylim()[1] > max(mine.lines[0].get_ydata())
    with pytest.raises(UserError, match="needs 2"):
        pipeline.draw(schemes, y=["T_1", "transmitted"], ax=other)


def test_each_unit_has_a_panel_and_converts(schemes):
    schemes["power"] = schemes["T_1"].copy().assign_attrs(units="W", long_name="power")
    figure = pipeline.draw(schemes, y=["transmitted", "power"], unit=["dBm", "uJ"], width=2)
    means = schemes.sel(offloading="binary").mean(CELLS)
    energy, power = (curves(panel)["binary offloading"] for panel in figure.axes)
    np.testing.assert_allclose(energy, 1000 * means["transmitted"])
    np.testing.assert_allclose(power, 10 * np.log10(1000 * means["power"]))
    assert [panel.get_ylabel() for panel in figure.axes] == ["Transmitted (µJ)", "Power (dBm)"]
    assert figure.get_figwidth() == 7.16


def test_labels_name_values_keys_and_quantities_and_stay_text(schemes):
    labels = {"binary": r"$5 or $6, $\nonsense^$, $\theta$", "K": "Users", "T_1": "Upload"}
    figure = pipeline.draw(schemes, y="T_1", labels=labels)
    figure.savefig(io.BytesIO(), format="svg")
    assert legend(figure)[1] == r"\$5 or \$6, \$\nonsense^\$, $\theta$"
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("Users", "Upload (ms)")
    assert legend(pipeline.draw(schemes, y="T_1", hue="K", labels=labels))[0] == "Users = 2"


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"solver": "fast"}, "optimal partial offloading"),
        ({"solver": "paper"}, "partial offloading"),
        ({"energy_slack": 0.01}, "partial offloading"),
        ({"interference": "network"}, "partial offloading"),
    ],
)
def test_only_the_optimum_is_called_optimal(schemes, keys, name):
    assert legend(pipeline.draw(schemes.assign_coords(keys), y="T_1"))[0] == name


def test_a_clean_figure_prints_what_its_marks_would_say(schemes, capsys):
    schemes["T_1"][0, 1, 0] = 1000
    for name in CELL_VARIABLES:
        schemes[name][1, 0, :3] = np.nan
    schemes["status"][1, 0, :3] = Status.NOT_CONVERGED
    assert gids(pipeline.draw(schemes, y="T_1").axes[0]) == {"?", "!", "left out"}
    assert not capsys.readouterr().out
    figure = pipeline.draw(schemes, y="T_1", marks=False)
    assert not ({"?", "!"} & gids(figure.axes[0]) or figure.axes[0].texts or figure.get_supxlabel())
    printed = capsys.readouterr().out
    assert "doubtful at 1 of 4 points (optimal partial offloading, K = 4)" in printed
    assert "leaves out up to 10% of cells, at 1 of 4 points (binary offloading, K = 2)" in printed


@pytest.mark.parametrize("shares", [[0.6, 0.99, 0.999, 1], [0.989, 0.99, 0.999, 0.995]])
def test_99_percent_is_far_from_99_9(shares):
    dataset = synthetic({"K": [1, 2, 3, 4]}, realizations=2000)
    dataset["efficiency"][:] = np.array(shares)[:, None, None]
    (panel,) = pipeline.draw(dataset, y="efficiency").axes
    heights = (panel.transData - panel.transAxes).transform([(1, 99), (1, 99.9)])[:, 1]
    assert 0 < heights[0] < heights[1] - 0.2 < 0.8


def test_a_baseline_gives_paired_differences_and_both_shares_of_failures(schemes):
    schemes["status"][1, 0, :3] = Status.DEADLINE_MISSED
    ours, theirs = schemes["T_1"].mean("cell")
    figure = pipeline.draw(schemes, y="T_1", baseline="binary")
    ratio = ours.mean("realization") / theirs.mean("realization")
    np.testing.assert_allclose(curves(figure.axes[0])["optimal partial offloading"], ratio)
    small_print = figure.get_supxlabel().replace("\n", " ")
    assert "partial offloading, 0%; binary offloading (the baseline), 0% to 10%" in small_print
    both = curves(pipeline.draw(schemes, y=["T_2", "T_1"], baseline="binary", unit="%").axes[0])
    np.testing.assert_allclose(both["optimal partial offloading, T 1"], 100 * ratio)
    options = {"baseline": {"offloading": "binary"}, "compare": "difference", "marks": False}
    (panel,) = pipeline.draw(schemes, y="T_1", unit="ms", **options).axes
    ends = np.array(panel.collections[0].get_segments())[..., 1].T
    np.testing.assert_allclose(ends, stats.ttest_rel(ours, theirs, axis=1).confidence_interval())


def test_the_table_for_pgfplots_has_plain_columns_for_each_curve(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "render", lambda _: (b"png", b"pdf"))
    dataset = synthetic({"charging": ["f(a=1, b=%)", "f(a=1; b=#)"], "K": [4, 2]})
    dataset["T_1"][1, 0] = np.nan
    plot.main([str(save(dataset, tmp_path)), "y=T_1,efficiency"])
    (path,) = tmp_path.glob("figures/*.dat")
    assert re.fullmatch(r"(#[^%#\\{}\n]*\n)+[\w.,+\n-]+", path.read_text(), re.ASCII)
    table = pd.read_csv(path, comment="#", index_col="K")
    means = dataset["T_1"][1, 1].mean("cell")
    half_width = stats.t.ppf(0.975, 5) * stats.sem(means)
    second = table.filter(regex=r"T_1_f_a_1_b_2")
    np.testing.assert_allclose(second.loc[2], [means.mean(), half_width, half_width])
    assert second.loc[4].isna().all() and table.shape == (2, 12)
    assert len(pd.read_csv(path.with_suffix(".csv"))) == 8


def test_a_run_with_batteries_has_few_panels_and_shows_a_metric(tmp_path):
    keys = {"scenario": "indoor", "battery": 0.2, "blocks": 20, "executor": "serial"}
    dataset = pipeline.sweep(realizations=3, out=tmp_path, **keys)
    dataset["mine"] = dataset["T_1"].copy().assign_attrs(long_name="mine")
    results = results_in(dataset)
    with style.journal_style():
        panels = generic.figures(results, summarise(results))["overview"].axes
    starts = [panel.get_ylabel().split()[0] for panel in panels]
    assert starts[:3] == ["Battery", "Tasks", "Energy"] and "Mine" in starts and len(starts) <= 6


def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw", lambda *_: ([], []))
    monkeypatch.setattr(files, "render", lambda _: (b"png", b"pdf"))
    page = follow("figures.md", tmp_path)
    latex = (tmp_path / "paper/figure.tex").read_text()
    table = pd.read_csv(tmp_path / "paper" / re.search(r"\{(\S+\.dat)", latex)[1], comment="#")
    for name in re.findall(r"\\curve\{(\w+)", latex):
        assert table[["T_d", name, f"{name}_minus", f"{name}_plus"]].notna().all(axis=None)
    swept = page.names["swept"]
    (panel,) = pipeline.draw(swept, y="T_c").axes
    level = float(swept["T_c"].sel(offloading="binary").mean())
    assert panel.lines[0].get_xydata() == pytest.approx(np.array([[0, level], [1, level]]))
    assert not panel.lines[0].get_marker() and len(panel.patches) == 1
