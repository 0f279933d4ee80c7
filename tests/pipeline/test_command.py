"""The command as a user meets it."""

import io
import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
import xarray as xr
import yaml
from installed import unpacked_wheel
from rich.console import Console
from studies import assert_same_numbers, solve

import mec_core
import pipeline
from pipeline.__main__ import main
from pipeline.campaign.progress import progress


def python(*arguments, cwd, **variables):
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The unpacked wheel, with its command in bin/ as an installer writes it."""
    folder = unpacked_wheel(tmp_path_factory.mktemp("wheel"))
    [entry] = metadata.Distribution.at(next(folder.glob("*.dist-info"))).entry_points
    (folder / "bin").mkdir()
    script = f"from {entry.module} import {entry.attr}\n{entry.attr}()\n"
    (folder / "bin" / entry.name).write_text(script)
    return folder


def installed_command(site, *arguments, cwd):
    variables = {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    return python(site / "bin/mec-charging", *arguments, cwd=cwd, **variables)


def test_the_readmes_sweep_from_a_wheel_in_any_directory(site, tmp_path):
    installed, work = set(site.rglob("*")), tmp_path / "études 1"
    work.mkdir()
    (work / "pipeline.py").write_text("raise SystemExit('This file must not hide the package.')")
    done = installed_command(site, "-m", "T_d=20,40", "K=4,10", cwd=work)
    assert (done.returncode, done.stderr) == (0, "")
    assert "over the power limits" in done.stdout and "more energy than their" in done.stdout
    [out] = (work / "outputs").iterdir()
    assert {path.suffix for path in out.rglob("*.*")} >= {".nc", ".csv", ".png", ".pdf"}
    results = xr.load_dataset(out / "results.nc")
    assert_same_numbers(results, solve(tmp_path / "serial", "-m T_d=20,40 K=4,10"))
    assert "git_commit" not in results.attrs  # so it was the wheel that ran
    assert set(site.rglob("*")) == installed  # so a read-only install works
    assert results.command == "mec-charging -m T_d=20,40 K=4,10"
    assert "folder: mec-charging --config-path ." in (out / "config.yaml").read_text()
    assert json.loads(results.versions)["mec-charging"] == mec_core.__version__
    below_table = done.stdout.split("with 95% confidence.")[1].split("\n\n")[0]
    legend = [line for line in below_table.splitlines() if line.startswith("  ")]
    headings = ["T_d", "K", "received", "sent", "offloading", "T_c", "missed T_d"]
    assert [line.strip().split("  ")[0] for line in legend] == headings


def test_the_installed_command_imports_from_the_working_folder(site, tmp_path):
    (tmp_path / "mine.py").write_text("def half(problem):\n    return problem.u / 2\n")
    done = installed_command(site, "offloading=mine:half", "--cfg", "job", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and "half" in done.stdout


def test_a_subcommand_refuses_in_the_users_words(site, tmp_path):
    done = installed_command(site, "plot", cwd=tmp_path)
    assert done.returncode == 2 and "as in: mec-charging plot RESULTS.nc" in done.stderr


def test_the_version_is_declared_once_and_the_types_are_shipped(site, capsys):
    version = metadata.Distribution.at(next(site.glob("*.dist-info"))).version
    main(["--version"])
    assert capsys.readouterr().out == f"mec-charging {version}\n"
    assert version == mec_core.__version__ == pipeline.__version__
    assert "version" not in yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text())
    assert {path.parent.name for path in site.glob("*/py.typed")} == {"mec_core", "pipeline"}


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


def test_help_loads_no_solver(tmp_path):
    done = python("-X", "importtime", "-m", "pipeline", "K=4", "--help", "all", cwd=tmp_path)
    assert "tradeoff" in done.stdout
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
