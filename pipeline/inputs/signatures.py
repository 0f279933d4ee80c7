"""The keyword arguments of a custom function, which keys such as `offloading.theta` can set."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mec_core.parameters import spell

DEFAULT = "<default>"
"""The value of an argument's key where it is not set, so that the function's default applies."""

BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
_WORDS = {"none": None, "inf": math.inf, "-inf": -math.inf}
_Declared = inspect.Parameter


@dataclass(frozen=True)
class Argument:
    """One keyword argument, as the function declares it."""

    default: Any = DEFAULT  # DEFAULT if the function declares none
    kind: type | None = None  # bool, int, float or str, if the annotation or the default tells
    required: bool = False

    def converted(self, value: Any) -> Any:
        """Return what the function gets for a key's value, or raise a ValueError.

        >>> Argument(0.5, float).converted(1), Argument(False, bool).converted("no")
        (1.0, False)
        """
        if isinstance(value, tuple):
            return tuple(map(self.converted, value))
        if value == "null":
            return None
        if self.kind is str:
            return spell(value)
        if isinstance(value, str) and value.lower() in _WORDS:
            return _WORDS[value.lower()]
        if self.kind is bool:
            if spell(value).lower() not in BOOLEANS:  # As text, even "nope" would count as true.
                raise ValueError("true or false")
            return BOOLEANS[spell(value).lower()]
        if self.kind and isinstance(value, str) and re.match(r"[+-]?\.?\d", value):
            if not value.isdecimal():
                raise ValueError("a number with a decimal point, and without a unit")
            value = int(value)
        return float(value) if self.kind is float and type(value) is int else value


def _kind(declared: _Declared) -> type | None:
    if declared.annotation is declared.empty:
        return next((kind for kind in _KINDS.values() if isinstance(declared.default, kind)), None)
    annotation = getattr(declared.annotation, "__name__", declared.annotation)
    return _KINDS.get(str(annotation).removesuffix(" | None"))


def _declared(function: Callable[..., Any], follow_wrapped: bool) -> list[_Declared] | None:
    try:
        signature = inspect.signature(function, follow_wrapped=follow_wrapped)
    except (TypeError, ValueError):  # Some compiled functions do not tell.
        return None
    return list(signature.parameters.values())


class Signature:
    """The arguments of `function` after the first `supplied`, which the simulator passes.

    >>> def threshold(problem, theta=0.5, *, steps): ...
    >>> signature = Signature(threshold)
    >>> signature.get("theta").default, signature.get("steps").required, signature.get("problem")
    (0.5, True, None)
    """

    def __init__(self, function: Callable[..., Any], supplied: int = 1) -> None:
        declared = _declared(function, follow_wrapped=False)
        # A decorator hides the names behind **kwargs, and may itself supply the required ones.
        is_direct = declared is not None and all(d.kind != d.VAR_KEYWORD for d in declared)
        if not is_direct and hasattr(function, "__wrapped__"):
            declared = _declared(function, follow_wrapped=True)
        else:
            is_direct = True
        declared = declared or []
        positional = (d.name for d in declared if d.kind <= d.POSITIONAL_OR_KEYWORD)
        self._supplied = list(positional)[:supplied]
        self._takes_any = any(d.kind == d.VAR_KEYWORD for d in declared)
        self.named = {
            d.name: Argument(
                DEFAULT if d.default is d.empty else d.default,
                _kind(d),
                is_direct and d.default is d.empty,
            )
            for d in declared
            if d.kind in (d.POSITIONAL_OR_KEYWORD, d.KEYWORD_ONLY) and d.name not in self._supplied
        }

    def get(self, name: str) -> Argument | None:
        """Return the argument of this name, or None if the function takes no such argument."""
        takes_it = self._takes_any and name not in self._supplied
        return self.named.get(name, Argument() if takes_it else None)
