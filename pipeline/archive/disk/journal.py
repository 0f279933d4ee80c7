"""The journal: an append-only file that holds finished work until it is in the archive.

A run that is killed at any moment resumes from its journal. Every read verifies every record and
skips the damaged ones, so their realizations are solved again.

With `store=summary`, a record holds statistics over its realizations instead of their values. Such
a summary record cannot be split, and no realization may be counted in two of them.

A record may also refer to chunks in a part file. When it is read, their list is its payload.
"""

import json
import os
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.archive.disk import framing
from pipeline.archive.disk.atomic_write import temporary_file_for
from pipeline.archive.disk.coverage import Coverage
from pipeline.archive.disk.folder import FolderInUse, stamp, sync, sync_folder
from pipeline.archive.disk.framing import REFERENCE, Record
from pipeline.archive.disk.part_file import PartFile, part_path, part_paths, read_chunks, token_in

__all__ = ["SECONDS_BETWEEN_SYNCS", "Journal", "Record"]

SECONDS_BETWEEN_SYNCS = 2.0


def _seal_of(configuration: dict[str, Any]) -> int:
    """Return the checksum that identifies a study's records (see `framing.py`)."""
    return zlib.crc32(json.dumps(configuration).encode())


def _stores_summaries(configuration: dict[str, Any]) -> bool:
    return configuration.get("store") == "summary"


class Journal:
    """The journal at `path`. Creating the object reads the file, if there is one.

    `configuration` is that of the study which wrote the file, or None if it is unknown. `damaged`
    says whether the last read had to skip anything. `reach` is one past the highest realization in
    the journal, and `size` is roughly its length in bytes. An `ignored` file counts as absent,
    and must be deleted with `discard` before a record is added.
    """

    def __init__(self, path: Path, ignored: bool = False) -> None:
        self.path, self.ignored = path, ignored
        self._descriptor: int | None = None
        self._part: PartFile | None = None  # the one that is synced with the journal
        self._sync_thread = threading.Thread()
        self._last_sync = time.monotonic()
        self._sync_error: OSError | None = None
        self.reopen()

    def reopen(self) -> None:
        """Forget everything about the file and the expected study, and read the file again."""
        self.close()
        self._study_record = study_record = self._read_study_record()
        self.configuration: dict[str, Any] | None = study_record and json.loads(
            study_record.payload
        )
        self._seal = study_record.point if study_record else None
        self._realization_bytes: Sequence[int] | None = None
        self._summaries = _stores_summaries(self.configuration or {})
        self._wanted: Callable[[int], range] | None = None
        self._scan()

    def expect(self, configuration: dict[str, Any], realization_bytes: Sequence[int]) -> None:
        """Tell the journal which study it serves, and each grid point's bytes for a realization.

        With these, the study's records can be recovered even if the file's first record is damaged.
        """
        self._realization_bytes = realization_bytes
        if not self:
            self._seal, self._summaries = _seal_of(configuration), _stores_summaries(configuration)
            self._scan()

    def want(self, realizations: Callable[[int], range]) -> None:
        """Tell the journal which realizations are needed, as a function of the grid point.

        A summary record that extends beyond them is then ignored, because it cannot be split.
        """
        self._wanted = realizations
        if self._summaries:
            self._scan()

    def __bool__(self) -> bool:
        """Return whether the journal holds any realization."""
        return self.reach > 0

    def missing(self, points: Iterable[int], start: int, stop: int) -> list[tuple[int, int]]:
        """Return the ranges between `start` and `stop` that at least one of `points` lacks."""
        return self._done.missing(points, start, stop)

    def _read_study_record(self) -> Record | None:
        if self.ignored:
            return None
        try:
            with self.path.open("rb") as file:
                return framing.read_study_record(file)
        except FileNotFoundError:
            return None

    def _fits(self, point: int, count: int, length: int) -> bool:
        """Return whether `length` bytes could hold `count` realizations of this grid point."""
        if point >= REFERENCE:
            return True
        if (sizes := self._realization_bytes) is None:
            return self._summaries or length % count == 0
        return point < len(sizes) and (self._summaries or length == count * sizes[point])

    def _is_usable(self, record: Record) -> bool:
        """Reject a summary record that overlaps an earlier one or has unwanted realizations."""
        if not self._summaries:
            return True
        point, start, stop, _ = record
        wanted = self._wanted(point) if self._wanted else range(stop)
        is_new = self.missing([point], start, stop) == [(start, stop)]
        return is_new and wanted.start <= start and stop <= wanted.stop

    def _scan(self) -> None:
        """Read the whole file, only to update what is known about it."""
        for _ in self.records():
            pass

    def _with_chunks(self, record: Record) -> Record | None:
        """Replace a reference by its chunks, or return None if they are lost."""
        # A part file that has become the archive is gone, which is no damage.
        with suppress(FileNotFoundError):
            if chunks := read_chunks(self.path, record.payload):
                return Record(record.point - REFERENCE, record.start, record.stop, chunks)
            self.damaged = True
        return None

    def records(self, apart_from: PartFile | None = None) -> Iterator[Record]:
        """Read the file and yield its usable records. Afterwards, only these count as finished.

        Records that refer to the part file `apart_from` count too, but are not read or yielded.
        """
        self.close()
        self._done, self.damaged = Coverage(), False
        self.reach = self.size = 0
        self._referred: set[int] = set()  # the tokens of part files
        self._stamp_when_read, self._intact_bytes = stamp(self.path), 0
        if self.ignored:
            return
        try:
            file = self.path.open("rb")
        except FileNotFoundError:
            return
        with file:
            end = file.tell() if framing.read_study_record(file) else 0
            if self._seal is not None:
                for record, first, last in framing.intact_records(
                    file, end, self._seal, self._fits
                ):
                    self.damaged |= first > end
                    self._intact_bytes = self.size = end = last
                    yield from self._count(record, apart_from)
            # An incomplete last record is normal after a kill, and does not count as damage.
            self.damaged |= not framing.is_torn(file, end)

    def _count(self, record: Record, apart_from: PartFile | None) -> Iterator[Record]:
        """Count an intact record as finished if it is usable, and yield it with its results."""
        if record.point >= REFERENCE:
            self._referred.add(token := token_in(record.payload))
            if apart_from and token == apart_from.token:
                return self._mark_done(record.point - REFERENCE, record.start, record.stop)
            if not (whole := self._with_chunks(record)):
                return
            record = whole
        self.reach = max(self.reach, record.stop)
        if self._is_usable(record):
            self._mark_done(*record[:3])
            yield record

    def _mark_done(self, point: int, start: int, stop: int) -> None:
        self._done.add(point, start, stop)
        self.reach = max(self.reach, stop)

    def append(
        self, record: Record, configuration: dict[str, Any], part: PartFile | None = None
    ) -> None:
        """Add a record. If the file is new, `configuration` is written as its first record.

        With `part`, the payload is a reference into that file. Close the journal before the file.
        """
        if self._descriptor is None:
            self._open_for_appending(configuration)
        self._write(record._replace(point=record.point + REFERENCE) if part else record)
        self._mark_done(*record[:3])
        self._part, self.size = part or self._part, self.size + len(record.payload)
        # A written record survives a kill, but only a synced one survives a power cut. Syncing runs
        # in a thread, so that the run does not wait for the disk.
        if (
            time.monotonic() - self._last_sync > SECONDS_BETWEEN_SYNCS
            and not self._sync_thread.is_alive()
        ):
            self._raise_sync_error()
            self._last_sync = time.monotonic()
            if not self.path.exists():
                return self.close()  # The file was deleted, so the next record starts a new one.
            self._sync_thread = threading.Thread(target=self._sync, args=(self._descriptor,))
            self._sync_thread.start()

    def _open_for_appending(self, configuration: dict[str, Any]) -> None:
        """Open or create the file, and cut off any incomplete record at its end."""
        if self._seal is None:
            self._seal = _seal_of(configuration)
        # On a file system without locks, another run may have written since the last read.
        study_record = self._read_study_record()
        if study_record and study_record != self._study_record and study_record.point != self._seal:
            raise FolderInUse(self.path.parent)
        unchanged = self._stamp_when_read and stamp(self.path) == self._stamp_when_read
        self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        if unchanged:
            os.ftruncate(self._descriptor, self._intact_bytes)
        if not os.fstat(self._descriptor).st_size:
            self._write_bytes(self._file_start(configuration))
            sync_folder(self.path.parent)

    def _file_start(self, configuration: dict[str, Any]) -> list[Any]:
        """Return the bytes with which a journal starts: the magic line and the study record."""
        assert self._seal is not None
        study_record = Record(self._seal, 0, 0, json.dumps(configuration).encode())
        return [framing.MAGIC, *framing.encode_record(study_record)]

    def rewrite(self, records: Iterable[Record], configuration: dict[str, Any]) -> None:
        """Replace the journal by one with these records. A crash leaves either file complete."""
        assert self._seal is not None
        with temporary_file_for(self.path) as temporary, temporary.open("wb") as file:
            file.writelines(self._file_start(configuration))
            for record in records:
                file.writelines(framing.encode_record(record, self._seal))
            file.flush()
            sync(file.fileno())
            self.close()
            temporary.replace(self.path)
        sync_folder(self.path.parent)
        self._scan()

    def _write(self, record: Record) -> None:
        assert self._seal is not None
        self._write_bytes(framing.encode_record(record, self._seal))

    def _write_bytes(self, parts: list[Any]) -> None:
        """Write in one system call if possible, so that another run's bytes cannot come between."""
        assert self._descriptor is not None
        written = os.writev(self._descriptor, parts)
        if written < sum(map(len, parts)):
            rest = memoryview(b"".join(parts))[written:]
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]

    def _sync(self, descriptor: int) -> None:
        try:
            if self._part and self._part.descriptor is not None:
                sync(self._part.descriptor)
            sync(descriptor)
        except OSError as error:
            self._sync_error = error

    def _raise_sync_error(self) -> None:
        error, self._sync_error = self._sync_error, None
        if error:
            raise error

    def close(self) -> None:
        """Close the file, and raise any error that a background sync met."""
        if self._sync_thread.is_alive():
            self._sync_thread.join()
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)
        self._raise_sync_error()

    def remove_unused_parts(self) -> None:
        """Delete the part files to which no record referred when the journal was last read."""
        used = {part_path(self.path, token) for token in self._referred}
        for path in () if self.ignored else set(part_paths(self.path)) - used:
            with suppress(OSError):
                path.unlink()

    def discard(self) -> None:
        """Delete the file and its part files. Call this once the archive holds all of its work."""
        self.close()
        self.path.unlink(missing_ok=True)
        self.ignored = False
        self._scan()
        self.remove_unused_parts()

    def set_aside(self) -> Path:
        """Rename the file and its part files, start an empty journal, and return the new path."""
        aside = self.path.replace(self.path.with_stem(f"{self.path.stem}_{time.time_ns()}"))
        for token in self._referred:
            with suppress(FileNotFoundError):
                part_path(self.path, token).replace(part_path(aside, token))
        self.reopen()
        return aside
