"""How a parameter is declared. Its checks, help text, axis label and docs come from that.

`scenario.py` declares the model's parameters with `declare`, `choose` and `table`. A user types a
value in the customary unit of its quantity, such as ms or dBm, and the model computes in SI units.
"""

import math
from collections.abc import Collection
from dataclasses import Field, dataclass, field
from typing import Any

import numpy as np

Rows = tuple[tuple[float, ...], ...]
"""A table of numbers as nested tuples which, unlike an array, can be hashed and compared."""

SI_SCALE = {"us": 1e-6, "ms": 1e-3, "kbit": 1e3, "mJ": 1e-3, "mW": 1e-3, "MHz": 1e6, "GHz": 1e9}
"""The SI value of each unit. dBm is converted to W separately. Other units, such as dB, stay."""

FUNCTION = "FUNCTION"
"""Among the values in `Parameter.needs`, this stands for any custom function."""


def tidy(number: float) -> float:
    """Round to 12 significant digits, so that 0.1 + 0.2 becomes 0.3."""
    return float(f"{number:.12g}")


def spell(value: Any) -> str:
    """Format a value as the user would type it on the command line."""
    if isinstance(value, tuple | list):
        return "[" + ",".join(map(spell, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    return "auto" if value is None else str(value)


@dataclass(frozen=True)
class Parameter:
    """The description of one parameter. `default` and all ranges are in `unit`, not in SI."""

    default: Any
    unit: str
    meaning: str  # a short phrase for the help text and for axis labels
    low: float = -math.inf  # the allowed range is from low to high
    high: float = math.inf
    exclusive: bool = False  # whether low and high themselves are refused
    kind: type = float  # the type of one value: float, int, bool or str
    choices: Collection[str] = ()  # the allowed names, if it is a choice
    listed: bool = False  # whether it also takes a list of values
    stage: str = "offloading"  # the first stage that it affects: network, offloading or charging
    needs: tuple[str, ...] = ()  # (key, *values): it acts only if that key has one of the values
    function: bool = False  # whether it also takes a custom function
    # A number outside this range, typed without a unit, was probably meant in another unit.
    usual: tuple[float, float] = (0, math.inf)
    unset: str = "none"  # how None is typed: "auto" if the value then follows from other keys

    def spell(self, value: Any) -> str:
        """Format a value of this parameter as the user would type it."""
        return self.unset if value is None else spell(value)

    def to_si(self, value: Any) -> Any:
        """Convert a value, or a tuple of values, from `unit` to SI."""
        if isinstance(value, tuple):
            return tuple(map(self.to_si, value))
        if value is None or self.kind is not float:
            return value
        if self.unit == "dBm":
            return 10 ** (value / 10 - 3)
        return tidy(value * SI_SCALE.get(self.unit, 1))

    def from_si(self, value: Any) -> Any:
        """Convert a value, or a tuple of values, from SI to `unit`."""
        if isinstance(value, tuple):
            return tuple(map(self.from_si, value))
        if value is None or self.kind is not float:
            return value
        if self.unit == "dBm":
            return tidy(10 * math.log10(value) + 30) if value > 0 else -math.inf
        return tidy(value / SI_SCALE.get(self.unit, 1))

    @property
    def allowed(self) -> str:
        """The allowed values, in words that complete "it must be ..."."""
        if self.choices:
            return "one of " + ", ".join(self.choices) + ", or a custom function" * self.function
        if self.function:
            return "a custom function, or none"
        if self.kind in (bool, str):
            return "true or false" if self.kind is bool else "text"
        if self.kind is int:
            return f"a whole number from {self.low:,} to {self.high:,}"
        form = "above {:g} and below {:g}" if self.exclusive else "from {:g} to {:g}"
        return f"a number {form.format(self.low, self.high)} {self.unit}".rstrip()

    def accepts(self, value: Any) -> bool:
        """Return whether `value`, given in `unit`, is allowed."""
        if isinstance(value, tuple):
            return self.listed and bool(value) and all(map(self.accepts, value))
        if value is None:
            return self.default is None
        if callable(value):
            return self.function
        if self.function and not self.choices:
            return False
        if self.kind in (bool, str):
            return isinstance(value, self.kind) and (not self.choices or value in self.choices)
        if self.kind is int and not hasattr(value, "__index__"):
            return False
        return self.low < value < self.high if self.exclusive else self.low <= value <= self.high


def declare(*description: Any, **details: Any) -> Any:
    """Make a dataclass field that carries a `Parameter`. The field's default is in SI units."""
    parameter = Parameter(*description, **details)
    return field(default=parameter.to_si(parameter.default), metadata={"parameter": parameter})


def choose(choices: Collection[str], meaning: str, **details: Any) -> Any:
    """Make a field that takes one of `choices`. The first is the default."""
    return declare(next(iter(choices)), "", meaning, kind=str, choices=choices, **details)


def table(stage: str, needs: tuple[str, str], row: str, widths: tuple[int, ...]) -> Any:
    """Make a field that holds a table of numbers, and so is not a key of the command line.

    The table is used only if the key `needs[0]` has the value `needs[1]`. `row` describes a row for
    error messages, and `widths` lists the allowed numbers of columns.
    """
    details = {"stage": stage, "needs": needs, "row": row, "widths": widths}
    return field(default=(), repr=False, metadata=details)


def as_rows(declared: Field[Any], value: Any) -> Rows:
    """Convert the value of a `table` field to `Rows`, or raise a ValueError."""
    try:
        array = np.asarray(() if value is None else value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not array.size:
        return ()
    fits = array.ndim == 2 and array.shape[1] in declared.metadata["widths"]
    if not (fits and np.isfinite(array).all()):
        raise ValueError(f"{declared.name}: give rows of finite {declared.metadata['row']}.")
    rows = tuple(map(tuple, array.tolist()))
    # Return the same object if possible, so that all points of a sweep share one copy.
    return value if isinstance(value, tuple) and {*map(type, value)} == {tuple} else rows
