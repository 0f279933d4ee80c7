"""What a real run says about its own numbers."""

import csv
import io
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from doc_pages import code_blocks
from rich.console import Console
from studies import solve
from synthetic_archive import save, synthetic

from mec_core import Cause, Status
from mec_core.offloading import partial
from pipeline.archive.samples import Axis
from pipeline.report.figures import files
from pipeline.report.summary import report
from pipeline.report.warning_words import because, grid_points


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """The printed text, the CSV's rows and the figure, of a command line or a dataset."""
    made = {}
    monkeypatch.setattr(files, "replace_figures", lambda figures, _: made.update(figures) or [])

    def run(study):
        screen = io.StringIO()
        solve(tmp_path, study) if isinstance(study, str) else save(study, tmp_path)
        report(tmp_path / "results.nc", Console(file=screen))
        with (tmp_path / "summary.csv").open(encoding="utf-8") as file:
            return screen.getvalue(), list(csv.DictReader(file)), next(iter(made.values()))

    return run


def marked(panel, sign):
    return [x for c in panel.collections if c.get_gid() == sign for x, _ in c.get_offsets()]


def test_a_scheme_that_breaks_a_constraint_is_late_and_receives_nothing(reported, monkeypatch):
    def too_slow(problem, steps, solve=partial.solve):
        found = solve(problem, steps)
        return replace(found, t_d=found.t_d * (1.1 if problem.T_d < 0.025 else 1))

    monkeypatch.setattr(partial, "solve", too_slow)
    text, rows, figure = reported("-m T_d=20,30 realizations=20")
    assert [row["missed_deadline"] for row in rows] == ["1", "0"]
    assert [row["received_total_left_out"] for row in rows] == ["80", "0"]
    assert rows[0]["received_total (mJ)"] == rows[0]["T_c (ms)"] == ""
    assert "(80 of 160) fail (their answer breaks a constraint" in text
    assert "download together outlast the deadline; this happens at T_d=20, in 100% of" in text
    assert "(80 of 160) have no answer as a result" in text
    assert "More is received than sent" in text and "energy that a user spends" in text
    assert marked(figure.axes[0], "!") == [20]
    assert "50% of cells are without a valid answer" in figure.get_supxlabel().replace("\n", " ")


def test_the_manuals_valid_scheme_never_fails_indoors(reported, tmp_path):
    [code] = [code for _, _, code in code_blocks("schemes.md") if "def valid_share" in code]
    (file := tmp_path / "recipe.py").write_text(f"{code}\ndef same(p): return 0.8 * p.u\n")
    schemes = f"partial,{file}:valid_share,{file}:same"
    text, rows, _ = reported(f"+scenario=indoor -m offloading={schemes} realizations=20")
    optimum, valid, same = rows
    assert valid["share_not_converged"] == "0"
    assert valid["missed_deadline"] == optimum["missed_deadline"]
    share = 100 * float(same["share_not_converged"])
    assert f"in {share:.3g}% of the cells there. Try correcting the custom scheme (see" in text
    assert "More is received" not in text


def test_version_1_archives_leave_out_unanswered_cells_too(reported):
    dataset = synthetic(realizations=2)
    dataset["received_total"][:] = [[1000, 1], [1, 1]]
    dataset["status"][0, 0], dataset["offloading_energy"][0, 0] = Status.NOT_CONVERGED, np.nan
    _, [row], _ = reported(dataset)
    assert (row["received_total (mJ)"], row["missed_deadline"]) == ("1", "0.25")


def test_a_doubtful_interval_is_marked_everywhere_and_gets_a_median(reported):
    dataset = synthetic({"K": [2, 4]}, realizations=30)
    dataset["received_total"][1, 0] = 1000
    text, rows, figure = reported(dataset)
    assert [row["received_total_ci95_doubtful"] for row in rows] == ["false", "true"]
    median = np.quantile(dataset["received_total"][1], 0.5, method="inverted_cdf")
    assert float(rows[1]["received_total_median (mJ)"]) == pytest.approx(median)
    assert "use the median" in text and marked(figure.axes[0], "?") == [4]
    assert "hatched interval is doubtful" in figure.get_supxlabel().replace("\n", " ")


def test_lost_charging_time_points_to_energy_slack(reported):
    text, rows, _ = reported("-m T_d=38.8,39 energy_slack=0,0.01 realizations=10")
    assert "(energy_slack=0.01)" in text and "happens at energy_slack=0, in " in text
    assert float(rows[1]["T_c (ms)"]) > 100 * float(rows[0]["T_c (ms)"])


@pytest.mark.parametrize(
    ("line", "blamed", "cleared"),
    [
        ("P=60", "interference is too strong", "limits are too low"),
        ("L=1 p_max=-50", "limits are too low", "interference"),
        ("cores=1 f_core=0.1", "no time to transmit", "limits are too low"),
    ],
)
def test_late_cells_get_their_true_cause(reported, line, blamed, cleared):
    text, _, _ = reported(f"+scenario=indoor u=50 realizations=50 {line}")
    assert blamed in text and cleared not in text


def test_met_requests_are_no_warning(reported):
    text, _, _ = reported("channel=indoor_office u=0 e=1uJ blocks=3 realizations=5")
    assert "have no request left" in text and "warning" not in text


def test_a_fixed_layout_says_what_its_intervals_cover(reported, tmp_path):
    text, _, figure = reported("layout=fixed realizations=5")
    assert "cover fading alone" in text and "fading alone" in figure.get_supxlabel()
    assert "fading alone" in solve(tmp_path, "layout=fixed realizations=5").caveats


def test_reusing_a_file_narrows_no_interval(reported, tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(60, 4, 8, 2)) * 1e-2)
    line = f"channel=file channel.path={tmp_path}/h.npy channel.reuse=true u=0 "
    line += "channel.axes=[realization,user,antenna,complex]"
    _, [once], _ = reported(f"{line} realizations=60")
    text, [again], _ = reported(f"{line} realizations=600")
    column = "received_total_ci95 (mJ)"
    assert float(again[column]) == pytest.approx(float(once[column]))
    assert "count only its 60 realizations" in text
    screen = io.StringIO()
    solve(tmp_path / "b", f"{line} realizations=100000 precision=0.002", screen=screen)
    assert "60 realizations ended the run, short of precision=0.002" in screen.getvalue()


def test_points_that_form_no_grid_are_named_worst_first():
    axes = Axis("K", (2.0, 4.0)), Axis("N", (8.0, 16.0))
    assert grid_points(axes, np.array([[1, 0], [0, 5]])) == "(K=4 N=16) and (K=2 N=8)"


def test_every_cause_has_words_and_is_counted_unless_all_cells_have_it():
    for cause in list(Cause)[1:]:
        assert "(in 3 cells)" in because({cause: 3}, 4) and "(in " not in because({cause: 4}, 4)
        assert "scheme" not in because({cause: 3}, 4)  # A policy's decision has these causes too.


def test_negative_numbers_stay_numbers_in_the_csv(reported):
    _, rows, _ = reported("-m noise_ul=auto,-120 realizations=2")
    assert [row["noise_ul (dBm)"] for row in rows] == ["auto", "-120"]


def test_letters_that_no_font_has_get_a_note(reported):
    assert "no font" not in reported(synthetic(title="Zürich, Москва"))[0]
    assert "no font" in reported(synthetic(title="\U00030000"))[0]


def test_a_notebooks_backend_is_no_obstacle(tmp_path):
    command = [sys.executable, "-m", "pipeline.plot", save(synthetic(), tmp_path)]
    variables = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
