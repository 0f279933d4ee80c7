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


def _table(table: Table) -> Iterator[Element]:
    meanings = {heading: quantity.long_name for heading, quantity in table.shown}
    headings = [tag("th", key[0], tag("small", key[1]), scope="col") for key in table.keys]
    headings += [
        tag("th", name, tag("small", unit), scope="col", title=meanings.get(name, name))
        for name, unit, *_ in table.columns
    ]
    count = len(table.keys)
    rows = [
        tag("tr", *map(_key_entry, row[:count]), *(tag("td", x.strip()) for x in row[count:]))
        for row in list(zip(*table.keys, *table.columns, strict=True))[2:]
    ]
    title = " ".join(table.title.split())
    yield tag("p" if title.startswith("?") else "h3", title)
    whole = tag("table", tag("thead", tag("tr", *headings)), tag("tbody", *rows))
    yield tag("div", whole, class_="means", tabindex="0", role="region", aria_label=title)
    yield from (tag("p", note, class_="remark") for note in table.notes)


def _tables(tables: Sequence[Table]) -> Iterator[Element]:
    for table in tables:
        yield from _table(table)
    yield tag(
        "p",
        "An entry is a mean, with its 95% confidence interval after ± or in brackets. ",
        tag("a", "The columns are explained below.", href="#quantities"),
        class_="remark",
    )


def _figure(path: Path) -> Element:
    png = path.read_bytes()
    with Image.open(io.BytesIO(png)) as image:  # This reads the file's header alone.
        scale = _PIXELS_IN_INCH / image.info["dpi"][0]
        width, height = (str(round(scale * pixels)) for pixels in image.size)
        shows = image.info.get("Description")
    name = capitalised(path.stem.replace("_", " "))
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    alt = f"{name}: {shows}" if shows else name
    picture = tag("img", alt=alt, width=width, height=height, src=source)
    return tag("figure", picture, tag("figcaption", name, class_="remark"))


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
        "tables": ("Tables", [*_tables(tables)]),
        "figures": ("Figures", [*map(_figure, figures)]),
        "quantities": (
            "What the quantities mean",
            [*explain_quantities(results, quantities, tables)],
        ),
        "settings": ("Settings", [*settings.describe_settings(results)]),
        "again": ("Running it again", [*origin.describe_origin(results, run)]),
    }
    sections = {name: section for name, section in sections.items() if section[1]}
    title = printable(results.title) or "Simulation results"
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
