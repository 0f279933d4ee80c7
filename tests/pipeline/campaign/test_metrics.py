"""The key `metrics`, from a function or its name to the archive, the table and the warnings."""

import io
import pickle
from functools import partial

import numpy as np
import pytest
import xarray as xr
from doc_pages import follow
from rich.console import Console
from studies import Watched, assert_same_numbers, refusal

import mec_core
import pipeline
from pipeline.archive.opening import results_in
from pipeline.campaign.metrics import try_metrics
from pipeline.campaign.run import solve_study
from pipeline.campaign.work import Sweep
from pipeline.errors import UserError
from pipeline.execution import Unit
from pipeline.execution.serial import SerialExecutor
from pipeline.report.display import summarise
from pipeline.report.table import print_table
from pipeline.settings.keywords import study_of
from pipeline.settings.study import read_study

SMALL = {"L": 2, "N": 8, "K": 3, "realizations": 6}


def solve(out, executor=None, screen=None, **keys):
    study = study_of({**SMALL, "out": out, **keys})
    console = Console(file=screen or io.StringIO(), width=300)
    return xr.load_dataset(solve_study(study, executor or SerialExecutor(), console))


def printed(dataset):
    results, screen = results_in(dataset), io.StringIO()
    print_table(results, summarise(results), Console(file=screen, width=300))
    return screen.getvalue()


def named(name, function):
    function.__name__ = name
    return function


def harvest(outcome):
    """Energy that a user harvests.

    Only the first line describes it.
    """
    return 1e3 * outcome.charging.received


harvest.unit = "mJ"


def vandal(outcome):
    total = outcome.charging.received.sum(-1)
    for array in outcome.charging.received, outcome.network.h, outcome.tasks, outcome.user_energy:
        array *= 0
    return total


def is_first(outcome):
    return np.broadcast_to(np.arange(outcome.scenario.K) == 0, outcome.charging.received.shape)


def with_holes(outcome):
    return np.where(is_first(outcome), np.inf, 2.0)


class Count:
    blocks = 0

    def __call__(self, outcome):
        self.blocks += 1
        return np.full(outcome.offloading.T_c.shape, self.blocks)


ALL = [vandal, harvest, is_first, with_holes, Count(), "jain", "bits_per_joule"]
GRID = {"K": [2, 3], "P": [30, 40], "blocks": 3, "battery": 50, "arrival": 0.8}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("full"), metrics=ALL, **GRID)


def test_metrics_are_stored_as_returned_and_alter_nothing(full, tmp_path):
    plain = solve(tmp_path, **GRID)
    assert_same_numbers(full[list(plain.data_vars)], plain)
    xr.testing.assert_allclose(full.harvest, full.received)  # also in the padding of K=2
    xr.testing.assert_allclose(1e3 * full.vandal, full.received_total)
    assert (full.Count == full.block + 1).all()
    declared = results_in(full.harvest).declaration("harvest")
    assert (declared.unit, declared.member) == ("mJ", "user")
    assert declared.meaning == "Energy that a user harvests"
    assert results_in(full.assign(twice=2 * full.jain)).metrics == (
        *("vandal", "harvest", "is_first", "with_holes", "Count", "jain", "bits_per_joule"),
    )


def test_jain_counts_only_users_who_ask(tmp_path):
    found = solve(tmp_path, metrics="jain", e=(500, 0, 500), P=20)
    asked = found.received.sel(user=[0, 2])
    index = asked.sum("user") ** 2 / (2 * (asked**2).sum("user"))
    xr.testing.assert_allclose(found.jain, index)
    nobody = solve(tmp_path / "nobody", metrics="jain", e=0)
    assert nobody.jain.isnull().all()
    assert any(
        "no request left" in w and "jain" in w for w in pipeline.means(nobody).attrs["warnings"]
    )
    nothing = mec_core.Simulation(mec_core.Scenario(K=2, N=8, sensitivity=1e3)).step()
    assert not nothing.charging.received.any() and np.isnan(nothing.jain).all()


def test_bits_per_joule_is_a_ratio_of_sums(full):
    over = "realization", "block", "cell"
    bits = full.completed_share * full.task_bits  # All tasks have the same size.
    expected = bits.sum(over) / full.spent_total.sum(over)  # kbit/mJ is Mbit/J
    means = pipeline.means(full, over_run=True)  # Three blocks have no warm-up.
    np.testing.assert_allclose(means["bits_per_joule (Mbit/J)"], expected.values.ravel())
    alone = pipeline.means(full.bits_per_joule)
    assert any("not a ratio of sums" in text for text in alone.attrs["warnings"])


def test_an_extended_summary_has_the_same_means_and_intervals(full, tmp_path):
    keys = {"metrics": ALL, **GRID, "P": 30, "warm_up": 1}
    solve(tmp_path, store="summary", realizations=2, **keys)
    summary = solve(tmp_path, store="summary", **keys)
    whole = solve(tmp_path / "whole", **keys)
    ours, theirs = (pipeline.means(each, over_run=True) for each in (summary, whole))
    names = results_in(full).metrics
    columns = [c for c in theirs if c.startswith(names) and "median" not in c]
    assert len(columns) == 6 * len(names)
    np.testing.assert_allclose(*(t[columns].astype(float) for t in (ours, theirs)), 1e-6, 1e-12)


def test_values_that_are_left_out_are_counted_but_padding_is_not(full):
    first = full.isel(block=0)
    means = pipeline.means(first)
    assert (means.with_holes == 2).all() and (means.with_holes_left_out == 12).all()
    assert not means.harvest_left_out.any()
    np.testing.assert_allclose(means.is_first, 1 / means.K)
    (warning,) = (text for text in means.attrs["warnings"] if "with_holes" in text)
    assert warning.startswith("40% of users (48 of 120)")
    assert "2*" in printed(first) and "gave NaN or infinity" in printed(first)
    assert '"harvest": Energy that a user harvests.' in printed(first)
    assert not pipeline.means(first.isel(user=[1, 2])).with_holes_left_out.any()


def test_a_cell_without_an_answer_has_no_value(tmp_path):
    def fails(problem):
        return np.where(problem.u > 0, np.nan, 0.0)

    found = solve(tmp_path, offloading=["partial", fails], metrics=[is_first, Count()])
    assert found.is_first.sel(offloading="fails").isnull().all()
    assert pipeline.means(found).Count_left_out.tolist() == [0, 12]


def test_resuming_and_extending_equal_one_run(tmp_path):
    keys = {"metrics": [harvest, "bits_per_joule"], "store": "cells"}
    with pytest.raises(KeyboardInterrupt):
        solve(tmp_path, Watched(after=2), K=[2, 3], realizations=3, **keys)
    turned = keys | {"metrics": keys["metrics"][::-1]}
    solve(tmp_path, K=[2, 3], realizations=3, **turned)
    extended = solve(tmp_path, K=[2, 3, 4], **turned)
    assert_same_numbers(extended, solve(tmp_path / "once", K=[2, 3, 4], **keys))


def test_a_folder_refuses_other_metrics_but_takes_other_labels(tmp_path):
    (factor := tmp_path / "factor").write_text("1")

    def scaled(outcome):
        return float(factor.read_text()) * outcome.received_total

    again = partial(solve, tmp_path / "out", store="cells")
    again(metrics=[scaled, "jain"])
    scaled.unit = "J"
    assert again(metrics=[scaled, "jain"]).scaled.units == "J"
    factor.write_text("2")
    for metrics, message in (
        ([scaled, "jain", harvest], "without the metric harvest.*overwrite=true"),
        ([scaled], "holds the metric jain"),
        ([scaled, named("jain", lambda o: o.jain)], "holds the built-in metric"),
        ([named("scaled", lambda o: o.jain), "jain"], "metrics=scaled: the metric, .* has changed"),
        ([scaled, "jain"], "does not reproduce.*scaled"),
    ):
        with pytest.raises(UserError, match=message):
            again(metrics=metrics)


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("<lambda>", lambda o: o.jain, "a lambda has no name"),
        ("latency", lambda o: o.jain, "name of a part of the results"),
        ("K", lambda o: o.jain, "name of a key"),
        ("received_std", lambda o: o.jain, "a statistic of received"),
        ("_hidden", lambda o: o.jain, "begin with a letter"),
        ("f", lambda o: None, "returned None"),
        ("f", lambda o: (o.jain, "mJ"), "returned no numbers"),
        ("f", lambda o: o.jain.sum(-1), r"shape \(3,\).*\(realizations, L\) = \(3, 2\)"),
        ("f", lambda o: o.jain * 1j, "complex"),
        ("f", lambda o: o.jain * 1e40, "the limit is 1e"),
        ("f", lambda o: o.tasks if o.scenario.P > 2 else o.jain, "P=40.*same axes"),
        ("f", lambda o: o.jain if o.scenario.P > 2 else o.jain > 0, "True or False at first"),
        ("f", lambda o: o.nothing, "the metric f raised an exception"),
    ],
)
def test_an_unfit_metric_is_refused(tmp_path, name, function, message):
    with pytest.raises(UserError, match=message):
        solve(tmp_path, metrics=[named(name, function)], P=[30, 40])


def test_a_metric_that_mixes_realizations_gets_a_warning(tmp_path):
    relative, screen = named("relative", lambda o: o.jain / o.jain.max()), io.StringIO()
    solve(tmp_path, screen=screen, metrics=[relative, harvest])
    assert screen.getvalue().count("mixes the realizations") == 1
    assert "metric relative" in screen.getvalue()


def test_precision_waits_for_each_metric(tmp_path):
    def noisy(outcome):
        return np.sign(outcome.network.h[:, :, 0, -1].real + outcome.network.h[:, :, -1, 0].imag)

    keys, screen = {"precision": 0.9, "realizations": 100, "e": 1e-4, "P": 46}, io.StringIO()
    assert solve(tmp_path, **keys).sizes["realization"] == 50
    found = solve(tmp_path / "noisy", screen=screen, metrics=noisy, **keys)
    assert found.sizes["realization"] == 100 and "; noisy has" in screen.getvalue()


def test_the_forms_of_the_key_and_its_saved_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my file.py").write_text("def jain(outcome):\n    return outcome.received_total\n")
    for text in "[jain,bits_per_joule,my file.py:jain]", "'my file.py:jain', bits_per_joule":
        study = read_study(["-m", f"metrics={text}", "out=out", "realizations=1", "N=8"])
        assert [(m.name, m.is_custom) for m in study.metrics] == [
            ("jain", True),
            ("bits_per_joule", False),
        ]
    assert not study.grid.swept
    solve_study(study, SerialExecutor(), Console(file=io.StringIO()))
    assert read_study(["--config-path", "out"]).run.metrics == ("jain", "bits_per_joule")
    assert read_study(["--config-path", "out"]).metrics[0].is_custom
    assert not read_study(["metrics=[]"]).metrics and not study_of({"metrics": []}).metrics
    assert "Did you mean jain?" in refusal("metrics=bits_per_joule,jian")
    assert "two metrics are named f" in refusal("metrics=a.py:f,b.py:f")


def test_a_job_carries_its_metrics_by_value():
    study = study_of({**SMALL, "metrics": [named("local", lambda o: o.jain), "jain"]})
    study = try_metrics(study, SerialExecutor(), Console(file=io.StringIO()))
    job = pickle.loads(pickle.dumps(Sweep(study.grid.points, "cells", 0, metrics=study.metrics)))
    views = job.layouts[0].views(job.solve(Unit(0, 0, 2))[0])
    assert np.isfinite(views["local"]).all() and (views["local"] == views["jain"]).all()


def test_the_manual(tmp_path):
    page = follow("metrics.md", tmp_path)
    results = page.names["results"]
    xr.testing.assert_allclose(results.least_received, results.received.min("user"))
    assert (tmp_path / "jain.pdf").exists() and '"starved": Users who harvest' in page.printed
