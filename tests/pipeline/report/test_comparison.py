"""`pipeline.compare`, against SciPy, against xarray, and by how often its intervals miss."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from doc_pages import follow
from scipy import stats
from studies import solve
from synthetic_archive import save, synthetic

import pipeline
from benchmarks.comparisons import as_samples, coverage
from mec_core import Status
from pipeline import UserError
from pipeline.archive import samples

BINARY = {"offloading": "binary"}
Y = "offloading_energy"


def two_schemes(**more):
    results = synthetic({"offloading": ["partial", "binary"]}, **{"realizations": 40, **more})
    results[Y].attrs["units"] = "mJ"
    return results


def fail(results, **where):
    results[Y].loc[where] = np.nan
    results["status"].loc[where] = Status.UNSETTLED


def row(results, y=Y, **baseline):
    (found,) = pipeline.compare(results, y, **(baseline or BINARY)).itertuples()
    return found


def assert_intervals(found, a, b):
    """`a` and `b` are the realizations' means. Fieller's ends are where a t test gives p = 5%."""
    assert (found.difference, found.ratio) == pytest.approx((np.mean(a - b), a.mean() / b.mean()))
    ends = found.difference_low, found.difference_high
    assert ends == pytest.approx(tuple(stats.ttest_rel(a, b).confidence_interval()))
    assert found.ratio_low < found.ratio < found.ratio_high
    for end in found.ratio_low, found.ratio_high:
        assert stats.ttest_1samp(a - end * b, 0).pvalue == pytest.approx(0.05)


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    line = (
        "-m offloading=partial,fixed_power K=2,4 arrival=0.5 blocks=3 realizations=30 metrics=jain"
    )
    return solve(tmp_path_factory.mktemp("real"), line)


def test_means_are_over_the_cells_that_both_answered():
    results = two_schemes(cells=4)
    fail(results, offloading="partial", realization=slice(0, 9), cell=0)
    fail(results, offloading="binary", realization=5)
    results["status"].loc["binary", 20:23] = Status.DEADLINE_MISSED  # Late cells stay.
    common = results[Y].where(results[Y].notnull().all("offloading")).drop_sel(realization=5)
    found = row(results)
    assert_intervals(found, *common.mean("cell").values)
    assert (found.cells, found.unit) == (160 - 13, "mJ")
    shares = found.left_out, found.failed, found.baseline_failed
    assert shares == pytest.approx((13 / 160, 10 / 160, 20 / 160))
    assert "8% of cells left out; 6% of cells fail, against 12%" in found.in_words


def test_a_file_read_in_pieces_gives_the_same_numbers(tmp_path, monkeypatch):
    results = two_schemes()
    fail(results, offloading="binary", realization=slice(0, 6))
    whole = pipeline.compare(results, Y, **BINARY)
    monkeypatch.setattr(samples, "CHUNK", 12)
    pd.testing.assert_frame_equal(pipeline.compare(save(results, tmp_path), Y, **BINARY), whole)


def test_users_and_blocks_of_a_realization_count_as_one_draw(real):
    part = real.sel(offloading="partial")
    for y in "received", "jain":
        within = [name for name in part[y].dims if name not in ("K", "realization")]
        fewer, more = part[y].mean(within).values
        assert_intervals(row(part, y, over_run=True, K=2), more, fewer)
    by_block = list(pipeline.compare(part, "received", K="2").itertuples())
    assert [(each.block, each.cells) for each in by_block] == [(0, 120), (1, 120), (2, 120)]
    fewer, more = part.received.sel(block=1).mean(["cell", "user"]).values
    assert_intervals(by_block[1], more, fewer)
    assert_intervals(row(part.received.sel(block=1).mean("user"), "received", K=2), more, fewer)


def test_a_pooled_share_agrees_with_the_means_and_the_jackknife(real):
    part = real.sel(offloading="fixed_power", block=0)
    assert (part.tasks == 0).any()  # Such a cell has no share, but has not failed.
    found = row(part, "completed_share", K=2)
    means = pipeline.means(part).completed_share
    assert (found.baseline_mean, found.mean, found.left_out) == pytest.approx((*means, 0))
    y, w = (part.completed_share * part.tasks).sum("cell"), part.tasks.sum("cell")
    without_one = ((y.sum("realization") - y) / (w.sum("realization") - w)).diff("K")
    error = float(without_one.std()) * 29**0.5
    half_width = found.difference_high - found.difference
    assert half_width == pytest.approx(stats.t.ppf(0.975, 29) * error, rel=0.05)
    assert "percentage points" in found.in_words


def test_networks_of_other_sizes_keep_all_their_cells():
    results = synthetic({"L": [1, 4]}, realizations=40, cells=4)
    results = results.where(results.cell < results.L)
    one, four = results[Y].mean("cell").values
    found = row(results, L=1)
    assert_intervals(found, four, one)
    assert (found.cells, found.left_out) == (40, 0)


def test_a_baseline_near_zero_has_no_finite_ratio():
    results = two_schemes()
    results[Y].loc["binary"] -= results[Y].loc["binary"].mean() - 1e-3
    found = row(results)
    assert (found.ratio_low, found.ratio_high) == (-np.inf, np.inf)
    assert " mJ more" in found.in_words and 0 < found.difference_low < found.difference_high < 1


def test_what_the_sample_cannot_tell_is_doubtful():
    results = two_schemes()
    assert not row(results).doubtful
    assert "fewer than two" in row(results.isel(realization=[0])).doubt
    results[Y].loc["partial"] = results[Y].loc["binary"] * (1 + 1e-9)
    assert (row(results).ratio, row(results).in_words) == (1, "no difference (doubtful)")
    results[Y].loc["partial", 0] = 50
    assert row(results).doubt == "the sample is too skewed for its size"
    results[Y].loc["partial"] = 0
    assert "ratio never varied" in row(results).doubt and not row(results).difference_doubtful
    fail(results, offloading="partial")
    assert row(results).in_words == "no cell to compare"


@pytest.mark.parametrize(
    ("factor", "words"),
    [(0.77, "23.0% ± 2.0% less"), (1.5, "50.0% ± 2.0% more"), (8, "8.000 ± 0.020 times as much")],
)
def test_in_words(factor, words):
    results = two_schemes()
    spread = 0.02 * 39**0.5 / stats.t.ppf(0.975, 39)
    results[Y].loc["binary"] = 1
    results[Y].loc["partial"] = factor + spread * (-1) ** results.realization
    assert row(results).in_words == words


def test_a_summary_gives_wider_intervals_and_says_so(tmp_path):
    line = "-m T_d=20,40 realizations=50"
    exact, summary = solve(tmp_path / "a", line), solve(tmp_path / "b", f"{line} store=summary")
    narrow, wide = (row(each, "received", T_d="0.04s") for each in (exact, summary))
    assert (wide.ratio, wide.cells) == pytest.approx((narrow.ratio, narrow.cells))
    assert wide.ratio_low < narrow.ratio_low < narrow.ratio_high < wide.ratio_high
    assert wide.difference_low < narrow.difference_low
    assert narrow.difference_high < wide.difference_high
    assert "store=cells" in pipeline.compare(summary, T_d=40).attrs["warnings"][0]


def test_a_summary_of_blocks_has_no_interval_over_the_run(tmp_path):
    summary = solve(tmp_path, "-m T_d=20,40 blocks=2 realizations=3 store=summary")
    with pytest.raises(UserError, match="Compare single blocks, or run with store=cells"):
        pipeline.compare(summary, "T_c", over_run=True, T_d=20)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({}, "Name the baseline.*These vary: offloading, K, block"),
        ({"N": 100}, "N is not swept"),
        ({"K": 3}, "K=3: the results have no such point. Choose from 2, 4"),
        ({"K": [2, 4]}, "one value of each"),
        ({"K": [2, 4], "offloading": "partial"}, "one value of each"),
        ({"K": 2, "y": "recieved"}, "Did you mean received?"),
        ({"K": 2, "y": "status"}, "no such variable"),
        ({"K": 2, "y": "received_total_so_far", "over_run": True}, "over the run"),
    ],
)
def test_refusals(real, choices, message):
    with pytest.raises(UserError, match=message):
        pipeline.compare(real, **choices)


def test_intervals_of_400_samples_cover_or_are_marked(tmp_path):
    results = solve(tmp_path, "-m offloading=partial,binary realizations=12000 store=cells")
    results = results[[Y, "received_total", "status"]]
    # The cells in which partial offloading takes most energy get no answer.
    fails = (results[Y] > 30) & (results.offloading == "partial")
    results["with_failures"] = results.received_total.where(~fails)
    cut = as_samples(results, 20)
    for y, most_marked in ("received_total", 0.4), ("with_failures", 0.4), (Y, 0.99):
        truth = pipeline.compare(results, y, **BINARY).iloc[0]
        found = pipeline.compare(cut, y, **BINARY)
        for name in "difference", "ratio":
            shares = coverage(found, truth, name)
            assert shares["wrong and unmarked"] <= 0.08 and shares["marked"] < most_marked
            assert y == Y or 0.92 <= shares["right among unmarked"] < 0.98


def test_the_page(tmp_path):
    page = follow("comparing.md", tmp_path)
    energy = xr.load_dataset(tmp_path / "out/results.nc")[Y].sel(T_d=20)
    partial, binary = energy.mean(["realization", "cell"]).values
    assert f"{100 * (1 - partial / binary):.1f}% ± " in page.printed
    assert "Ours & $20$" in (tmp_path / "table.tex").read_text().replace(
        r"\rlap{$^{\ddagger}$}", ""
    )
