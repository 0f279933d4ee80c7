import numpy as np
import pytest
from scipy import stats
from studies import solve

from pipeline.archive import samples as streaming
from pipeline.archive.opening import open_results
from pipeline.archive.samples import Axis, Samples
from pipeline.report import statistics
from pipeline.report.statistics import estimate, moments, quantile


def samples_of(values, **kind):
    """(seed, realization, member)"""
    axis = Axis("seed", tuple(range(len(values))))
    return Samples(
        (axis,), values.shape[1], values[:, 0].size, lambda part: values[:, part], **kind
    )


def wrong_and_unmarked(found, truth):
    return np.mean(((truth < found.low) | (truth > found.high)) & ~found.doubtful)


@pytest.mark.parametrize("chunk", [7, 10**6])
def test_skewness_is_scipys_however_the_sample_is_cut(monkeypatch, chunk):
    monkeypatch.setattr(streaming, "CHUNK", chunk)
    values = np.random.default_rng(0).lognormal(size=(3, 50, 1)) + 1e3
    found = moments(samples_of(values))
    skewness = found.cubes / 50 / (found.squares / 50) ** 1.5
    np.testing.assert_allclose(skewness, stats.skew(values[..., 0] - 1e3, axis=1), rtol=1e-7)
    assert (estimate(samples_of(values)).doubtful == (25 * skewness**2 > 50)).all()


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("", ["offloading_energy", "least_share"]),
        ("channel=indoor_factory", ["offloading_energy"]),
        ("channel=indoor_office line_of_sight=false", ["offloading_energy"]),
    ],
    ids=str,
)
def test_few_intervals_are_both_wrong_and_unmarked(tmp_path, line, names):
    results = solve(tmp_path, f"{line} realizations=80000 store=cells")
    for name in names:
        runs = results[name].values[:40_000].reshape(400, 100, -1)
        truth = float(results[name].mean("cell").mean())
        found = estimate(samples_of(runs, whole=1.0 if name == "least_share" else None))
        wrong = (truth < found.low) | (truth > found.high)
        assert wrong.mean() > 0.08, name  # so the mark is needed
        assert wrong_and_unmarked(found, truth) <= 0.08, name
        median, truth = quantile(samples_of(runs)), float(results[name].median())
        assert wrong_and_unmarked(median, truth) <= 0.05, name
    if not line:
        received = results.received_total.values[:40_000].reshape(400, 100, -1)
        assert estimate(samples_of(received)).doubtful.mean() < 0.01


@pytest.mark.parametrize("chance", [0.002, 0.03, 0.5, 0.99])
@pytest.mark.parametrize("together", [True, False])
def test_a_share_stays_inside_and_covers_however_cells_depend(chance, together):
    events = np.random.default_rng(1).random((1000, 100, 1 if together else 4)) < chance
    values = np.broadcast_to(events, (1000, 100, 4)).astype(float)
    found = estimate(samples_of(values, whole=1.0, yes_or_no=True))
    assert (found.low >= 0).all() and (found.high <= 1).all() and not found.doubtful.any()
    assert wrong_and_unmarked(found, chance) <= 0.05


def test_a_share_of_zero_or_one_gets_the_exact_binomial_bound():
    values = np.stack([np.zeros((100, 4)), np.ones((100, 4)), np.full((100, 4), 0.3)])
    found = estimate(samples_of(values, whole=1.0) * 100)
    bound = 100 * (1 - 0.025 ** (1 / 100))
    np.testing.assert_allclose(found.low, [0, 100 - bound, 30])
    np.testing.assert_allclose(found.high, [bound, 100, 30])
    np.testing.assert_allclose(found.half_width, [bound, bound, 0], atol=1e-12)


@pytest.mark.parametrize("chunk", [300, 10**6])
@pytest.mark.parametrize("share", [0.5, 0.95])
def test_quantiles_are_exact_in_any_memory(monkeypatch, chunk, share):
    monkeypatch.setattr(streaming, "CHUNK", chunk)
    monkeypatch.setattr(statistics, "CHUNK", chunk)
    values = np.random.default_rng(2).standard_cauchy((4, 200, 3))
    values[1] = values[1].round()
    values[2, ::3], values[3] = np.nan, np.nan
    found = quantile(samples_of(values), share)
    expected = np.nanquantile(values[:3], share, (1, 2), method="inverted_cdf")
    np.testing.assert_array_equal(found.mean, [*expected, np.nan])
    assert (found.low[:3] <= expected).all() and (expected <= found.high[:3]).all()


def test_precision_does_not_stop_on_a_doubtful_interval(tmp_path):
    line = "channel=indoor_office line_of_sight=false u=0 realizations=100"
    solve(tmp_path / "a", f"{line} realizations=50")
    with open_results(tmp_path / "a/results.nc") as results:
        found = estimate(results.samples("received_total"))
    assert found.doubtful and found.half_width < 0.99 * found.mean
    assert solve(tmp_path / "b", f"{line} precision=0.99").sizes["realization"] == 100
