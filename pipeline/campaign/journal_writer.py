"""The driver's work during a run: writing the workers' results into the journal and the archive."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from pipeline.archive.disk.journal import Journal, Record
from pipeline.archive.growing import GrowingArchive
from pipeline.archive.summary.pages import merge_consecutive

SLACK_BYTES = 16 * 2**20  # A journal of summaries may grow this much before it is merged.
WATCHED_SECONDS = 10.0  # The driver's load is judged over periods of this length.
SATURATED = 0.8  # A driver that is busy for more than this share of a period limits the run.

Item = TypeVar("Item")


class JournalWriter:
    """Appends results to the journal.

    With store=summary it also merges neighbouring records from time to time, so that the journal
    does not grow with the number of realizations. Stripes go into the archive `growing`, and the
    journal only refers to them.
    """

    def __init__(
        self, journal: Journal, configuration: dict[str, Any], growing: GrowingArchive | None = None
    ) -> None:
        self._journal, self._configuration, self._growing = journal, configuration, growing
        self._is_summary = configuration["store"] == "summary"
        self._merge_at = SLACK_BYTES

    def add(self, record: Record) -> None:
        """Store a grid point's result. If the archive has stripes, it is a list of pieces."""
        if self._growing:
            return self._add_pieces(record, self._growing)
        self._journal.append(record, self._configuration)
        if self._is_summary and self._journal.size > self._merge_at:
            self._journal.rewrite(merge_consecutive(self._journal.records()), self._configuration)
            self._merge_at = SLACK_BYTES + 2 * self._journal.size

    def _add_pieces(self, record: Record, growing: GrowingArchive) -> None:
        point, start, _, pieces = record
        for piece in pieces:
            part = growing.file if piece.lengths else None
            payload = growing.add(point, start, piece) if part else piece.data
            stored = Record(point, start, start + piece.size, payload)
            self._journal.append(stored, self._configuration, part)
            start = stored.stop

    def close(self) -> None:
        """Close the journal and the growing archive."""
        try:
            self._journal.close()
        finally:
            if self._growing:
                self._growing.file.close()


def with_driver_load(results: Iterable[Item]) -> Iterator[tuple[Item, bool]]:
    """Yield each result, and whether the driver was too busy in a period that has just ended."""
    began = asked = time.monotonic()
    waited, worked = 0.0, time.thread_time()
    for result in results:
        now = time.monotonic()
        waited += now - asked - (time.thread_time() - worked)  # Receiving is work too.
        judged = now - began >= WATCHED_SECONDS
        yield result, judged and waited < (1 - SATURATED) * (now - began)
        if judged:
            began, waited = now, 0.0
        asked, worked = time.monotonic(), time.thread_time()
