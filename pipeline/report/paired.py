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
    """Why an interval may miss the true value in more than 5% of all samples."""

    NONE = 0
    SKEWED = 1
    CONSTANT = 2
    TOO_FEW = 3

    @property
    def meaning(self) -> str:
        return (
            "",
            "the sample is too skewed for its size",
            "the difference never varied, so a rare case may have been missed",
            "too few realizations have a value on both sides",
        )[self]


@dataclass(frozen=True)
class Contrast:
    """A quantity's mean against that of a baseline. All arrays are over the same axes."""

    mean: Array
    baseline_mean: Array
    difference: Estimate  # the mean minus the baseline's
    ratio: Estimate  # from -inf to inf where the baseline's mean cannot be told from zero
    doubt: Array  # a `Doubt`, which holds for both intervals


def _resolved_difference(first: Array, second: Array) -> Array:
    """Return the difference, or 0 if it is within the solvers' tolerance and so is no evidence."""
    noise = 2 * CERTIFIED_GAP * np.maximum(np.abs(first), np.abs(second))
    return np.where(np.abs(first - second) <= noise, 0.0, first - second)


def _fraction(samples: Samples, part: slice) -> Array:
    """Return each realization's numerator and denominator of the mean, as (2, *axes, realization).

    Unless the quantity is pooled, they are the realization's mean and 1, or 0 and 0 without a value.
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


def paired(samples: Samples, baseline: Samples) -> Contrast:
    """Compare the means of two quantities with the same axes and realizations.

    Each side's mean is over its members that have a value, as in `estimate`. For example,
    `paired(energy.at(K=4), energy.at(K=2)).ratio.high` is the upper end of the ratio's interval.
    """
    with np.errstate(all="ignore"):
        (mean, baseline_mean), pairs = _linearized(samples, baseline)
        ratio = mean / baseline_mean

        def terms(part: slice) -> Array:
            a, b = pairs(part)
            z = _resolved_difference(a, ratio[..., None] * b)
            return np.stack([_resolved_difference(a, b), z, b, z + b])[..., None]

        axes = (Axis("term", ("difference", "z", "b", "z + b")), *samples.axes)
        of_terms = moments(Samples(axes, samples.realizations, samples.width, terms))
        found = from_moments(axes, of_terms, independent=samples.independent)
        difference = found.at(term="difference")
        _, zz, bb, of_sum = found.half_width**2
        low, high = _fieller(ratio, baseline_mean, np.nan_to_num(zz), (of_sum - zz - bb) / 2, bb)

    scale = np.maximum(np.abs(mean), np.abs(baseline_mean))
    doubt = np.select(
        [
            np.isnan(difference.half_width),
            difference.half_width <= CERTIFIED_GAP * scale,
            found.doubtful[:2].any(0),
        ],
        [Doubt.TOO_FEW, Doubt.CONSTANT, Doubt.SKEWED],
    )
    ratios = Estimate.between(
        samples.axes,
        np.where(np.isinf(ratio), np.nan, ratio),
        low,
        high,
        members=difference.members,
    )
    marked = (replace(each, doubtful=doubt > 0) for each in (difference, ratios))
    return Contrast(mean, baseline_mean, *marked, doubt)  # type: ignore[call-arg]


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
