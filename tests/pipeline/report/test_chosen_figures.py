import csv
import io
import json
import re

import matplotlib
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from synthetic_archive import save, synthetic

from pipeline import plot
from pipeline.archive.opening import open_results
from pipeline.errors import UserError
from pipeline.report.figures.chosen import figure_of

pytestmark = pytest.mark.reads_pdf

CELLS = ["realization", "cell"]


@pytest.fixture
def draw(tmp_path):
    def drawn(dataset, **choice):
        with open_results(save(dataset, tmp_path)) as results:
            return figure_of([results], **choice)

    return drawn


def curves(panel):
    return {line.get_label(): line.get_xydata() for line in panel.lines}


def caption(figure):
    return figure.get_supxlabel().replace("\n", " ")


def test_the_command_overlays_archives_and_writes_the_numbers(tmp_path):
    datasets = {"a": synthetic({"T_d": [20, 40, 60]}), "b": synthetic({"T_d": [40, 20]}, 9)}
    paths = [str(save(dataset, tmp_path / name)) for name, dataset in datasets.items()]
    plot.main([*paths, "y=T_1", "T_d=20,0.04s", f"out={tmp_path}"])
    (table,) = tmp_path.glob("*.csv")
    assert table.with_suffix(".png").exists()
    assert b"/MediaBox [ 0 0 252 " in table.with_suffix(".pdf").read_bytes()  # 3.5 inches
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["archive"] + row["T_d (ms)"] for row in rows] == ["a20", "a40", "b40", "b20"]
    for row in rows:
        means = datasets[row["archive"]]["T_1"].sel(T_d=int(row["T_d (ms)"])).mean("cell").values
        ends = stats.t.interval(0.95, len(means) - 1, means.mean(), stats.sem(means))
        found = [float(row[f"T_1_mean{end} (ms)"]) for end in ("", "_ci95_low", "_ci95_high")]
        assert found == pytest.approx([means.mean(), *ends])


@pytest.mark.parametrize(("stat", "share"), [("median", 0.5), ("p95", 0.95)])
def test_quantiles_are_over_users_and_no_key_is_averaged(draw, stat, share):
    dataset = synthetic({"K": [2, 4], "N": [8, 16], "u": [1, 2]}, blocks=2)
    dataset["received"] = dataset["T_1"] * xr.DataArray([1, 2, 3], dims="user")
    figure = draw(dataset, y="received", x="K", hue="u", stat=stat)
    expected = dataset["received"].quantile(share, [*CELLS, "user"], method="inverted_cdf")
    assert [panel.get_title() for panel in figure.axes] == ["block = 0", "block = 1"]
    found = curves(figure.axes[1])["$u$ = 2 kbit, $N$ = 8"]
    np.testing.assert_allclose(found, np.c_[[2, 4], expected.sel(u=2, N=8, block=1)])


def test_a_distribution_counts_the_zeros_that_a_log_axis_hides(draw):
    dataset = synthetic({"K": [2, 4]})
    dataset["T_1"][1, :3] = 0
    figure = draw(dataset, y="T_1", kind="cdf", log="x")
    x, y = curves(figure.axes[0])["$K$ = 4"][1:].T
    values = dataset["T_1"].sel(K=4).values
    np.testing.assert_allclose(y, [100 * np.mean(values <= level) for level in x])
    assert "up to 50% of cells" in caption(figure)


def test_a_heatmap_has_rising_rows_and_columns(draw):
    dataset = synthetic({"K": [4, 2, 8], "u": [30, 10]})
    (image,) = draw(dataset, y="T_1", x="K", kind="heatmap").axes[0].images
    expected = dataset["T_1"].mean(CELLS).sortby(["K", "u"]).transpose("u", "K")
    np.testing.assert_allclose(image.get_array(), expected)


def test_a_log_axis_bounds_a_zero_share_and_names_other_zeros(draw):
    dataset = synthetic({"K": [2, 4]})
    bounds = draw(dataset, y="missed_deadline", log="y").axes[0].lines[0].get_ydata()
    assert bounds == pytest.approx([100 * (1 - 0.025 ** (1 / 6))] * 2)
    dataset["T_1"][0] = 0
    assert "leaves out 1 point where T_1 is 0" in caption(draw(dataset, y="T_1", log="y"))


def test_a_follower_can_be_x_be_selected_and_shows_in_labels(draw):
    dataset = synthetic({"K": [2, 4], "u": [1, 2]}, configuration=json.dumps({"tied": {"N": {}}}))
    dataset = dataset.assign_coords(N=("K", [16, 64]))
    expected = np.c_[[16, 64], dataset["T_1"].sel(u=2).mean(CELLS)]
    np.testing.assert_allclose(
        curves(draw(dataset, y="T_1", x="N").axes[0])["$u$ = 2 kbit"], expected
    )
    (legend,) = draw(dataset, y="T_1", x="u", hue="K", N=np.array([16, 64])).legends
    assert [text.get_text() for text in legend.texts] == ["$K$ = 2, $N$ = 16", "$K$ = 4, $N$ = 64"]
    (line,) = draw(dataset, y="T_1", N=64).axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), dataset["T_1"].sel(K=4).mean(CELLS))


def test_the_latency_has_a_line_at_the_deadline(draw):
    panel = draw(synthetic({"K": [2, 4]}).assign_coords(T_d=20), y="latency").axes[0]
    assert list(panel.lines[-1].get_ydata()) == [20, 20]
    assert panel.get_ylim()[1] > 20


def test_several_quantities_share_a_panel_and_shares_are_in_percent(draw):
    dataset = synthetic({"K": [2, 4]})
    found = curves(draw(dataset, y=["efficiency", "least_share"]).axes[0])
    requested, name, label = dataset.requested_total, "least_share", "Least share"
    pooled = (dataset.efficiency * requested).sum(CELLS) / requested.sum(CELLS)
    np.testing.assert_allclose(found["Efficiency"][:, 1], 100 * pooled)
    np.testing.assert_allclose(found[label][:, 1], 100 * dataset[name].mean(CELLS))
    x, y = curves(draw(dataset, y=["efficiency", "least_share"], kind="cdf", K=4).axes[0])[label].T
    assert (x[0], y[-1]) == pytest.approx((100 * dataset[name][1].values.min(), 100))


def test_totals_and_shares_use_the_keys_of_each_grid_point(draw):
    dataset = synthetic({"K": [2, 4], "L": [1, 9], "T_d": [20, 40]})
    means = dataset.mean(CELLS).sel(L=9, T_d=40)
    expected = {
        ("received_total", "network"): 9 * means["received_total"],
        ("received_total", "user"): means["received_total"] / [2, 4],
        ("latency_share", None): 100 * means["latency"] / 40,
    }
    for (y, per), values in expected.items():
        (line,) = draw(dataset, y=y, x="users", per=per, L=9, T_d=40).axes[0].lines
        np.testing.assert_allclose(line.get_xydata(), np.c_[[18, 36], values])


def test_a_map_shows_the_selected_point_and_its_positions_are_written(tmp_path):
    dataset = synthetic({"side": [10, 20]}).assign_coords(layout="random")
    for name in "x", "y":
        dataset[f"ap_{name}"] = dataset["T_1"] * dataset["side"]
        dataset[f"user_{name}"] = dataset[f"ap_{name}"] * xr.DataArray([0.5, 0.9], dims="user")
    plot.main([str(save(dataset, tmp_path)), "kind=map", "side=20"])
    (table,) = tmp_path.glob("figures/*.csv")
    rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["what"] == "user"]
    expected = dataset["user_x"].sel(side=20, realization=0).values.ravel()
    assert [float(row["x (m)"]) for row in rows] == pytest.approx(expected)


def test_a_figure_keeps_its_look_and_leaves_the_callers_settings(draw):
    with matplotlib.rc_context({"pdf.fonttype": 3, "font.size": 30}):
        figure, pdf = draw(synthetic({"K": [2, 4]}), y="T_1"), io.BytesIO()
        figure.savefig(pdf, format="pdf")
        assert figure._repr_png_()[0].startswith(b"\x89PNG")
        assert matplotlib.rcParams["font.size"] == 30
    assert b"/Type3" not in pdf.getvalue()


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("y=latancy", "Did you mean latency?"),
        ("y=status", "missed_deadline"),
        ("y=gain", "store=full"),
        ("y=T_1 x=T_dd", "Did you mean T_d?"),
        ("y=T_1 T_d=25", "Choose from 20, 40 ms"),
        ("y=T_1 T_d=20W", "units that convert to ms"),
        ("y=T_1 x=T_d", "u has 9 values"),
        ("y=T_1 x=u hue=u", "different keys"),
        ("y=T_1 kind=bar", "line, cdf, heatmap"),
        ("y=T_1 kind=heatmap u=1", "two swept keys"),
        ("y=T_1 u=1 T_d=20", "kind=cdf"),
        ("y=T_1,received_total u=1 kind=stack", "different units"),
        ("y=T_1 u=1 unit=dBm", "T_1 is in ms, which does not convert to dBm"),
        ("y=T_1 u=1 unit=ms baseline=20", "a ratio is a pure number"),
        ("y=efficiency u=1 unit=dB log=y", "logarithmic already"),
        ("y=received_total,transmitted u=1 log=logit", "not a share"),
        ("y=T_1 u=1 width=3", "1 or 2 IEEE columns"),
        ("y=T_1 u=1 marks=maybe", "true or false"),
        ("y=T_1 u=1 labels=Binary", "labels.binary=Binary"),
        ("y=T_1 u=1 baseline=binary", "no swept key has that value"),
        ("y=T_1 u=1 baseline=20 stat=median", "plain means"),
        ("y=T_1 u=1 compare=difference", "needs a baseline"),
        ("y=T_1 u=1 reference=received_total", "in the unit of y"),
        ("y=T_1 per=network u=1", "not an amount for a cell"),
        ("y=received_total per=network stat=median", "only means add up"),
        ("y=T_1 kind=histogram u=1", "Use kind=cdf"),
        ("y=T_1 kind=cdf x=u", "takes no x"),
        ("y=T_1 kind=frontier", "needs a quantity for x"),
        ("y=T_1 x=T_d dash=u", "4 dashes"),
        ("y=charging_best_gap", "trace=1000"),
        ("kind=map", "store=full"),
        ("x=u", "needs y=VARIABLE"),
    ],
)
def test_bad_input_names_a_remedy(tmp_path, typed, message):
    archive = save(synthetic({"T_d": [20, 40], "u": range(9)}), tmp_path)
    with pytest.raises(UserError, match=re.escape(message)):
        plot.main([str(archive), *typed.split()])
    assert not (tmp_path / "figures").exists()
