"""report.html says what the run says, keeps text as text, and never outlives its results."""

import base64
import csv
import gzip
import io
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from doc_pages import follow
from rich.console import Console
from studies import Watched, solve
from synthetic_archive import save, synthetic

import pipeline
from pipeline.archive.provenance import rerun_command
from pipeline.errors import UserError
from pipeline.report import figures
from pipeline.report.summary import report

DATA = Path(__file__).parents[2] / "data"
MARKUP = """</title></pre><script>alert("&lt;")</script><img src='x'>"""


class Page(HTMLParser):
    """A page as a browser reads it: its elements, and each section's text and rows."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.text, self.rows, self._section, self._in_row = [], {}, {}, "", False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._in_row = True

    def handle_endtag(self, tag):
        self._in_row &= tag != "tr"

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._in_row:
            self.rows[self._section][-1][-1] += data

    def setting(self, key):
        return next(row[1] for row in self.rows["settings"] if row[0] == key)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is slow, and only the manual's example needs it."""
    monkeypatch.setattr(figures, "draw", lambda *_: ([], []))


def reported(folder):
    screen = io.StringIO()
    report(folder / "results.nc", Console(file=screen))
    return screen.getvalue()


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    return folder, follow("report.md", folder)


def test_the_page_has_the_printed_numbers_warnings_and_figures(manual):
    folder, followed = manual
    page, printed = Page(folder / "deadline/report.html"), followed.printed.partition("Report ")
    lines = [re.split(r"\s{2,}", line.strip()) for line in printed[0].splitlines()]
    rows = [line for line in lines if line[0] in ("20", "40")]
    assert rows and rows == [list(filter(None, r)) for r in page.rows["tables"] if r[0].isdigit()]
    assert '"offloading" is weighted: (1 - w)' in printed[0] and "w=0.001" in page.text["tables"]
    warnings = re.findall("warning: (.*)", printed[2].partition("grid points x")[0])
    assert warnings and all(warning in page.text["warnings"] for warning in warnings)
    images = [attributes for tag, attributes in page.elements if tag == "img"]
    embedded = {base64.b64decode(image["src"].partition(",")[2]) for image in images}
    assert embedded == {path.read_bytes() for path in folder.glob("deadline/figures/*.png")}
    assert all("(ms)" in image["alt"] and "$" not in image["alt"] for image in images)
    assert "Does a longer deadline help?" in page.text[""]
    assert rerun_command(folder / "deadline") in page.text["again"]
    assert "-m T_d=20,40 realizations=20" in page.text["again"]


def test_every_column_of_the_csv_is_explained(manual):
    page = Page(manual[0] / "deadline/report.html")
    with (manual[0] / "deadline/summary.csv").open(encoding="utf-8") as file:
        _, *columns = (heading.split()[0] for heading in next(csv.reader(file)))
    labels = [name for row in page.rows["quantities"] for name in row[0].split(", ")]
    endings = "|".join(label.removeprefix("NAME") for label in labels if label.startswith("NAME_"))
    for column in columns:
        assert any(label.endswith(re.sub(f"({endings})$", "", column)) for label in labels), column


def test_a_selection_shows_its_own_settings(manual, undrawn):
    folder, followed = manual
    assert pipeline.html(followed.names["results"]).samefile(folder / "users/report.html")
    whole, part = Page(folder / "users/report.html"), Page(folder / "four_users.html")
    assert (whole.setting("K"), part.setting("K")) == ("2, 4", "4")
    assert part.setting("T_d") == "20, 40 ms" and part.setting("noise_ul").startswith("auto")
    assert "selected" in part.text["again"] and "selected" not in whole.text["again"]
    assert not (folder / "users/figures").exists()


def test_a_users_text_stays_text(tmp_path, undrawn):
    def share(outcome):
        return outcome.charging.received.sum(-1) * ("</pre><b>" != "&")

    share.__doc__, share.unit = MARKUP, "<i>"
    keys = {"realizations": 2, "executor": "serial", "out": tmp_path / "<u>"}
    page = Page(pipeline.html(pipeline.sweep(title=MARKUP, metrics=[share], **keys)))
    assert not {tag for tag, _ in page.elements} & {"script", "img", "link", "i", "u"}
    assert all(a["href"].startswith("#") for _, a in page.elements if "href" in a)
    assert page.text[""].count(MARKUP) == 2 and "<u>" in page.text["again"]
    assert page.rows["tables"][0] == ["Quantity", "Value"]  # A single row is turned upright.
    assert ["share", "<i>", f"{MARKUP}."] in page.rows["quantities"]
    assert '("</pre><b>" != "&")' in page.text["settings"]


def test_a_long_table_says_what_it_leaves_out(tmp_path, undrawn):
    save(synthetic({"K": range(21), "u": range(25)}, realizations=2), tmp_path)
    reported(tmp_path)
    page = Page(tmp_path / "report.html")
    assert len(page.rows["tables"]) == 1 + 500
    assert "25 more rows in summary.csv" in page.text["tables"]


@pytest.mark.parametrize("name", ["1_users", "2_summary", "2_battery", "2_scheme"])
def test_archives_of_earlier_releases_get_a_page(tmp_path, undrawn, name):
    with gzip.open(DATA / f"released/{name}_results.nc.gz") as packed:
        (tmp_path / "results.nc").write_bytes(packed.read())
    page = Page(pipeline.html(tmp_path))
    assert "received" in page.text["tables"] and page.setting("B").endswith("MHz")
    assert "python -m pipeline" in page.text["again"] and "--config" not in page.text["again"]
    assert ("def " in page.text["settings"]) == (name == "2_scheme")


def test_a_page_never_stands_beside_newer_results(tmp_path, undrawn, monkeypatch):
    path, keys = tmp_path / "report.html", {"N": 8, "executor": "serial", "out": tmp_path}
    first = pipeline.sweep(realizations=2, **keys)
    reported(tmp_path)
    pipeline.sweep(realizations=2, **keys)
    assert path.exists()
    pipeline.sweep(realizations=20, **keys)
    assert not path.exists()
    # The folder's config.yaml no longer gives the first results.
    assert "--config" not in Page(pipeline.html(first, tmp_path / "first.html")).text["again"]
    reported(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        solve(tmp_path, "N=4 realizations=90 overwrite=true", Watched(after=1))
    assert not path.exists()


def test_a_failed_write_leaves_no_page(tmp_path, undrawn, monkeypatch):
    def full_disk(path, text, **_):
        path.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    save(synthetic(), tmp_path)
    reported(tmp_path)
    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.raises(UserError, match="No space"):
        reported(tmp_path)
    assert not list(tmp_path.glob("*report*"))


def test_other_files_are_not_replaced(tmp_path, undrawn, monkeypatch):
    (tmp_path / "report.html").write_text("mine")
    results = solve(tmp_path, "N=8 realizations=2")
    assert "report.html is not a run's page" in reported(tmp_path)
    monkeypatch.chdir(tmp_path)
    for arguments in (results,), (results.isel(cell=[0]),), (results, "results.nc"):
        with pytest.raises(UserError, match=r"path|html"):
            pipeline.html(*arguments)
    assert (tmp_path / "report.html").read_text() == "mine"
