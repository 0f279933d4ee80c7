import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from doc_pages import code_blocks, follow, run_line, saved_file
from doc_tables import DOCS, refreshed, tried_pairs
from installed import unpacked_wheel

from mec_core import Status

ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_current(page):
    assert refreshed(page) == page.read_text(), "run `make docs`"


def test_the_table_of_combinations_gives_each_option_what_it_needs():
    rows, reasons = tried_pairs()
    refused = {option.split("`")[1]: others for option, others in rows}
    number = re.search(r"`solver=paper`\s\((\d+)\)", refused["power_limits=enforce"])[1]
    assert f"\n{number}. `solver=paper` cannot respect `power_limits=enforce`" in reasons
    assert "blocks=10" in refused["channel=file"]  # which only the command checks
    assert "offloading=binary" not in refused["queue=500"]  # A queue by itself is refused.
    assert "constraints" not in refused["queue=500"]  # They are tried with different objectives.


def test_the_readmes_links_lead_somewhere():
    """Building the site checks those of the other pages."""
    page = ROOT / "README.md"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_line("python -m pipeline -m T_d=20,40 K=4,10 executor=serial")
    (table,) = [code for _, language, code in code_blocks(PAGES[0]) if language == "text"]
    assert table in capsys.readouterr().out
    page = follow(PAGES[0], tmp_path)
    assert re.search(r"(?m)^[\d.]+% ± [\d.]+% less", page.printed) and r"\toprule" in page.printed
    assert (tmp_path / "regret.pdf").exists() and "starved" in (tmp_path / "study.html").read_text()


def follow_in_a_shell(page, folder, **variables):
    """Save the page's files, and run its commands in new processes. Returns what they print.

    Its Python programs run last. They share a process, and so one start of Ray, but no variables.
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, **variables}

    def run(*command):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return done.stdout

    printed, programs = "", []
    for lead, language, code in code_blocks(page):
        if saved_file(lead, code, folder):
            continue
        if language == "python":
            programs.append(code)
        else:
            printed += run("sh", "-c", code)
    each_alone = f"for code in {programs}: exec(code, dict(__name__='__main__'))"
    return printed + run(sys.executable, "-c", each_alone)


def test_own_schemes_from_a_wheel_on_ray(tmp_path):
    printed = follow_in_a_shell("schemes.md", tmp_path, PYTHONPATH=str(unpacked_wheel(tmp_path)))
    share, beams, learned = (
        xr.load_dataset(tmp_path / f"outputs/{name}/results.nc")
        for name in ("share", "beams", "learned")
    )
    assert "git_commit" not in share.attrs and '"executor": "ray"' in share.configuration
    assert (tmp_path / "same_share.pdf").exists() and "median regret" in printed
    for optimum, own in share.regret, beams.regret, learned.regret:
        assert (abs(optimum) < 1e-6).all() and (own > -1e-6).all() and own.mean() > 1e-6
    optimum, swept = xr.load_dataset(tmp_path / "outputs/theta/results.nc").offloading_energy
    assert (optimum == optimum[0]).all() and (swept[1:] != swept[0]).any(["cell"]).all()
    limits = xr.load_dataset(tmp_path / "outputs/limits/results.nc")
    free, limited, fair = limits.received
    assert (limits.status <= Status.APPROXIMATE).all() and limited.sum() < free.sum()
    assert (fair.min("user") >= limited.min("user") * (1 - 1e-6)).all()
    assert learned.regret[1].median() < share.regret.sel(T_d=25)[1].median()


def test_the_tutorial(tmp_path):
    page = follow("tutorial.md", tmp_path)
    shown = [code for _, language, code in code_blocks("tutorial.md") if language == "text"]
    assert shown and all(text in page.printed for text in shown)
    assert "600 of 1,200 are already solved" in page.printed
    assert (tmp_path / "outputs/schemes/report.html").exists()
    assert list(tmp_path.glob("outputs/schemes/figures/received_total*.csv"))
    assert xr.load_dataset(tmp_path / "outputs/antennas/results.nc").title.startswith("How many")
    assert page.names["mine"].regret[1].mean() > 0.1 and page.names["hall"].N == 32
    assert 100 < page.names["precise"].counted.max() < 100_000


def test_adding_schemes_to_the_package(tmp_path):
    for folder in "mec_core", "pipeline", "conf":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    follow_in_a_shell("adding.md", tmp_path)
    scheme, offloading = map(xr.load_dataset, sorted(tmp_path.glob("outputs/2*/results.nc")))
    partial, everything = offloading.offloading_energy
    assert (everything > partial).all() and (offloading.status <= Status.OVER_POWER).all()
    optimal, strongest = scheme.received_total
    assert (strongest > 0).all() and (strongest <= optimal * (1 + 1e-6)).all()
