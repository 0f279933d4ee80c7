"""The unit in which a quantity is drawn: a readable one, or the one that the user asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mec_core.arrays import Array
from pipeline.report.intervals import Estimate
from pipeline.settings.units import convert

_PURE_NUMBERS = {"1": 1.0, "%": 100.0}
_FAR_BELOW = 300  # decibels, for the lower end of an interval that reaches zero


@dataclass(frozen=True)
class Conversion:
    """From a quantity's stored unit to `unit`. Call it with numbers in the stored unit."""

    unit: str
    factor: float
    in_decibels: bool = False  # whether 10 log10 follows the factor

    def __call__(self, values: Array | float) -> Array:
        scaled = np.asarray(values, float) * self.factor
        return 10 * np.log10(np.where(scaled > 0, scaled, np.nan)) if self.in_decibels else scaled

    def estimate(self, found: Estimate) -> Estimate:
        """The statistic and the ends of its interval, so a mean in dB is the dB of the mean."""
        if not self.in_decibels:
            return found * self.factor
        mean = self(found.mean)
        low = np.where(found.low <= 0, mean - _FAR_BELOW, self(found.low))
        rest = {"members": found.members, "doubtful": found.doubtful, "troubled": found.troubled}
        return Estimate.between(found.axes, mean, low, self(found.high), **rest)


def conversion(stored: str, wanted: str) -> Conversion | None:
    """How to get from one unit to another, or None if they measure different things.

    >>> conversion("mJ", "uJ"), conversion("mJ", "dBm")
    (Conversion(unit='µJ', factor=1000.0, in_decibels=False), None)
    """
    stored, wanted = (re.sub("[µμ]", "u", unit.strip()) for unit in (stored, wanted))
    shown = re.sub(r"\bu(?=(J|s|W|m)\b)", "µ", wanted)
    if stored == wanted:
        return Conversion(shown, 1.0)
    if stored.startswith("dB"):  # A mean of decibels is not the mean of the linear values.
        return None
    if stored in _PURE_NUMBERS:
        if wanted == "dB":
            return Conversion(wanted, 1 / _PURE_NUMBERS[stored], in_decibels=True)
        known = wanted in _PURE_NUMBERS
        return Conversion(wanted, _PURE_NUMBERS[wanted] / _PURE_NUMBERS[stored]) if known else None
    if (one := convert(1.0, stored, wanted)) is None:
        return None
    if wanted.lower().startswith("db"):
        return Conversion(shown, 10 ** (one / 10), in_decibels=True)
    return Conversion(shown, one)


def first_that_fits(stored: str, wanted: Sequence[str]) -> Conversion | None:
    """The conversion to the first of the `wanted` units that measures the same thing."""
    return next(filter(None, (conversion(stored, unit) for unit in wanted)), None)
