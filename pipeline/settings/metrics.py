"""The key `metrics`: further result variables, each a function of a block's outcome.

docs/metrics.md describes them for users.
"""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from pipeline.errors import UserError
from pipeline.inputs.custom_functions import CustomFunction

METRICS = "metrics"
DECLARED = "declared_metrics"  # the entry of an archive's configuration that describes them

_ITEM = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+))""")
_WORDS_FOR_NONE = ("null", "none", "~")


@dataclass(frozen=True)
class Metric:
    """A metric of a study. The fields after `function` mean what those of a `Variable` do.

    Only its answer shows the `member` and the `kind` of a custom metric, so they are unknown until
    `campaign.metrics.try_metrics` has called it.
    """

    name: str
    function: Callable[[Any], Any]  # takes an Outcome, and returns values in `unit`
    unit: str
    meaning: str
    member: Literal["", "cell", "user"] = ""
    kind: Literal["amount", "yes_or_no"] = "amount"
    weight: str = ""
    undefined_where: str = ""

    @property
    def is_custom(self) -> bool:
        return isinstance(self.function, CustomFunction)


def _jain(outcome: Any) -> Any:
    return outcome.jain


def _megabits_per_joule(outcome: Any) -> Any:
    return outcome.bits_per_joule / 1e6


BUILT_IN = {
    metric.name: metric
    for metric in (
        Metric(
            "jain",
            _jain,
            "1",
            "Jain's index of received energy",
            "cell",
            undefined_where="requests_nothing",
        ),
        Metric(
            "bits_per_joule",
            _megabits_per_joule,
            "Mbit/J",
            "bits computed per joule that users spend",
            "cell",
            weight="spent_total",
            undefined_where="has_no_task",
        ),
    )
}


def as_list(typed: Any) -> list[Any] | None:
    """Return the items of the key's value, which is a list with or without brackets, or None.

    >>> as_list("[mine.py:a, jain]"), as_list("jain"), as_list("none")
    (['mine.py:a', 'jain'], ['jain'], None)
    """
    if type(typed) is not str:
        return (typed or None) if isinstance(typed, list | None) else [typed]
    text = typed.strip()
    if text.lower() in _WORDS_FOR_NONE:
        return None
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    items = ("".join(parts).strip() for parts in _ITEM.findall(text))
    return [item for item in items if item] or None


def distinct(items: Iterable[str]) -> tuple[str, ...]:
    """List each metric once. A custom function replaces the built-in metric of its name."""
    chosen: dict[str, str] = {}
    for item in items:
        first = chosen.setdefault(str(item), item)
        if not isinstance(item, CustomFunction):
            continue
        if not isinstance(first, CustomFunction):
            chosen[str(item)] = item
        elif os.path.abspath(first.target) != os.path.abspath(item.target):
            raise ValueError(f"two metrics are named {item}. Rename one.")
    return tuple(chosen.values())


def _layers(function: Any) -> list[Any]:
    """A function, and after a `functools.partial` the function that it wraps."""
    return [function, *(_layers(function.func) if isinstance(function, partial) else ())]


def _description(function: Any) -> str:
    """The first line of the docstring, unless Python wrote it, as for a partial or a dataclass."""
    for layer in _layers(function):
        text = str(layer.__doc__ or "").strip()
        if text and not text.startswith((f"{type(layer).__name__}(", str(partial.__doc__)[:20])):
            return text.splitlines()[0].strip().removesuffix(".")
    return ""


def _custom_metric(custom: CustomFunction) -> Metric:
    function, shown = custom.function, f"{METRICS}={custom.target}"
    if custom == "lambda":
        raise UserError(
            f"{METRICS}: a lambda has no name under which to store it. Define it with `def`."
        )
    if isinstance(function, type):
        raise UserError(f"{shown}: {custom} is a class. Give an object of it, or a function.")
    units = (layer.unit for layer in _layers(function) if hasattr(layer, "unit"))
    unit = next(units, "")
    if not isinstance(unit, str) or not unit.isprintable():
        raise UserError(f'{shown}: its unit is {unit!r}. Give text, as in {custom}.unit = "mJ".')
    return Metric(str(custom), custom, unit.strip() or "1", _description(function) or str(custom))


def metrics_of(items: Iterable[str] | None) -> tuple[Metric, ...]:
    """Describe the items of the key. Its custom functions must have been loaded."""
    return tuple(
        _custom_metric(item) if isinstance(item, CustomFunction) else BUILT_IN[item]
        for item in items or ()
    )


def describe_metrics(metrics: Iterable[Metric]) -> dict[str, dict[str, Any]]:
    """Return what an archive's configuration records about each metric, under its name."""
    return {
        metric.name: {
            "custom": metric.is_custom,
            "member": metric.member,
            "kind": metric.kind,
            "unit": metric.unit,
            "meaning": metric.meaning,
        }
        for metric in metrics
    }
