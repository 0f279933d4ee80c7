"""The worked studies of docs/examples/ run as written, and support what their text concludes."""

import re

import pytest
from doc_pages import code_blocks, follow
from notebooks import EXAMPLES, notebook_text

import pipeline

PAGES = sorted(EXAMPLES.glob("*.md"))


def followed(name, folder):
    """Run a page, and check that it prints the tables and draws the pictures that it shows."""
    page = EXAMPLES / f"{name}.md"
    run = follow(f"examples/{page.name}", folder)
    printed = " ".join(run.printed.split())
    tables = [code for _, language, code in code_blocks(page) if language == "text"]
    pictures = re.findall(r"\]\((\w+\.png)\)", page.read_text())
    assert tables and pictures
    for table in tables:
        assert " ".join(table.split()) in printed
    for picture in pictures:
        assert (EXAMPLES / picture).exists() and (folder / "outputs" / picture).exists()
    return run.names, printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_notebook_is_current_and_linked(page):
    notebook = page.with_suffix(".ipynb")
    assert notebook.read_text("utf-8") == notebook_text(page), "run `make docs`"
    assert f"]({notebook.name})" in page.read_text()


def test_the_paper(tmp_path):
    names, _ = followed("paper", tmp_path)
    for gains in names["gains"], names["office_gains"]:
        assert (gains[gains.charging == "optimal"].ratio_low > 1).all()
        assert (gains[gains.charging == "isotropic"].ratio_high < 1).all()
    assert (names["times"].difference_high < 0).all()
    optimal = names["beams"].sel(charging="optimal").mean(["realization", "cell"])
    assert (optimal.received_total > optimal.transmitted).all()
    assert (names["office"].received_total < names["office"].transmitted).all()
    assert pipeline.means(names["office"]).missed_deadline.between(0.045, 0.055).all()


def test_a_scheme(tmp_path):
    names, _ = followed("scheme", tmp_path)
    least = names["results"].least_received.sel(charging="weighted_beam")
    assert least.mean(["realization", "cell"]).idxmax() == 1.75
    table = names["table"].set_index(["charging", "y"])
    formula = table.loc["weighted_beam", "least_received"]
    assert formula.ratio_low < 0.64 < formula.ratio_high < 1
    assert formula.ratio_low > 10 * table.loc["optimal", "least_received"].ratio_high
    assert (tmp_path / "outputs/scheme/beam.pdf").exists()


def test_a_self_powered_room(tmp_path):
    names, printed = followed("self_powered_room", tmp_path)
    assert "proved impossible" in printed
    enough = names["lower_ends"] >= 0.99
    assert not enough.loc[32].any() and enough.loc[[64, 128]].idxmax(axis=1).tolist() == [30, 26]
    designs = names["designs"]
    assert designs.high[128] < 99 < designs.low[256]
    assert designs.low[192] < 99 < designs["reliability (%)"][192]


def test_a_learned_policy(tmp_path):
    names, _ = followed("learned_policy", tmp_path)
    versus, shares = names["versus"].set_index("policy"), names["shares"]
    assert versus.ratio_high["untrained"] < 0.9 and versus.ratio_high["greedy"] < 0.9
    assert 1 < versus.ratio_low["lyapunov"] < versus.ratio_high["lyapunov"] < 1.03
    assert shares.bound_share_ci95_low["lyapunov"] < shares.bound_share_ci95_high["learned"] < 1
    assert names["results"].seed == 0


def test_a_campaign(tmp_path):
    names, printed = followed("campaign", tmp_path)
    assert "3,000 of 45,000 are already solved" in printed
    assert "45,000 of 60,000 are already solved" in printed
    late = names["late_in_1000"](names["results"])
    assert late.high[128] < 1 < late.low[32] and late.low[64] < 1 < late.high[64]
    assert "realization" not in names["archive"].dims
    one = names["one"]
    assert one.late.any() and one.gain.max() > 100 * one.gain.min()
