"""The whole page, and its sections of warnings, tables and figures."""

import base64
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from PIL import Image

from pipeline.archive.reader import Results
from pipeline.report.display import Quantity, capitalised, printable
from pipeline.report.page import origin, settings
from pipeline.report.page.file import GENERATOR
from pipeline.report.page.markup import tag, to_text
from pipeline.report.page.quantities import explain_quantities
from pipeline.report.result_warnings import ResultWarning
from pipeline.report.screen import Table
from pipeline.report.table import main_tables
from pipeline.terminal import counted

PAGE_ROWS = 500
_ROWS_IN_VIEW = 16  # About this many fit in the box that style.css gives a table.
_LONG_KEY = 24  # A key's value with more letters than this may take several lines.
_PIXELS_IN_INCH = 140  # At this scale, a figure's labels are about as large as the page's text.
# The browser itself then refuses scripts, and anything from outside the file.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _introduction(results: Results) -> str:
    swept = [axis for axis in results.keys if len(axis.values) > 1]
    sample = counted(results.realizations, "random network")
    what = "Simulated results of edge computing with wireless charging"
    if not swept:
        return f"{what}, for one setting, from {sample}."
    keys = (f"{axis.name} ({axis.long_name})" for axis in swept)
    points = counted(results.status_counts.cells.size // _block_count(results), "setting")
    return f"{what}, for {points}, each from {sample}. They differ in {' and '.join(keys)}."


def _block_count(results: Results) -> int:
    return len(results.axes[-1].values) if results.axes != results.keys else 1


def _warnings(warnings: Sequence[ResultWarning]) -> Iterator[Element]:
    if not warnings:
        yield tag("p", "These results gave no warnings.")
        return
    items = (
        tag("li", tag("b", f"{capitalised(each.kind)}: "), capitalised(each.text), class_=each.kind)
        for each in sorted(warnings, key=lambda each: each.kind != "warning")
    )
    yield tag("ul", *items, class_="warnings")


def _key_entry(text: str) -> Element:
    return tag("th", text, scope="row", **({"class_": "long"} if len(text) > _LONG_KEY else {}))


def _heading(column: list[str], scope: str) -> Element:
    name, unit, *_ = column
    return tag("th", name, tag("small", unit), scope=scope)


def _rows(table: Table) -> tuple[list[Element], list[Element]]:
    """The headings and the rows. A study of one setting is turned upright, to fit a phone."""
    if not table.keys:
        rows = [tag("tr", _heading(c, "row"), tag("td", c[2].strip())) for c in table.columns]
        return [tag("th", name, scope="col") for name in ("Quantity", "Value")], rows
    count, columns = len(table.keys), table.keys + table.columns
    rows = [
        tag("tr", *map(_key_entry, row[:count]), *(tag("td", x.strip()) for x in row[count:]))
        for row in list(zip(*columns, strict=True))[2:]
    ]
    return [_heading(column, "col") for column in columns], rows


def _tables(tables: Sequence[Table]) -> Iterator[Element]:
    yield tag(
        "p",
        "Each mean has its 95% confidence interval, after ± or in brackets. A ? marks an interval "
        "that cannot be trusted. ",
        tag("a", "The quantities are explained below.", href="#quantities"),
    )
    for table in tables:
        (headings, rows), title = _rows(table), " ".join(table.title.split())
        yield tag("p" if title.startswith("?") else "h3", title)
        whole = tag("table", tag("thead", tag("tr", *headings)), tag("tbody", *rows))
        yield tag("div", whole, class_="means", tabindex="0", role="region", aria_label=title)
        if len(rows) > _ROWS_IN_VIEW:
            yield tag(
                "p", f"Scroll within the table for its {len(rows)} rows.", class_="remark screen"
            )
        yield from (tag("p", note, class_="remark") for note in table.notes)


def _figure(path: Path) -> Element:
    png = path.read_bytes()
    with Image.open(io.BytesIO(png)) as image:  # This reads the file's header alone.
        scale = _PIXELS_IN_INCH / image.info["dpi"][0]
        width, height = (str(round(scale * pixels)) for pixels in image.size)
        shows = image.info.get("Description")
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    alt = f"Plots of {shows}" if shows else f"The figure {path.stem}"
    picture = tag(
        "img", alt=alt, width=width, height=height, src=source, style=f"--width:{width}px"
    )
    return tag("figure", tag("div", picture), tag("figcaption", path.name, class_="remark"))


def build(
    results: Results,
    quantities: dict[str, Quantity],
    warnings: Sequence[ResultWarning],
    figures: Sequence[Path],
    run: origin.Origin,
) -> str:
    """The text of the page. `figures` are the PNG files that it embeds."""
    tables = main_tables(results, quantities, PAGE_ROWS)
    sections = {
        "warnings": ("Warnings", [*_warnings(warnings)]),
        "figures": ("Figures", [*map(_figure, figures)]),
        "tables": ("Tables", [*_tables(tables)]),
        "quantities": (
            "What the quantities mean",
            [*explain_quantities(results, quantities, tables)],
        ),
        "settings": ("Settings", [*settings.describe_settings(results)]),
        "again": ("Running it again", [*origin.describe_origin(results, run)]),
    }
    sections = {name: section for name, section in sections.items() if section[1]}
    untitled = "Simulation results" + f": {results.figure}" * bool(results.figure)
    title = printable(results.title or untitled)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=GENERATOR),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Path(__file__).with_name("style.css").read_text(encoding="utf-8")),
    )
    links = (tag("a", heading, href=f"#{name}") for name, (heading, _) in sections.items())
    header = tag("header", tag("h1", title), tag("p", _introduction(results)), tag("nav", *links))
    parts = (
        tag("section", tag("h2", heading), *contents, id=name)
        for name, (heading, contents) in sections.items()
    )
    page = tag("html", head, tag("body", header, tag("main", *parts)), lang="en")
    return f"<!DOCTYPE html>\n{to_text(page)}\n"
