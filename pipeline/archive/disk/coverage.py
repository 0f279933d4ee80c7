"""Track which realizations of which grid points are finished."""

from collections import defaultdict
from collections.abc import Iterable


class Coverage:
    """A set of realizations for each grid point, stored as sorted ranges that do not overlap.

    >>> done = Coverage()
    >>> done.add(point=0, start=10, stop=20)
    >>> done.missing([0], 0, 30)
    [(0, 10), (20, 30)]
    """

    def __init__(self) -> None:
        self._ranges: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def __bool__(self) -> bool:
        return any(self._ranges.values())

    def add(self, point: int, start: int, stop: int) -> None:
        """Mark the point's realizations from `start` up to, but excluding, `stop` as finished."""
        self._ranges[point] = _merged([*self._ranges[point], (start, stop)])

    def missing(self, points: Iterable[int], start: int, stop: int) -> list[tuple[int, int]]:
        """Return the ranges between `start` and `stop` that at least one of `points` lacks."""
        gaps = []
        for point in points:
            position = start
            for first, last in [*self._ranges[point], (stop, stop)]:
                if position < min(first, stop):
                    gaps.append((position, min(first, stop)))
                position = max(position, last)
        return _merged(gaps)


def _merged(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Sort the ranges, and join those that overlap or touch."""
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((start, stop))
    return merged
