"""Means, 95% intervals and distributions, in memory that does not grow with realizations."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from mec_core.arrays import Array
from pipeline.archive.opening import open_results
from pipeline.archive.over_run import over_run
from pipeline.archive.reader import Results
from pipeline.archive.samples import CHUNK, NO_WEIGHT, Samples, finite_mean, weighted_sums
from pipeline.archive.summary.tally import BIN_ERROR
from pipeline.report.intervals import UPPER, Estimate, Moments, from_moments

_CACHED_SUMS = (
    2**21
)  # A pooled quantity is read once if it has no more realizations, over all axes.
_SIGN = np.uint64(1 << 63)


def linearized(samples: Samples) -> Samples:
    """Turn a pooled quantity into one number for each realization, with the same mean and error.

    Let y and w be a realization's sums of numerators and of denominators, and R = sum(y) / sum(w).
    The number is R + (y - R w) / mean(w). Its standard error is the usual one of a ratio estimator.
    """
    return _linearized_with_members(samples)[0]


def _linearized_with_members(samples: Samples) -> tuple[Samples, Array]:
    """Return `linearized(samples)`, and how many members have a value at each grid point."""
    weights = samples.weights
    assert weights
    fits = math.prod(samples.shape) * samples.realizations <= _CACHED_SUMS

    @lru_cache(None if fits else 1)
    def sums(start: int, stop: int) -> tuple[Array, Array, Array]:
        values = samples.read(part := slice(start, stop))
        return *weighted_sums(values, weights(part), -1), np.isfinite(values).sum((-2, -1))

    totals, members = np.zeros((3, *samples.shape, 1)), np.zeros(samples.shape, np.int64)
    for part in samples.parts():
        y, w, counted = sums(part.start, part.stop)
        members += counted
        totals += [each.sum(-1, keepdims=True) for each in (y, w, w > 0)]
    with np.errstate(invalid="ignore"):
        ratio, mean_weight = totals[0] / totals[1], totals[1] / totals[2]
    ratio = np.where(totals[1] > NO_WEIGHT, ratio, np.nan)

    def read(part: slice) -> Array:
        y, w, _ = sums(part.start, part.stop)
        return np.where(w > 0, ratio + (y - ratio * w) / mean_weight, np.nan)[..., None]

    return replace(samples, read=read, weights=None), members


def moments(samples: Samples) -> Moments:
    """Average the members of each realization, and return the moments of those means."""
    if summary := samples.reduction:
        n = summary.counted
        squares = np.nan_to_num(summary.deviation**2 * (n - 1))
        cubes = np.nan_to_num(summary.skewness) * n * (squares / np.maximum(n, 1)) ** 1.5
        return Moments(n.astype(float), summary.mean, squares, cubes, summary.members)
    if samples.weights:
        linear, members = _linearized_with_members(samples)
        return replace(moments(linear), members=members)
    count, mean, squares, cubes = (np.zeros(samples.shape) for _ in range(4))
    members = np.zeros(samples.shape, dtype=np.int64)
    origin = np.full(samples.shape, np.nan)
    for chunk in samples.chunks():
        members += np.isfinite(chunk).sum((-2, -1), np.uint32)
        values = finite_mean(chunk, -1)
        # Subtracting one of the values gives equal values a variance of exactly zero.
        origin = np.where(np.isnan(origin), np.fmin.reduce(values, -1), origin)
        values = values - origin[..., None]
        added = np.isfinite(values).sum(-1)
        centre = np.nan_to_num(finite_mean(values, -1))
        distances = np.nan_to_num(values - centre[..., None], copy=False)
        squared = distances * distances
        chunk_squares, chunk_cubes = squared.sum(-1), (squared * distances).sum(-1)
        # Merging centred sums avoids the cancellation in plain sums of powers.
        weight, step = added / np.maximum(count + added, 1), centre - mean
        cubes += chunk_cubes + step**3 * count * weight * (1 - 2 * weight)
        cubes += 3 * step * ((1 - weight) * chunk_squares - weight * squares)
        squares += chunk_squares + step**2 * count * weight
        mean += step * weight
        count += added
    return Moments(count, origin + mean, squares, cubes, members)


def estimate(samples: Samples) -> Estimate:
    """Return the mean over realizations of each realization's mean, with its 95% interval.

    A quantity with `weights` is pooled instead: the sum of its numerators over that of its
    denominators. Cells of one network interfere and share their draws, so only realizations are
    independent. For example, `estimate(results.samples("latency")).mean` is in ms, over
    `results.axes`.
    """
    kind = samples.whole, samples.yes_or_no, samples.independent, samples.troubled
    cautions = samples.may_be_rare, samples.pooled, samples.of_random_tasks
    return from_moments(samples.axes, moments(samples), *kind, *cautions)


def _sortable(values: Array) -> Array:
    """Map doubles to unsigned integers that sort in the same order."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _order_statistics(samples: Samples, ranks: Array) -> Array:
    """Return the values that would stand at `ranks` (*axes, rank) if the members were sorted.

    Ranks count from 0. Values that do not fit in one chunk are found by radix selection: each pass
    over the archive counts the values by their next few bits, which fixes those bits of the answer.
    """
    if summary := samples.reduction:
        before = (summary.histogram().cumsum(-1)[..., None, :-1] <= ranks[..., None]).sum(-1)
        return summary.levels[before]
    if samples.width * samples.realizations <= CHUNK:
        values = samples.read(slice(0, samples.realizations)).reshape(*samples.shape, -1)
        return np.take_along_axis(np.sort(np.where(np.isfinite(values), values, np.nan)), ranks, -1)
    return _radix_select(samples, ranks)


def _radix_select(samples: Samples, ranks: Array) -> Array:
    # `found` holds the leading bits of each answer, and `rank` its rank among the values that
    # begin with those bits.
    rank = ranks.reshape(-1, ranks.shape[-1]).copy()
    found, bits_left = np.zeros(rank.shape, np.uint64), 64
    while bits_left:
        bits = min(bits_left, max(4, min(16, int(math.log2(2 * CHUNK / rank.size)))))
        bits_left -= bits
        counts = np.zeros((*rank.shape, 1 << bits), np.int64)
        for chunk in samples.chunks():
            values = chunk.reshape(len(rank), -1)
            leading, finite = _sortable(values) >> np.uint64(bits_left), np.isfinite(values)
            for target in range(rank.shape[1]):
                point, member = np.nonzero(
                    finite & (leading >> np.uint64(bits) == found[:, [target]])
                )
                digits = (leading[point, member] & np.uint64((1 << bits) - 1)).astype(np.int64)
                tally = np.bincount((point << bits) + digits, minlength=len(rank) << bits)
                counts[:, target] += tally.reshape(len(rank), -1)
        below = counts.cumsum(-1) <= rank[..., None]
        rank -= (counts * below).sum(-1)
        found = found << np.uint64(bits) | below[..., :-1].sum(-1).astype(np.uint64)
    return np.where(found & _SIGN, found ^ _SIGN, ~found).view(float).reshape(ranks.shape)


def quantile(samples: Samples, share: float = 0.5) -> Estimate:
    """Return the least value that `share` of the members are at or below, with its interval.

    The interval needs no assumption about the distribution. It counts each realization as one
    draw, so it covers at least 95% however its members depend on each other.
    """
    found = moments(replace(samples, weights=None))
    count = np.minimum(found.count, samples.independent or np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = ndtri(UPPER) * np.sqrt(share * (1 - share) / count) + 0.5 / count
    shares = share + np.stack([np.zeros_like(margin), -margin, margin], -1)
    defined = (shares > 0) & (shares <= 1) & (found.members > 0)[..., None]
    ranks = np.ceil(np.where(defined, shares, 0) * found.members[..., None]) - 1
    values = np.where(
        defined, _order_statistics(samples, np.maximum(ranks, 0).astype(np.int64)), np.nan
    )
    if summary := samples.reduction:  # Its histogram rounds the values, so widen the interval.
        values = values + BIN_ERROR * np.abs(values) * [0, -1, 1]
        values = np.clip(values, summary.least[..., None], summary.greatest[..., None])
    middle, low, high = np.moveaxis(values, -1, 0)
    return Estimate.between(
        samples.axes, middle, low, high, members=found.members, troubled=samples.troubled
    )


def extent(samples: Samples, enough: float = np.inf) -> tuple[float, float]:
    """Return the least and the greatest value at any grid point, or NaN if there is none.

    Reading stops early once the two differ by more than the share `enough` of the greatest.
    """
    if summary := samples.reduction:
        return float(np.fmin.reduce(summary.least, None)), float(
            np.fmax.reduce(summary.greatest, None)
        )
    low = high = np.nan
    for chunk in samples.chunks():
        values = np.where(np.isinf(chunk), np.nan, chunk) if np.isinf(chunk).any() else chunk
        low = np.fmin(low, np.fmin.reduce(values, None))
        high = np.fmax(high, np.fmax.reduce(values, None))
        if float(high - low) > enough * abs(float(high)):
            break
    return float(low), float(high)


def distribution(samples: Samples, levels: Array) -> Array:
    """Return the share of members at or below each of the rising thresholds `levels`.

    `samples` must be of a single grid point.
    """
    if summary := samples.reduction:
        bins = np.clip(summary.levels, summary.least, summary.greatest)
        below = np.append(0, summary.histogram().cumsum())[
            np.searchsorted(bins, levels, side="right")
        ]
        return np.where(levels >= summary.greatest, summary.members, below) / (
            summary.members or np.nan
        )
    counts, total = np.zeros(len(levels), dtype=np.int64), 0
    for chunk in samples.chunks():
        values = np.sort(chunk[np.isfinite(chunk)])
        counts += np.searchsorted(values, levels, side="right")
        total += len(values)
    return counts / (total or np.nan)


def overall_mean(results: Results, variable: str) -> Estimate:
    """Estimate a variable's mean over the blocks after the warm-up, at each point of the keys.

    `precision=` judges this mean. The last blocks may receive almost nothing, so that their
    separate means would never reach a relative precision. A summary of single blocks gives an
    interval only for a variable that has a running sum.
    """
    return estimate(over_run(results).samples(variable))


def widest(found: Estimate) -> float:
    """Return the largest ratio of an interval's half-width to its mean, over all grid points.

    It is 0 where all values are equal, and infinite where there are too few to tell.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(found.half_width == 0, 0, found.half_width / np.abs(found.mean))
    return float(np.where(np.isnan(ratio), np.inf, ratio).max())


def relative_half_width(archive: Path, variable: str = "received_total") -> float:
    """Open an archive, and return `widest` for the mean of one of its variables."""
    with open_results(archive) as results:
        return widest(overall_mean(results, variable))
