"""The labels that figures and LaTeX tables share: a user's words, and the names of the optima."""

from collections.abc import Iterable, Mapping
from typing import Any

from mec_core.parameters import spell
from pipeline.archive.reader import Results
from pipeline.archive.variables import VARIABLES
from pipeline.errors import UserError, suggestion
from pipeline.report.figures import words
from pipeline.report.figures.computed import COMPUTED
from pipeline.report.figures.points import Points
from pipeline.settings.keys import MODEL_KEYS


def _name(name: Any) -> str:
    return getattr(name, "__name__", None) or spell(name)


def read_labels(labels: Any) -> dict[str, str]:
    """A user's labels by name. A name may be a function, or have two underscores for a dot."""
    labels = {} if labels is None else labels
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise UserError(
            f"labels={labels}: give the text for each name, as in labels={{'binary': 'Binary'}}, "
            "or labels.binary=Binary in a command."
        )
    texts = {_name(name): text for name, text in labels.items()}
    return texts | {name.replace("__", "."): text for name, text in texts.items()}


def unmatched_notes(labels: Mapping[Any, str] | None, archives: Mapping[str, Results]) -> list[str]:
    """A note for each label that names no variable, key or value of the archives."""
    if not labels:
        return []
    known = [words.ARCHIVE, words.QUANTITY, words.USERS, "value", "step", *COMPUTED]
    for archive, results in archives.items():
        variables = [*results.variables, *filter(results.has, VARIABLES)]
        known += [archive, f"{words.ARCHIVE}={archive}", *variables]
        known += [f"{words.QUANTITY}={name}" for name in variables]
        others = [key for key in (*results.followers(), *MODEL_KEYS) if key in results]
        for axis in (*results.axes, *map(results.axis, others)):
            values = [spell(value) for value in axis.values]
            known += [axis.name, *values, *(f"{axis.name}={value}" for value in values)]
    return [
        f"The label for {name} is not used, because the results have no such variable, key or "
        f"value.{suggestion(name, known)}"
        for name in map(_name, labels)
        if not {name, name.replace("__", ".").removesuffix("=")} & set(known)
    ]


def optimum_labels(points: Points, archives: Iterable[Results]) -> dict[str, str]:
    """Labels that call a scheme optimal only if it is certified at all these points."""
    archives = list(archives)

    def values_of(key: str) -> set[str]:
        if key in points.columns:
            return set(map(spell, points.columns[key]))
        return {spell(v) for each in archives if key in each for v in each.axis(key).values}

    return words.names_of_optima(values_of)
