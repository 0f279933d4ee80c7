"""The legends under the printed tables, for a reader who does not know the model's symbols."""

import numpy as np

from mec_core.parameters import spell
from pipeline.archive.reader import Results
from pipeline.archive.variables import VARIABLES
from pipeline.report.display import printable
from pipeline.report.screen import Shown
from pipeline.settings.keys import MODEL_KEYS

_INTERVALS = (
    "Both ± and [low, high] give the range that holds the true mean, with 95% confidence.",
    "A ± that would round to zero is not printed.",
)
# These columns need more than the meaning in their variable's declaration.
_COLUMNS = {
    "received_total": "energy that all the cell's users harvest",
    "transmitted": "energy that the AP radiates to charge them",
    "offloading_energy": "energy spent on computing and sending the users' tasks",
    "T_c": "time that is left for charging",
    "missed_deadline": "cells whose tasks are not all done by the deadline",
    "regret": "how much worse than the optimum the scheme does, relative to the optimum",
}


def _only_value(results: Results, key: str) -> str:
    """A key's value as it is typed, or "" if it has several or is lost."""
    values = set(results.axis(key).values) if key in results else set()
    return spell(values.pop()) if len(values) == 1 else ""


def _terms(results: Results) -> str:
    L = _only_value(results, "L") or "L"
    cells = f"{L} cell" + "s" * (L != "1")
    return (
        "A cell is one access point (AP) with its users. "
        f"A realization is one random network of {cells}."
    )


def _energy_gain(shown: list[Shown]) -> list[str]:
    """A line for a table in which more is received than sent, which would look like a bug."""
    means = {quantity.name: quantity.estimate.mean for _, quantity in shown}
    gains = np.any(means.get("received_total", np.nan) > means.get("transmitted", np.nan))
    return ["More is received than sent, because this channel's gain is not physical."] * int(gains)


def legend(results: Results, shown: list[Shown]) -> list[str]:
    """The first table's: a line for each swept key and column. Metrics have separate notes."""
    swept = (axis.name for axis in results.keys)
    entries = [(key, MODEL_KEYS[key].meaning) for key in swept if key in MODEL_KEYS]
    entries += [
        (heading, _COLUMNS.get(quantity.name, VARIABLES[quantity.name].meaning))
        for heading, quantity in shown
        if quantity.name in VARIABLES
    ]
    width = max((len(heading) for heading, _ in entries), default=0)
    lines = (printable(f"  {heading:<{width}}  {text}") for heading, text in entries)
    return [*_energy_gain(shown), _terms(results), *_INTERVALS, *lines]


def later_legend(results: Results, shown: list[Shown]) -> list[str]:
    """That of a further table, in which only two headings do not explain themselves."""
    e = _only_value(results, "e")
    request = printable(f"e={e} {results.units('e')}") if e else "e"
    texts = {
        "spent": "energy that a user spends on computing and sending its task",
        "fully served": f"users who receive all the energy that they request ({request})",
    }
    headings = [heading for heading, q in shown if heading in texts and q.name in VARIABLES]
    width = max(map(len, headings), default=0)
    return [f"  {heading:<{width}}  {texts[heading]}" for heading in headings]
