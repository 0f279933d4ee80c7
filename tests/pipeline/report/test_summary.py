import csv
import io

import numpy as np
import pytest
from rich.console import Console
from synthetic_archive import save, synthetic

from mec_core.status import Status
from pipeline import plot
from pipeline.archive.opening import results_in
from pipeline.errors import UserError
from pipeline.report import figures
from pipeline.report.display import interval, summarise
from pipeline.report.summary import report

pytestmark = pytest.mark.reads_pdf


@pytest.fixture
def summarised(tmp_path, monkeypatch):
    """The printed text and the CSV's rows. Drawing is slow, and has tests of its own."""
    monkeypatch.setattr(figures, "draw", lambda *_: ([], []))

    def run(dataset):
        screen = io.StringIO()
        report(save(dataset, tmp_path), Console(file=screen))
        with (tmp_path / "summary.csv").open(encoding="utf-8", newline="") as file:
            return screen.getvalue(), list(csv.DictReader(file))

    return run


def test_each_row_holds_the_means_of_its_own_grid_point(summarised):
    dataset = synthetic({"T_d": [20, 40], "K": [4, 10, 6]})
    text, rows = summarised(dataset)
    assert len(rows) == 6
    for row in rows:
        point = dataset.sel(T_d=int(row["T_d (ms)"]), K=int(row["K"]))
        mean = float(row["received_total (mJ)"])
        assert mean == pytest.approx(float(point["received_total"].mean()))
        assert interval(mean, float(row["received_total_ci95 (mJ)"])) in text
    assert "warning" not in text


def test_warnings_count_real_cells_and_not_padding(summarised):
    dataset = synthetic({"L": [1, 2]}, realizations=4)
    for name in dataset.data_vars:
        dataset[name][0, :, 1] = -1 if name == "status" else np.nan
    dataset["status"][1, :, 0] = [Status.OVER_POWER] * 3 + [Status.INFEASIBLE]
    dataset["status"][1, 0, 1] = Status.DEADLINE_MISSED
    dataset["offloading_energy"][1, 3, 0] = np.nan
    dataset["received_total"][1, :3] = 5
    text, rows = summarised(dataset)
    assert "25% of cells (3 of 12) transmit over the power limits" in text
    assert "50% of cells (6 of 12) receive more energy" in text
    assert "(1 of 12) have no offloading_energy, and are left out" in text
    assert text.count("warning:") == 5
    assert [row["offloading_energy_left_out"] for row in rows] == ["0", "1"]
    assert [float(row["missed_deadline"]) for row in rows] == [0, 0.25]


def test_a_long_grid_is_cut_short_on_screen_only(summarised):
    text, rows = summarised(synthetic({"K": range(20), "u": range(25)}, realizations=2))
    assert len(rows) == 500
    assert "476 more rows" in text
    assert text.count("\n") < 48  # two screens, with the legend


def test_blocks_have_a_row_each_with_their_mode(summarised):
    _, rows = summarised(synthetic(blocks=2).assign_coords(mode=("block", ["both", "data"])))
    assert [(row["block"], row["mode"]) for row in rows] == [("0", "both"), ("1", "data")]


def test_microjoules_are_shown_as_microjoules(summarised):
    dataset = synthetic()
    dataset["received_total"][:] = 0.0123
    text, _ = summarised(dataset)
    assert "(µJ)" in text
    assert " 12.3 " in text


def test_text_stays_text(summarised):
    names = ["=1+1", '[red]a,"b"', "é\x1b[2J"]
    text, rows = summarised(synthetic({"channel.path": names}, title="[/bold] :smile:"))
    assert [row["channel.path"] for row in rows] == ["'=1+1", *names[1:]]
    assert "[/bold] :smile:" in text
    assert names[1] in text
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("mean", "half_width", "text"),
    [
        (481.234, 3.21, "481.2 ± 3.2"),
        (1902.4, 123, "1902 ± 123"),
        (1.171875, 1e-12, "1.172"),
        (2.5e9, 1.1e8, "2.50e+09 ± 1.1e+08"),
        (0.1942, 3e-6, "0.1942"),
        (0, 0, "0"),
        (np.nan, np.nan, "n/a"),
    ],
)
def test_digits_follow_the_interval(mean, half_width, text):
    assert interval(mean, half_width) == text


def test_plot_takes_a_folder_and_can_write_elsewhere(tmp_path):
    save(synthetic({"K": [2, 4]}), tmp_path / "run")
    plot.main([str(tmp_path / "run"), f"out={tmp_path / 'again'}"])
    assert (tmp_path / "again/figures/overview.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "again/figures/overview.pdf").read_bytes().startswith(b"%PDF")
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["results.nc"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_text("K,energy"), "not a NetCDF file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cut short"),
        (lambda path: save(synthetic().drop_attrs(), path.parent), "not an archive"),
        (lambda path: save(synthetic(format_version=99), path.parent), "format version 99"),
        (lambda path: (path.parent / "summary.csv").mkdir(), "Cannot write"),
    ],
)
def test_plot_says_what_is_wrong(tmp_path, spoil, message):
    archive = save(synthetic(), tmp_path)
    spoil(archive)
    with pytest.raises(UserError, match=message):
        plot.main([str(archive)])


def test_added_variables_are_tabled_after_the_declared_ones(summarised):
    dataset = synthetic({"T_d": [20, 40]})
    net = dataset.received_total - dataset.offloading_energy
    each = net.expand_dims(user=[0, 1], axis=-1) * [0.5, 1.0]
    text, rows = summarised(dataset.assign(net=net, each=each))
    expected = net.mean(["realization", "cell"]).values
    assert [float(row["net"]) for row in rows] == pytest.approx(expected)
    assert [float(row["each"]) for row in rows] == pytest.approx(0.75 * expected)
    assert "net_left_out" in rows[0] and "each_left_out" not in rows[0]
    assert list(rows[0]).index("net") > list(rows[0]).index("share_not_converged")
    of_cells, of_users = (part.splitlines()[1] for part in text.split("Means for a ")[1:])
    assert (of_cells.split()[-1], of_users.split()[-1]) == ("net", "each")


@pytest.mark.parametrize(
    ("names", "headings"), [(["T_1", "T_c"], ["T_c"]), (["T_1", "latency"], ["T_1", "latency"])]
)
def test_a_subset_of_the_variables_is_tabled(summarised, names, headings):
    dataset = synthetic({"T_d": [20, 40]})[names]
    text, rows = summarised(dataset)
    assert text.splitlines()[1].split() == ["T_d", *headings]
    expected = dataset.T_1.mean(["realization", "cell"]).values
    assert [float(row["T_1 (ms)"]) for row in rows] == pytest.approx(expected)
    assert "share_optimal" not in rows[0] and "warning" not in text


def test_the_readers_warnings_are_printed(summarised):
    dataset = synthetic(realizations=5)
    text, _ = summarised(dataset.isel(realization=[*range(5), *range(5)]))
    assert "warning: Some realizations are repeated" in text


def test_a_comparison_is_tabled_as_a_share_whatever_unit_it_inherited():
    dataset = synthetic()
    high = (dataset.received_total > 0.75).assign_attrs(units="mJ")
    quantity = summarise(results_in(dataset.assign(high=high)))["high"]
    assert quantity.estimate.mean == pytest.approx(float(high.mean()))
    assert (quantity.units, quantity.readable(quantity.estimate.mean)) == ("1", (100, "%"))
