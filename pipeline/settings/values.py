"""Check one key's value, given as text or as a Python value, and convert it to the key's unit."""

import math
import re
import unicodedata
from decimal import Decimal
from itertools import islice
from typing import Any

from mec_core.parameters import Parameter, spell, tidy
from pipeline.errors import UserError, suggestion
from pipeline.inputs.custom_functions import CustomFunction, noun_for
from pipeline.inputs.signatures import BOOLEANS
from pipeline.settings import metrics, units
from pipeline.settings.keys import (
    KEYS,
    MOST_POINTS,
    ExactNumber,
    argument_of,
    is_key,
    is_text,
    parameter_of,
)

Typed = str | list[str]
"""One value as it was typed: text, or a list of texts."""

# A number, and perhaps a unit such as ms, %, J*s^2, /mW or 1/W.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?)"
    r"\s*((?:[A-Za-z%]|(?:(?<=\s)1)?/ ?[A-Za-z])(?:[\w/*^ ]|(?<=[A-Za-z*^])-(?=1$))*)?"
)
_ABOUT_SWEEPS = "A sweep is -m KEY=A,B, or in a file `KEY: A,B` under hydra.sweeper.params."
_ABOUT_COMMAS = f" Write decimals with a point, and no separators. {_ABOUT_SWEEPS}"
_WORDS_FOR_NONE = ("null", "none", "auto", "~")
_SI = "SI"  # the unit of a number that is used exactly as it is, as in P=2SI for 2 W


def known_key(key: str, typed: str = "") -> str:
    """Return `key` if it exists. `typed` is its value, for the message if it does not."""
    if not is_key(key):
        longer = [name for name in KEYS if name.endswith(f".{key}")]
        hint = f" Did you mean {longer[0]}?" if longer else suggestion(key, KEYS)
        hint = hint or " --help keys lists them."
        raise UserError(f"{key}={typed}: there is no such key.{hint}")
    return key


def _without_typography(text: str) -> str:
    """Remove the typography that word processors add, such as their minus sign."""
    text = unicodedata.normalize("NFKC", text)
    return text.replace("\u2212", "-").replace("\u03bc", "u").strip()


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _bare_number(parameter: Parameter, number: Decimal) -> float | int:
    if parameter.kind is int and number.is_finite() and number == number.to_integral_value():
        return int(number)
    return tidy(float(number)) + 0.0  # adding zero turns -0.0 into 0.0


def _parse_number(parameter: Parameter, text: str) -> float | int:
    match = _NUMBER.fullmatch(text)
    if not match:
        commas = _ABOUT_COMMAS if "," in text else ""
        raise ValueError(f"must be {parameter.allowed}.{commas}")
    if not match[2]:
        return _bare_number(parameter, Decimal(match[1]))
    if match[2] == _SI:
        number = ExactNumber.from_si(parameter, float(match[1]))
    else:
        number = units.convert(float(match[1]), match[2], parameter.unit)
    if number is None or parameter.kind is int:
        wanted = f"units that convert to {parameter.unit}" if parameter.unit else "no such unit"
        raise ValueError(f"this key takes {wanted}. Give {parameter.allowed}.")
    return number


def _parse_text(key: str, typed: str) -> Any:
    parameter, text = KEYS[key], _without_typography(typed)
    if parameter.default is None and text.lower() in (
        ("null",) if is_text(key) else _WORDS_FOR_NONE
    ):
        return None
    if not text:
        raise ValueError(f"has no value. Give {parameter.allowed}.")
    if is_text(key):
        return typed
    if parameter.function and ":" in text:
        return CustomFunction(typed.strip())
    if parameter.kind is bool:
        return BOOLEANS.get(text.lower(), text)
    if parameter.kind is not str:
        return _parse_number(parameter, text)
    alike = [choice for choice in parameter.choices if choice.lower() == text.lower()]
    return alike[0] if len(alike) == 1 else text


def _read_item(key: str, item: Any) -> Any:
    """Read a single value, or one item of a list."""
    parameter = KEYS[key]
    value: Any
    if item is None or isinstance(item, ExactNumber | CustomFunction):
        value = item
    elif type(item) in (int, float) and parameter.kind in (int, float):
        value = _bare_number(parameter, Decimal(item))
    else:  # text, or a value that has a meaning as text, such as title=5 or line_of_sight=1
        value = _parse_text(key, str(item) if is_text(key) else spell(item))
    if isinstance(value, CustomFunction):
        value.key = key
        if value in parameter.choices and key != metrics.METRICS:
            built_in = f"a built-in {noun_for(key)}"
            raise ValueError(f"{value} is the name of {built_in}. Rename your function.")
    return value


def read_argument(typed: Any) -> Any:
    """Read the value of a custom function's argument, whose kind is known only from its form.

    Equal values get one form, so that a stored study is recognised. `signatures.Argument` later
    converts it to the kind that the function declares.

    >>> [read_argument(typed) for typed in ("0.5", "2.0", "True", "mean", None, ["1", "a"])]
    [0.5, 2, True, 'mean', 'null', (1, 'a')]
    """
    if isinstance(typed, list | tuple):
        return tuple(map(read_argument, typed))
    text = "null" if typed is None else _without_typography(str(typed))
    if not text or text.lower() == "nan":
        raise ValueError("has no value. Give a number, true or false, or text.")
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    match = _NUMBER.fullmatch(text)
    if not match or match[2] or re.fullmatch(r"0\d+", text):  # 007 may be a name.
        return text if typed is None or not isinstance(typed, str) else typed.strip()
    number = Decimal(match[1])
    if number != number.to_integral_value():
        number = Decimal(repr(tidy(float(number))))
    if number == number.to_integral_value() and abs(number) < 2**63:
        return int(number)
    if math.isinf(number := tidy(float(number))):  # type: ignore[assignment]
        raise ValueError("is too large. For infinity, write inf.")
    return number


def read_value(key: str, typed: Any) -> Any:
    """Return the checked value that `typed` means for `key`, in the key's unit.

    typed: text, a number, a truth value, None or a `CustomFunction`. A list of them gives a tuple.

    >>> read_value("T_d", "0.04s"), read_value("u", [30, "5kB"])
    (40.0, (30.0, 40.0))
    """
    typed = metrics.as_list(typed) if key == metrics.METRICS else typed
    parameter, shown = parameter_of(key), "None" if typed is None else spell(as_text(typed))
    try:
        if argument_of(key):
            return read_argument(typed)
        if not isinstance(typed, list):
            value = _read_item(key, typed)
        elif parameter.listed:
            value = tuple(_read_item(key, item) for item in typed)
        else:
            raise ValueError(f"takes one value, not a list. {_ABOUT_SWEEPS}")
        if not parameter.accepts(value):
            items = value if isinstance(value, tuple) and parameter.choices else ()
            wrong = next((spell(item) for item in items if not parameter.accepts(item)), shown)
            hint = suggestion(wrong, parameter.choices)
            hint = hint or " Name yours as FILE.py:FUNCTION." * parameter.function
            raise ValueError(f"must be {parameter.allowed}.{hint}")
        return metrics.distinct(value) if key == metrics.METRICS and value else value
    except ValueError as error:
        raise UserError(f"{key}={shown}: {error}") from None


def as_text(value: Any) -> Typed:
    """Write the text that `read_value` turns into `value`."""
    if not isinstance(value, tuple | list):
        if isinstance(value, ExactNumber) and value.needs_si:
            return f"{value.si!r}{_SI}"
        return value.target if isinstance(value, CustomFunction) else spell(value)
    if all(isinstance(item, ExactNumber) for item in value) and any(v.needs_si for v in value):
        return [f"{item.si!r}{_SI}" for item in value]  # a mixture of units would get a note
    return [spell(as_text(item)) for item in value]


def _numbers_in(typed: Any) -> list[re.Match[str]]:
    """Find the numbers whose unit a user may have mistaken. Group 2 of a match is the unit."""
    if isinstance(typed, list):
        return [match for item in typed for match in _numbers_in(item)]
    match = _NUMBER.fullmatch(_without_typography(spell(typed)))
    return [match] if match and not isinstance(typed, ExactNumber) else []


def unit_note(key: str, typed: Any) -> str | None:
    """Write a reminder of the key's unit, if a bare number looks as if it were meant in another."""
    unit, (low, high) = parameter_of(key).unit, parameter_of(key).usual
    for match in _numbers_in(typed) if unit else []:
        if not match[2] and float(match[1]) > 0 and not low <= float(match[1]) <= high:
            return (
                f"the unit of {key} is {unit}, so {key}={match[1]} means {match[1]} {unit}. "
                "If you meant another, type it after the number."
            )
    return None


def mixed_units_note(key: str, typed: list[Any]) -> str | None:
    """Write a reminder that in `1,10,40W` the unit belongs to the last number alone."""
    suffixes = {match[2] for match in _numbers_in(typed)}
    unit = parameter_of(key).unit
    if argument_of(key) or None not in suffixes or suffixes <= {None, unit}:
        return None
    values = ",".join(spell(read_value(key, one)) for one in typed)
    return (
        f"a unit applies to its own number alone, so {key}={','.join(map(spell, typed))} means "
        f"{values} {unit}".rstrip()
        + ". If you meant it for all, type it after each."
    )


def _as_typed(element: Any) -> Typed:
    """Turn a value from Hydra's parser back into text, since that parser knows no units."""
    if isinstance(element, list):
        return [spell(_as_typed(item)) for item in element]
    if isinstance(element, float) and tidy(element) != element:
        return repr(element)  # a seed needs every digit
    if hasattr(element, "tags"):
        raise ValueError("a sweep within a sweep or a list")
    return "null" if element is None else spell(getattr(element, "text", element))


def split(key: str, text: str, exact: bool = True) -> tuple[list[Typed], bool]:
    """Split the text after `KEY=` into its values, and say whether they are a sweep.

    exact: whether ranges use exact arithmetic. Archives of format 1 hold Hydra's inexact ones.

    >>> split("u", "10,[20,30]")
    (['10', ['20', '30']], True)
    """
    if key == metrics.METRICS:  # Its commas never make a sweep.
        return [text], False
    if is_text(key):
        if KEYS[key].listed and text.startswith("[") and text.endswith("]"):
            return [[unquoted(item.strip()) for item in text[1:-1].split(",")]], False
        return [unquoted(text)], False
    if not set(re.sub(r"\$\{[^}]*\}", "", text)) & set(",[("):
        return [unquoted(text)], False

    from hydra.errors import HydraException

    from pipeline.settings import ranges

    try:
        override = ranges.parse(_without_typography(text), exact)
        if not override.is_sweep_override():
            return [_as_typed(override.value())], False
        elements = list(map(_as_typed, islice(ranges.elements(override, exact), MOST_POINTS + 1)))
    except (HydraException, ArithmeticError, TypeError, ValueError):
        elements = []
    if not elements:
        raise UserError(
            f"{key}={text}: this gives no values. Write a sweep as {key}=A,B, as "
            f"{key}=range(START,STOP,STEP) or linspace, logspace or geomspace(START,STOP,COUNT) "
            f"in plain numbers, and a list as {key}=[A,B]."
        )
    if len(elements) > MOST_POINTS:
        raise UserError(f"{key}={text}: the limit is {MOST_POINTS:,} grid points. Sweep fewer.")
    fractions = (one for one in elements if re.fullmatch(r"-?\d*\.\d+", spell(one)))
    if parameter_of(key).kind is int and "space" in text and (first := next(fractions, None)):
        raise UserError(
            f"{key}={text}: {first} is not a whole number. Choose other ends or another count, "
            f"or round down with {key}=int({text})."
        )
    return elements, True
