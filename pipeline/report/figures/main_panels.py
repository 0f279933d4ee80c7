"""Which few quantities answer a study, and so get the panels of its default figures."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.archive.reader import Results
from pipeline.archive.variables import declaration_of, panel_variables
from pipeline.report.display import LEVEL, MISSED, Quantity, deserves, quantity_of
from pipeline.report.left_out import is_large

_FIRST_OF_ANY_STUDY = 1  # Panels with lower places belong to an objective, a queue or the bound.
_MOST_OF_OBJECTIVE = 3
_WITH_BATTERIES = (LEVEL, "completed_share", "received_total", "offloaded_share")
_OVER_BLOCKS = ("received_total_so_far", "offloading_energy_so_far", "requested_total")
_OF_ANY_STUDY = ("received_total", "offloading_energy", "T_c", "offloaded_share", "efficiency")


def candidates(
    results: Results, known: Mapping[str, Quantity], over_blocks: bool
) -> dict[str, Quantity]:
    """The quantities that may get a panel, the most telling first.

    They are those declared to have one, and the user's. A subset with neither shows what it has.
    """
    late = known[MISSED].estimate.mean if MISSED in known else np.zeros(1)
    # A few late cells in the first blocks are not what a long run is about.
    is_late = np.any(is_large(late.mean(-1)) if over_blocks else late > 0)
    places = {
        variable.name: variable.panel.place
        for variable in panel_variables(bool(is_late), over_blocks)
        if variable.panel and deserves(results, known, variable.name, variable.panel)
    }
    of_objective = [n for n in places if places[n] < _FIRST_OF_ANY_STUDY and _fits(results, n)]
    preferred = (*_WITH_BATTERIES * (LEVEL in known), *_OVER_BLOCKS, *_OF_ANY_STUDY)
    ranked = [
        *of_objective[:_MOST_OF_OBJECTIVE],
        *(name for name in preferred if name in places or name == LEVEL),
        *places,
        *results.custom_variables,
    ]
    names = [name for name in dict.fromkeys(ranked) if _fits(results, name)]
    found = {name: known.get(name) or quantity_of(results, name) for name in names or known}
    return {name: each for name, each in found.items() if each.estimate.axes == results.axes}


def _fits(results: Results, name: str) -> bool:
    return results.has(name) and (results.axes == results.keys or declaration_of(name).by_block)


def chosen(results: Results, names: Sequence[str]) -> list[str]:
    """Those of the ranked `names` that get a panel: four or six, unless the user has many metrics.

    The user's metrics, the regret and the late cells always get one.
    """
    always = [n for n in (*results.custom_variables, "regret", MISSED) if n in names]
    others = [name for name in names if name not in always]
    return others[: 4 if len(always) in (0, 2) else 3] + always
