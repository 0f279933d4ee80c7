"""The page's glossary: the model's terms, each quantity, and the columns of summary.csv."""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from mec_core.status import Status, describe
from pipeline.archive.reader import Results
from pipeline.report.display import Quantity, capitalised, summarise_run
from pipeline.report.page.markup import code, definitions, tag
from pipeline.report.screen import Table
from pipeline.report.table import RUN_MEANS, WEIGHTED

_TERMS = {
    "cell": "One access point (AP), which has many antennas and a server, and the users it serves.",
    "offloading": "A user sends part of its task to the server, and computes the rest itself.",
    "charging": "The AP beams energy to the users who request it.",
    "block": "A period of length T_d. A task is on time if it is finished within its block.",
    "realization": "One random network: a draw of the users' positions and channels.",
    "grid point": "One setting: a combination of the swept values.",
    "95% interval": "The uncertainty of a mean that comes from the limited number of realizations. "
    "It does not say how much single cells differ.",
}
# A declaration's meaning is short enough for an axis. For these, a lay reader needs more.
_DETAILS = {
    **WEIGHTED,
    "T_c": "the part of a block that offloading leaves free",
    "latency": "the time until the last task of a cell is finished",
    "offloaded_share": "the share of the tasks' bits that the server computes",
    "efficiency": "the share of the requested energy that the users receive",
    "least_share": "that of the user who is served worst",
    "beams": "how many the AP uses",
    "regret": "how much worse the scheme does than the optimum, as a share of the optimum",
}
_ENDINGS = {
    "NAME": "The mean. A share is a fraction of 1 here, and a percentage in the tables above.",
    "NAME_ci95": "Half the width of the mean's 95% interval. For a share, its longer side.",
    "NAME_ci95_low, NAME_ci95_high": "The ends of that interval.",
    "NAME_ci95_doubtful": "True if the sample is too skewed for its size, or holds only zeros, so "
    "that the interval cannot be trusted. The tables mark this with ?.",
    "NAME_median, NAME_median_low, NAME_median_high": "The median and the ends of its 95% "
    "interval. They are empty unless the mean's interval is doubtful.",
    "NAME_left_out": "The number of cells that have no value, and so are not in the mean.",
    "realizations, cells": "The size of the row's sample.",
}
_STATUSES = {
    Status.OPTIMAL: "whose answer is proved to be the best",
    Status.APPROXIMATE: "whose answer is valid, but not proved to be the best in every figure",
    Status.OVER_POWER: "that transmit over a power limit",
    Status.DEADLINE_MISSED: "that finish after the deadline",
    Status.INFEASIBLE: "that cannot do their tasks, or whose policy broke a constraint",
    Status.UNSETTLED: "whose powers and interference never settle",
    Status.NOT_CONVERGED: "for which the scheme gave no valid answer",
}


def _meaning(results: Results, quantity: Quantity) -> str:
    name, variable = quantity.name, results.declaration(quantity.name)
    text = capitalised(quantity.long_name.rstrip("."))
    if quantity.long_name == name and name not in _DETAILS:
        text = "A custom quantity" if name in results.custom_variables else capitalised(name)
    text += f": {_DETAILS[name]}." if name in _DETAILS else "."
    if variable.weight and results.has(name) and results.can_pool(name):
        text += " It is a ratio of totals over all cells."
    if (member := results.member(name)) != "cell":
        text += f" It has a value for each {member}."
    return text


def _rows(
    results: Results, quantities: dict[str, Quantity], headings: dict[str, str]
) -> Iterator[list[Element | str]]:
    for name, quantity in quantities.items():
        is_share = quantity.yes_or_no or results.declaration(name).in_percent
        unit = quantity.units if quantity.units != "1" else "share" * is_share
        label = tag("span", code(name))
        if headings.get(name, name) != name:
            label = tag("span", headings[name], tag("br"), tag("small", code(name)))
        yield [label, unit, _meaning(results, quantity)]


def explain_quantities(
    results: Results, quantities: dict[str, Quantity], tables: Sequence[Table]
) -> Iterator[Element]:
    """The contents of the section. It explains the columns of `tables` first."""
    has_blocks = results.axes != results.keys
    every = quantities | (summarise_run(results)[1] if has_blocks else {})
    shown = [column for table in tables for column in table.shown]
    headings = {
        quantity.name: ", ".join(dict.fromkeys(h for h, q in shown if q.name == quantity.name))
        for _, quantity in shown
    }
    columns = "Quantity", "Unit in summary.csv", "Meaning"
    yield tag("h3", "Terms")
    yield definitions(("Term", "Meaning"), _TERMS.items())
    yield tag("h3", "In the tables")
    yield definitions(
        columns, _rows(results, {name: every[name] for name in headings}, headings), "units"
    )
    if any(results.declaration(name).user_column for name in headings):
        yield tag(
            "p", "For a user, the tables divide a cell's total by its K users.", class_="remark"
        )
    if others := {name: each for name, each in every.items() if name not in headings}:
        yield tag("h3", "Further quantities in summary.csv")
        yield definitions(columns, _rows(results, others, {}), "units")

    yield tag("h3", "The columns of summary.csv")
    rows = "grid point" + f" and block, and {RUN_MEANS} has the means over the run" * has_blocks
    yield tag(
        "p",
        f"The run's file summary.csv opens in a spreadsheet. It has a row for each {rows}. The "
        "swept keys come first, and a heading gives its unit in brackets. NAME stands for any "
        "quantity above.",
    )
    statuses = {
        f"share_{describe(status)}": f"The share of cells {_STATUSES[status]}." for status in Status
    }
    explained = ((code(name), text) for name, text in (_ENDINGS | statuses).items())
    yield definitions(("Column", "Content"), explained)
