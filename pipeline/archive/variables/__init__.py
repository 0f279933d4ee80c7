"""The result variables, each declared once, and the functions that look them up.

declaration.py explains the fields of a declaration. The declarations themselves are in cells.py,
details.py, objectives.py, derived.py and policies.py. Archives and reports follow from them.
metrics.py declares the variables that the key `metrics` adds to one study.
"""

from collections.abc import Container, Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from mec_core import Outcome
from mec_core.parameters import SI_SCALE
from mec_core.simulation.outcome import unanswered as unanswered
from pipeline.archive.variables.cells import CELLS
from pipeline.archive.variables.declaration import EXTRAS as EXTRAS
from pipeline.archive.variables.declaration import SWITCHES
from pipeline.archive.variables.declaration import Variable as Variable
from pipeline.archive.variables.derived import DERIVED
from pipeline.archive.variables.details import FULL, TRACES, USERS
from pipeline.archive.variables.details import PARTS as PARTS
from pipeline.archive.variables.details import trace_steps as trace_steps
from pipeline.archive.variables.objectives import IMPOSSIBLE, OBJECTIVES
from pipeline.archive.variables.policies import POLICIES
from pipeline.settings.keys import NEWEST_FORMAT

VARIABLES = {
    variable.name: variable
    for variable in (*CELLS, *USERS, *FULL, *TRACES, *OBJECTIVES, *DERIVED, *POLICIES)
}

CODES = tuple(name for name, variable in VARIABLES.items() if variable.flags)
"""The variables whose numbers are codes, and so have no mean."""

# For each value of the key `store`, the groups of variables that it holds.
_STORED_GROUPS = {
    "cells": ("cells",),
    "users": ("cells", "users"),
    "summary": ("cells", "users"),
    "full": ("cells", "users", "full"),
}


def declaration_of(name: str) -> Variable:
    """The declaration of `name`, which may also be a variable that a user added to a Dataset.

    Such a variable is treated as a plain amount for each cell. Its unit is in the Dataset.
    `Results.declaration` knows the metrics of some results too.
    """
    return VARIABLES.get(name) or Variable(name, "1", name, lambda _: np.nan)


def stored_variables(
    store: str, trace: int, version: int = NEWEST_FORMAT, extras: frozenset[str] = frozenset()
) -> tuple[Variable, ...]:
    """The variables of a study with these keys, archive format and EXTRAS, in stored order."""
    groups = (*_STORED_GROUPS[store], *(["trace"] if trace else []))
    return tuple(
        variable
        for variable in VARIABLES.values()
        if not variable.inputs
        and variable.store in groups
        and variable.is_in_study(version, extras)
    )


def derived_variables(stored: Container[str], several_blocks: bool) -> tuple[Variable, ...]:
    """The derived variables that can be computed from the variables named in `stored`."""
    return tuple(
        variable
        for variable in VARIABLES.values()
        if variable.inputs
        and all(name in stored for name in variable.inputs)
        and (several_blocks or not variable.running_sum)
        and not variable.is_of_run
    )


def variables_of_run(stored: Container[str], extras: frozenset[str]) -> tuple[Variable, ...]:
    """The variables that a study with these stored ones and EXTRAS derives for a cell's run."""
    return tuple(
        variable
        for variable in VARIABLES.values()
        if variable.is_of_run
        and variable.only_with in extras
        and all(name in stored for name in variable.inputs)
    )


def pooled_variables(variables: Iterable[Variable], version: int) -> tuple[Variable, ...]:
    """Those of `variables` whose pooled statistics a summary of this format stores."""
    return tuple(variable for variable in variables if variable.weight and version >= 3)


def csv_variables() -> list[Variable]:
    """The variables that summary.csv reports if the results have them, in its order."""
    reported = [variable for variable in VARIABLES.values() if variable.csv_place is not None]
    return sorted(reported, key=lambda variable: variable.csv_place or 0)


def panel_variables(late: bool, over_blocks: bool) -> list[Variable]:
    """The variables that the default figures show if the results have them, in their order.

    `late` is whether any cell misses its deadline, and `over_blocks` whether the x axis is the
    block.
    """
    applies = {
        "always": True,
        "late": late,
        "over_blocks": over_blocks,
        "not_over_blocks": not over_blocks,
    }
    shown = {v: v.panel.place for v in VARIABLES.values() if v.panel and applies[v.panel.when]}
    return sorted(shown, key=shown.__getitem__)


def stored_values(variables: Iterable[Variable], outcome: Outcome) -> dict[str, Any]:
    """Each variable's values in one block, in its stored unit.

    A value has the shape (realization, *dimensions), or broadcasts to it.
    """
    failed = unanswered(np.asarray(VARIABLES["status"].value(outcome)), outcome.offloading.energy)
    if outcome.scenario.joint:  # An impossible cell has no plan, and so no charging time either.
        failed = failed | (
            np.isin(outcome.offloading.cause, IMPOSSIBLE) & ~np.asarray(outcome.broken)
        )
    any_failed, values = failed.any(), {}
    with np.errstate(invalid="ignore"):  # a share of nothing is 0 / 0, and is stored as NaN
        for variable in variables:
            if variable.objectives and outcome.scenario.objective not in variable.objectives:
                values[variable.name] = np.full(failed.shape, np.nan)
                continue
            if variable.only_with in SWITCHES and not EXTRAS[variable.only_with](outcome.scenario):
                shape = outcome.requested.shape[: 1 + len(variable.dimensions)]
                values[variable.name] = np.full(shape, np.nan)
                continue
            value = variable.value(outcome)
            if not variable.is_metric and (scale := SI_SCALE.get(variable.unit)):
                value = value / scale
            if any_failed and variable.needs_answer:
                # Transposing aligns `failed`, which is (realization, cell), with the first axes.
                value = np.where(failed.T, np.nan, np.transpose(value)).T
            values[variable.name] = value
    return values


def flag_attributes(flags: type[IntEnum] | None, kind: type) -> dict[str, Any]:
    """The attributes that name the codes of a status or a cause, as the CF conventions ask."""
    if flags is None:
        return {}
    names = " ".join(["padding", *(flag.name.lower() for flag in flags)])
    return {"flag_values": np.array([-1, *flags], kind), "flag_meanings": names}
