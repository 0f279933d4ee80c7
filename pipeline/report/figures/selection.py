"""Check the keys that a plot names, and select the grid points that it asks for."""

from collections.abc import Iterable, Mapping
from typing import Any

from mec_core.parameters import spell
from pipeline.archive.samples import Value
from pipeline.errors import UserError, suggestion
from pipeline.report.figures.description import FIGURE_OPTIONS, OPTIONS, DoesNotFit
from pipeline.report.figures.points import Points
from pipeline.settings.keys import MODEL_KEYS, is_key, is_model_key, parameter_of, spell_for
from pipeline.settings.values import read_value, split


def fixed_keys(named: Iterable[str]) -> list[str]:
    """Those of the names that an archive records even if they are not swept."""
    return [key for key in named if is_model_key(key)]


def check_key(points: Points, key: str, typed: str, options: Iterable[str] = ()) -> None:
    """Refuse a key that the points do not have.

    `typed` is what the user wrote, and `options` are other names that could stand in its place.
    """
    if key not in points.columns:
        varied = [name for name in points.columns if points.count(name) > 1]
        swept = f"These vary: {', '.join(varied)}." if varied else "Nothing is swept."
        known = (name for name in (*points.columns, *MODEL_KEYS, *options) if name != key)
        hint = suggestion(key, known)
        raise UserError(f"{typed}: the results have no key {key} for this variable.{hint} {swept}")


def _spellings(key: str, wanted: Any, stored: Mapping[str, Value]) -> list[str]:
    """The wanted values as the archive spells them. A tuple is one value, with a part per user."""
    wanted = wanted.item() if getattr(wanted, "ndim", None) == 0 else wanted
    if isinstance(wanted, Iterable) and not isinstance(wanted, str | tuple):
        return [text for one in wanted for text in _spellings(key, one, stored)]
    if isinstance(wanted, str | float) and spell(wanted) in stored:
        return [spell(wanted)]
    text = getattr(wanted, "__name__", None) or spell_for(key, wanted)
    if text in stored:
        return [text]
    # A custom scheme is matched by its name alone, so its file is never loaded here.
    if not is_key(key) or parameter_of(key).function:
        return [part.strip().rpartition(":")[2] for part in text.split(",")]
    return [spell_for(key, read_value(key, one)) for one in split(key, text)[0]]


def select(
    points: Points,
    selection: Mapping[str, Any],
    options: Iterable[str] = (*OPTIONS, *FIGURE_OPTIONS),
) -> Points:
    """The points with the wanted values, as in `{"K": [4, 10], "T_d": "20,0.04s"}`."""
    for key, wanted in selection.items():
        check_key(points, key, f"{key}={wanted}", options)
        axis = points.axis(key)
        stored = {spell(value): value for value in axis.ordered}
        texts = _spellings(key, wanted, stored)
        lacking = [text for text in texts if text not in stored]
        if lacking or not texts:
            names = list(stored)
            names = names if len(names) <= 20 else [*names[:19], "...", names[-1]]
            units = "" if axis.units == "1" else f" {axis.units}"
            typed = ",".join(lacking) or wanted
            raise DoesNotFit(
                f"{key}={typed}: the results have no such point. Choose from "
                f"{', '.join(names)}{units}.",
                f"a sweep of {key} that includes {typed}",
            )
        points = points.where(key, [stored[text] for text in texts])
    return points
