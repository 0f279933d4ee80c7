"""The site that `make site` builds from docs/."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

import mec_core

DOCS = Path(__file__).parents[1] / "docs"

# Each mistake, and what the build says about it.
MISTAKES = {
    "[link](nowhere.md)": "target not found: 'nowhere.md'",
    "[anchor](index.md#no-heading)": "local id not found in doc 'index': 'no-heading'",
    "[anchor](#not-here)": "target not found: 'not-here'",
    "[download](lost.ipynb)": "target not found: 'lost.ipynb'",
    "[outside](../outside.txt)": "../outside.txt leaves the manual",
    "![image](lost.png)": "not readable: lost.png",
    '<img src="gone.png" width="300">': "not readable: gone.png",
    '<p><img src="unchecked.png"></p>': 'cannot check src="unchecked.png"',
    "![image](https://example.invalid/far.png)": "far.png needs a network",
    r"$\alhpa$": r"cannot convert the formula \alhpa",
    "$x^{2$": "cannot convert the formula x^{2",
    "$$\na & b\n$$": "cannot convert the formula a & b",
}


def build(pages, site):
    """Run Sphinx with the flags of `make site`."""
    flags = re.search(r"-m sphinx (.*) docs ", (DOCS.parent / "Makefile").read_text())[1].split()
    command = [sys.executable, "-m", "sphinx", *flags, "--conf-dir", DOCS, pages, site]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(DOCS, folder)
    assert done.returncode == 0, done.stderr
    return folder


def parsed(page):
    return BeautifulSoup(page.read_text(), "html.parser")


def test_all_that_a_page_loads_is_in_the_site(site):
    pages = list(site.rglob("*.html"))
    assert len(pages) > len(list(DOCS.glob("*.md")))
    for page in pages:
        loaded = re.findall(r'<(?:link\b[^>]* href|\w[^>]* src)="([^"?#]+)', page.read_text())
        assert loaded and all((page.parent / address).is_file() for address in loaded), page
    for style in site.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", style.read_text()), style


def test_the_sidebar_has_the_four_kinds_of_page_and_the_version(site):
    page = parsed(site / "index.html")
    parts = [caption.text.lower() for caption in page.select(".sidebar-tree .caption")]
    assert parts == ["tutorials", "how-to guides", "reference", "explanation"]
    assert mec_core.__version__ in page.select_one(".sidebar-brand").text
    assert "©" not in page.footer.text


def test_formulas_are_mathml(site):
    page = parsed(site / "model.html")
    assert page.select("article .formula math") and page.select("article p .unbroken math")


@pytest.mark.parametrize(
    "latex, part",
    [
        (r"\hat z_j", '<msub><mover accent="true"><mi>z</mi>'),
        (r"\underbrace{a}_b", "<munder><munder>"),
        (r"\sum_k \lVert v \rVert", 'stretchy="false">‖</mo><mi>v</mi>'),
        (r"\left\lVert v \right\rVert", 'rspace="0">‖</mo><mi>v</mi>'),
        (r"20 \log d", '"padding: 0 0.17em 0 0.17em">log'),
        (r"a \lt b", "<mo>&lt;</mo>"),
    ],
)
def test_what_the_converter_alone_would_get_wrong(latex, part):
    to_mathml = runpy.run_path(DOCS / "_sphinx" / "mathml.py")["to_mathml"]
    assert part in to_mathml(latex, displayed=False)


def test_each_mistake_in_a_page_fails_the_build(tmp_path):
    pages = tmp_path / "pages"
    pages.mkdir()
    (tmp_path / "outside.txt").touch()
    (pages / "index.md").write_text("# Front\n\n## Guides\n\n- [Wrong](wrong.md): all of it\n")
    (pages / "wrong.md").write_text("\n\n".join(["# Wrong", *MISTAKES]))
    (pages / "unlisted.md").write_text("# Unlisted\n")
    done = build(pages, tmp_path / "site")
    expected = [*MISTAKES.values(), "unlisted.md: WARNING: document isn't included"]
    assert done.returncode == 1
    assert [message for message in expected if message not in done.stderr] == [], done.stderr
    assert done.stderr.count("WARNING") == len(expected), done.stderr
