"""A y axis on which shares near all or nothing can be told apart, as 99% from 99.9%."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, NullLocator

from mec_core.arrays import Array
from mec_core.status import CERTIFIED_GAP

_NEAR = 0.02  # A linear axis from 0 to 1 cannot tell apart the shares this close to an end.
_ROUNDING = 2 * CERTIFIED_GAP  # A share this close to an end is at that end.
_MOST_TICKS = 7


def as_shares(means: Array, units: str) -> Array | None:
    """The finite means from 0 to 1, or None if they are not shares."""
    shares = means[np.isfinite(means)] / whole(units)
    inside = shares.size and shares.min() >= 0 and shares.max() <= 1 + _ROUNDING
    return shares if units in ("%", "1") and inside else None


def whole(units: str) -> float:
    return 100.0 if units == "%" else 1.0


def needs_logit(shares: Array) -> bool:
    """Whether many shares crowd an end, at distances that a linear axis would not show."""
    for distances in 1 - shares, shares:
        near = distances[(distances > _ROUNDING) & (distances <= _NEAR)]
        crowded = np.mean(distances <= _NEAR) >= 0.4
        spread = near.size > 1 and near.max() > 3 * near.min()
        if crowded and spread and distances.max() > 30 * near.min():
            return True
    return False


def all_near_one(shares: Array) -> bool:
    """Whether an axis from zero would hide the differences between these shares."""
    return bool(shares.min() >= 0.9 and np.ptp(shares) > _ROUNDING)


def set_logit(panel: Axes, shares: Array, ends: Array, units: str) -> None:
    """Give 90%, 99% and 99.9% equal steps, and likewise 10%, 1% and 0.1%.

    Unlike a true logit, the scale turns linear beyond the most extreme of the `shares`, so that 0%
    and 100% have a place. `ends` are those of the intervals, in `units`.
    """
    top, distances = whole(units), np.minimum(shares, 1 - shares)
    least = np.min(distances, where=distances > _ROUNDING, initial=0.1)
    decades = math.ceil(-math.log10(least) - 1e-9)
    margin = top * 10.0**-decades / 3

    def forward(y: Array) -> Array:
        y = np.clip(y, -0.9 * margin, top + 0.9 * margin)
        return np.log((y + margin) / (top - y + margin))

    def inverse(z: Array) -> Array:
        return (top + 2 * margin) * (1 + np.tanh(np.asarray(z) / 2)) / 2 - margin

    panel.set_yscale("function", functions=(forward, inverse))
    drawn = forward(np.clip(np.r_[top * shares, ends[np.isfinite(ends)]], 0, top))
    low, high = inverse(np.array([drawn.min() - 0.3, drawn.max() + 0.3]))
    panel.set_ylim(low, high)
    for steps in (1, 2, 5), (1,):
        tails = np.outer(10.0 ** -np.arange(1, decades + 1), steps).ravel()
        ticks = top * np.unique(np.r_[0, tails, 0.5, 1 - tails, 1])
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) <= _MOST_TICKS:
            break
    panel.yaxis.set_major_locator(FixedLocator(ticks.tolist()))
    panel.yaxis.set_major_formatter("{x:.10g}")
    panel.yaxis.set_minor_locator(NullLocator())
