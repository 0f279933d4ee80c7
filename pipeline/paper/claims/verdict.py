"""What a claim is, and how measurements decide it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import permutations

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.reader import Results
from pipeline.archive.samples import Samples
from pipeline.report.intervals import Estimate
from pipeline.report.paired import paired
from pipeline.report.statistics import estimate

NEARLY = 5.0
"""All claims read "almost", "saturates" and "no difference" as within this many percent."""


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    INCONCLUSIVE = "inconclusive"
    UNDECIDABLE = "not decidable from the paper"


@dataclass(frozen=True)
class Comparison:
    """Two means, of which a claim says that the first is larger."""

    setting: str  # where they are compared, such as "K = 4"
    units: str
    names: tuple[str, str]
    means: tuple[Estimate, Estimate]
    difference: Estimate

    @property
    def verdict(self) -> Verdict:
        mean, half_width = float(self.difference.mean), float(self.difference.half_width)
        if mean - half_width > 0:
            return Verdict.HOLDS
        return Verdict.FAILS if mean + half_width <= 0 else Verdict.INCONCLUSIVE


def _where_both_have_values(values: Array, others: Array) -> Array:
    return np.where(np.isfinite(others), values, np.nan)


def compare(
    setting: str, units: str, larger: tuple[str, Samples], smaller: tuple[str, Samples]
) -> Comparison:
    """Compare two sides, each a name and its samples. The difference is taken cell by cell."""
    sides = (a.map(_where_both_have_values, b) for a, b in permutations((larger[1], smaller[1])))
    return Comparison(
        setting,
        units,
        (larger[0], smaller[0]),
        (estimate(larger[1]), estimate(smaller[1])),
        paired(*sides).difference,
    )


def constant(value: float, like: Samples) -> Samples:
    """Samples with the shape of `like` that all equal `value`, for comparing with a threshold."""
    return like.map(lambda x: np.full(x.shape, value))


def overall(comparisons: Iterable[Comparison]) -> Verdict:
    """A claim holds if all its comparisons hold, and does not hold if any of them does not."""
    verdicts = {comparison.verdict for comparison in comparisons}
    if Verdict.FAILS in verdicts:
        return Verdict.FAILS
    return Verdict.HOLDS if verdicts == {Verdict.HOLDS} else Verdict.INCONCLUSIVE


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, and the comparisons that test it.

    The verdict is that at the paper's setting, where the key `varied` is `papers_value`. The claim
    is also judged at each other value of that key, and those verdicts are reported beside it.
    """

    statement: str
    experiment: str  # the experiment whose archive is used
    test: str  # what is compared, in words, for claims.md
    comparisons: Callable[[Results], Iterator[Comparison]]
    varied: str = "energy_slack"
    papers_value: float = 0.0
    retrial: str = ""  # a second experiment on which the claim is also judged
    left_open: str = ""  # what the paper does not state, if no measurement can decide without it
