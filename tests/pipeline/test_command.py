"""The command as a user meets it."""

import io
import os
import subprocess
import sys

import pytest
import xarray as xr
from installed import unpacked_wheel
from rich.console import Console
from studies import assert_same_numbers, solve

from pipeline.campaign.progress import progress
from pipeline.settings.keys import KEYS


def python(*arguments, cwd, **variables):
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )


def test_the_readmes_sweep_from_a_wheel_in_any_directory(tmp_path):
    site, work = unpacked_wheel(tmp_path), tmp_path / "études 1"
    installed = set(site.rglob("*"))
    work.mkdir()
    elsewhere = {"cwd": work, "PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    assert "tradeoff" in python("-m", "pipeline", "--help", **elsewhere).stdout

    done = python("-m", "pipeline", "-m", "T_d=20,40", "K=4,10", **elsewhere)
    assert (done.returncode, done.stderr) == (0, "")
    assert "over the power limits" in done.stdout and "more energy than their" in done.stdout
    [out] = (work / "outputs").iterdir()
    assert {path.suffix for path in out.rglob("*.*")} >= {".nc", ".csv", ".png", ".pdf"}
    results = xr.load_dataset(out / "results.nc")
    assert_same_numbers(results, solve(tmp_path / "serial", "-m T_d=20,40 K=4,10"))
    assert "git_commit" not in results.attrs  # so it was the wheel that ran
    assert set(site.rglob("*")) == installed  # so a read-only install works


@pytest.mark.parametrize("line", ["Td=20", "-m K=4,0", "--sweep", "out=taken"])
def test_a_refusal_is_one_line_and_leaves_nothing(tmp_path, line):
    (tmp_path / "taken").write_text("mine")
    done = python("-m", "pipeline", *line.split(), cwd=tmp_path)
    assert done.returncode == 2 and not done.stdout
    assert done.stderr.startswith("error: ") and done.stderr.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_accents_survive_a_locale_without_them(tmp_path):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    line = "executor=serial", "realizations=2", "out=é 1", "title=é"
    done = python("-m", "pipeline", *line, cwd=tmp_path, **ascii_only)
    assert (done.returncode, done.stderr) == (0, "")
    assert xr.load_dataset(tmp_path / "é 1/results.nc").title == "é"


def test_help_lists_every_key_without_loading_the_solvers(tmp_path):
    done = python("-X", "importtime", "-m", "pipeline", "K=4", "--help", cwd=tmp_path)
    lines = {line.split()[0]: line.split() for line in done.stdout.splitlines() if line}
    assert set(KEYS) <= set(lines)
    assert lines["T_d"][1:3] == ["20", "ms"]
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"numba", "ray", "matplotlib", "hydra"}


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_the_time_left(monkeypatch, terminal):
    monkeypatch.setattr("pipeline.campaign.progress.SECONDS_BETWEEN_LINES", 0)
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=terminal, force_interactive=terminal, _environ={})
    with progress(console, 10, 100) as add:
        add(10)
        add(30)
    assert "50%  50 of 100, 0:00:0" in screen.getvalue()
    assert ("\x1b[" in screen.getvalue()) == terminal
