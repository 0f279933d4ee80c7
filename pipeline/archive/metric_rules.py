"""What an archive asks of a study's metrics: names that are free, and the same ones as before."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mec_core.status import Status, describe
from pipeline.archive.coordinates import NUMBERED_DIMENSIONS
from pipeline.archive.variables import VARIABLES
from pipeline.errors import UserError
from pipeline.settings.keys import KEYS, SCENARIO
from pipeline.settings.metrics import DECLARED, METRICS, describe_metrics
from pipeline.settings.study import Study

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,99}")
_OF_ARCHIVES_AND_TABLES = (
    *NUMBERED_DIMENSIONS,
    *("realization", "mode", "cells", "quantity", "counted", "members", "skewness", "exact_sums"),
    *("rank", "power", "term", "digit"),
    *(f"share_{describe(status)}" for status in Status),
)
# Archives and tables add these endings to the name of a variable or a key.
_ENDING = re.compile(
    r"_(std|least|greatest|level|histogram|worst(_realization)?|pooled(_std|_skewness|_weight|_sums)?"
    r"|chars|left_out|ci95(_doubtful|_low|_high)?|median(_low|_high)?)"
)


def check_name(name: str, taken: Collection[str]) -> None:
    """Refuse a custom metric's name, unless it is free. `taken` are further names in use."""
    if not _NAME.fullmatch(name):
        raise UserError(
            f"{METRICS}={name}: a metric's name must begin with a letter, and have at most 100 "
            "ASCII letters, digits and underscores. Rename your function."
        )
    others = {*VARIABLES, *KEYS, SCENARIO, *_OF_ARCHIVES_AND_TABLES, *taken}
    extends = (o for o in others if name.startswith(o) and _ENDING.fullmatch(name[len(o) :]))
    if name in KEYS or name == SCENARIO:
        owner = "a key"
    elif name in others:
        owner = "a part of the results"
    elif stem := next(extends, None):
        owner = f"a statistic of {stem}"
    else:
        return
    raise UserError(
        f"{METRICS}={name}: that is the name of {owner}. Rename your function, say to my_{name}."
    )


def with_stored_metrics(study: Study, stored: Mapping[str, Any], folder: Path) -> Study:
    """Put the study's metrics in the order of the configuration `stored`, or refuse other ones.

    A folder holds no outcomes, so a metric cannot be computed from it later.
    """
    old, new = stored.get(DECLARED, {}), describe_metrics(study.metrics)
    afresh = "choose another out, or solve the same draws again with overwrite=true."
    if added := [name for name in new if name not in old]:
        raise UserError(
            f"out={folder} was solved without the metric {added[0]}, which can only be computed "
            f"while solving. Leave it out, {afresh}"
        )
    if lacking := [name for name in old if name not in new]:
        raise UserError(
            f"out={folder} holds the metric {lacking[0]}, which this run lacks. Add it to "
            f"{METRICS}, {afresh}"
        )
    for name in old:
        if any(old[name][field] != new[name][field] for field in ("custom", "member", "kind")):
            which = "another custom" if old[name]["custom"] else "the built-in"
            raise UserError(
                f"{METRICS}={name}: out={folder} holds {which} metric of this name. Give that "
                f"one, {afresh}"
            )
    if list(old) == list(new):
        return study
    order = list(old)
    items = tuple(sorted(study.run.metrics or (), key=order.index))
    metrics = tuple(sorted(study.metrics, key=lambda metric: order.index(metric.name)))
    return replace(study, run=replace(study.run, metrics=items), metrics=metrics)
