"""The difference and the ratio of two means, with 95% intervals across realizations.

The two sides share their random draws, so their errors are correlated. Each realization therefore
gives one number for each side, and the intervals come from those pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

import numpy as np

from mec_core.arrays import Array
from mec_core.status import CERTIFIED_GAP
from pipeline.archive.samples import NO_WEIGHT, Axis, Samples, finite_mean, weighted_sums
from pipeline.report.intervals import Estimate, from_moments
from pipeline.report.statistics import moments


class Doubt(IntEnum):
    """Why an interval may miss the true value in more than 5% of all samples.

    The last two concern the ratio alone. The others concern the difference too.
    """

    NONE = 0
    TOO_FEW = 1
    CONSTANT = 2
    SKEWED = 3
    CONSTANT_RATIO = 4
    SKEWED_RATIO = 5

    @property
    def meaning(self) -> str:
        return (
            "",
            "fewer than two realizations have a value on both sides",
            "the difference never varied, so a rare case may have been missed",
            "the sample is too skewed for its size",
            "the ratio never varied, so a rare case may have been missed",
            "the sample is too skewed for the ratio, but not for the difference",
        )[self]


@dataclass(frozen=True)
class Contrast:
    """A quantity's mean against that of a baseline. All arrays are over the same axes."""

    mean: Array
    baseline_mean: Array
    difference: Estimate  # the mean minus the baseline's
    ratio: Estimate  # from -inf to inf where the baseline's mean cannot be told from zero
    doubt: Array  # a `Doubt`


def _resolved_difference(first: Array, second: Array) -> Array:
    """Return the difference, or 0 if it is within the solvers' tolerance and so is no evidence."""
    noise = 2 * CERTIFIED_GAP * np.maximum(np.abs(first), np.abs(second))
    return np.where(np.abs(first - second) <= noise, 0.0, first - second)


def _fraction(samples: Samples, part: slice) -> Array:
    """Return each realization's numerator and denominator of the mean, as (2, *axes, realization).

    Unless the quantity is pooled, they are its mean and 1. Without a value, both are 0.
    """
    values = samples.read(part)
    if samples.weights:
        return np.array(weighted_sums(values, samples.weights(part), -1))
    means = finite_mean(values, -1)
    return np.array([np.nan_to_num(means), np.isfinite(means)], float)


def _linearized(first: Samples, second: Samples) -> tuple[Array, Callable[[slice], Array]]:
    """Return both means (2, *axes), and a reader of each realization's pair of numbers.

    The numbers are those of `statistics.linearized`. A realization that has a value on one side
    alone counts too, and adds no error to the other side.
    """

    @lru_cache(1)  # A sample of one chunk is read once.
    def fractions(start: int, stop: int) -> Array:
        return np.stack([_fraction(side, slice(start, stop)) for side in (first, second)], 1)

    totals, count = np.zeros((2, 2, *first.shape, 1)), np.zeros((*first.shape, 1))
    for part in first.parts():
        both = fractions(part.start, part.stop)
        totals += both.sum(-1, keepdims=True)
        count += (both[1] > 0).any(0).sum(-1, keepdims=True)
    means = np.where(totals[1] > NO_WEIGHT, totals[0] / totals[1], np.nan)

    def read(part: slice) -> Array:
        y, w = fractions(part.start, part.stop)
        return np.where((w > 0).any(0), means + (y - means * w) * (count / totals[1]), np.nan)

    return means[..., 0], read


def _fieller(ratio: Array, baseline: Array, zz: Array, zb: Array, bb: Array) -> tuple[Array, Array]:
    """Return the ends of Fieller's interval: all r for which the mean of a - r b may be zero.

    With z = a - ratio * b, the last arguments are the covariances of the means of z and b, times
    the square of Student's t.
    """
    leading = baseline**2 - bb
    root = np.sqrt(zb**2 + leading * zz)
    low, high = ratio + (-zb - root) / leading, ratio + (-zb + root) / leading
    return np.where(leading <= 0, -np.inf, low), np.where(leading <= 0, np.inf, high)


def _estimates(like: Samples, read: Callable[[slice], list[Array]], *names: str) -> list[Estimate]:
    """Estimate several means in one pass. `read` gives an array (*axes, realization) for each."""
    axes = (Axis("term", names), *like.axes)
    terms = Samples(axes, like.realizations, like.width, lambda p: np.stack(read(p))[..., None])
    found = from_moments(axes, moments(terms), independent=like.independent)
    return [found.at(term=name) for name in names]


def paired(samples: Samples, baseline: Samples) -> Contrast:
    """Compare the means of two quantities with the same axes and realizations.

    Each side's mean is over its members that have a value, as in `estimate`. For example,
    `paired(energy.at(K=4), energy.at(K=2)).ratio.high` is the upper end of the ratio's interval.
    """

    def terms(part: slice) -> list[Array]:
        a, b = pairs(part)
        z = _resolved_difference(a, ratio[..., None] * b)
        return [_resolved_difference(a, b), z, b, z + b]

    def at_ends(part: slice) -> list[Array]:
        a, b = pairs(part)
        return [_resolved_difference(a, end[..., None] * b) for end in (low, high)]

    with np.errstate(all="ignore"):
        (mean, baseline_mean), pairs = _linearized(samples, baseline)
        ratio = np.where(_resolved_difference(mean, baseline_mean) == 0, 1, mean / baseline_mean)
        ratio = np.where(baseline_mean == 0, np.nan, ratio)
        difference, z, *others = _estimates(samples, terms, "a - b", "z", "b", "z + b")
        zz, bb, of_sum = (each.half_width**2 for each in (z, *others))
        low, high = _fieller(ratio, baseline_mean, zz, (of_sum - zz - bb) / 2, bb)
        # An extreme realization pulls the ratio towards its own, which hides its skewness in z.
        # Fieller's interval rests on the tests at its ends, so their samples are judged too.
        at_low, at_high = _estimates(samples, at_ends, "low", "high")

    tolerance = CERTIFIED_GAP * np.maximum(np.abs(mean), np.abs(baseline_mean))
    reasons = {
        Doubt.TOO_FEW: np.isnan(difference.half_width),
        Doubt.CONSTANT: difference.half_width <= tolerance,
        Doubt.SKEWED: difference.doubtful,
        Doubt.CONSTANT_RATIO: z.half_width <= CERTIFIED_GAP * np.abs(mean),
        Doubt.SKEWED_RATIO: z.doubtful | at_low.doubtful | at_high.doubtful,
    }
    doubt = np.select(list(reasons.values()), list(reasons))
    return Contrast(
        mean,
        baseline_mean,
        replace(difference, doubtful=(doubt > Doubt.NONE) & (doubt < Doubt.CONSTANT_RATIO)),
        Estimate.between(z.axes, ratio, low, high, members=z.members, doubtful=doubt > Doubt.NONE),
        doubt,
    )


def unpaired(found: Estimate, baseline: Estimate) -> Contrast:
    """Compare two means of which only the separate intervals are known.

    The results span all differences and ratios of values in those intervals. That allows for the
    worst correlation between the sides, so it is wider than `paired` and never too narrow.
    """
    with np.errstate(all="ignore"):
        ratio = np.where(baseline.mean == 0, np.nan, found.mean / baseline.mean)
        corners = [a / b for a in (found.low, found.high) for b in (baseline.low, baseline.high)]
    may_be_zero = (baseline.low <= 0) & (baseline.high >= 0)
    low, high = found.low - baseline.high, found.high - baseline.low
    doubt = np.select(
        [np.isnan(low), found.only_zeros | baseline.only_zeros, found.doubtful | baseline.doubtful],
        [Doubt.TOO_FEW, Doubt.CONSTANT, Doubt.SKEWED],
    )
    rest = {"members": np.minimum(found.members, baseline.members), "doubtful": doubt > 0}
    ends = (
        np.where(may_be_zero, -np.inf, np.min(corners, 0)),
        np.where(may_be_zero, np.inf, np.max(corners, 0)),
    )
    return Contrast(
        found.mean,
        baseline.mean,
        Estimate.between(found.axes, found.mean - baseline.mean, low, high, **rest),
        Estimate.between(found.axes, ratio, *ends, **rest),
        doubt,
    )
