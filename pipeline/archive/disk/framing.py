"""Define the journal's file format, and find the intact records in a damaged file.

A journal is the bytes `MAGIC` followed by records. A record consists of a header, a payload, and a
CRC-32 of both. The header is four little-endian 64-bit integers: the grid point, the first
realization, one past the last realization, and the payload's length.

The first record is the study record. Its payload is the study's configuration as JSON, and in place
of a grid point it holds the seal, a checksum that identifies the study. The CRC of every other
record starts from the seal, so a record of another study fails the check. Journals of early
releases have the seal 0.

If `REFERENCE` is added to a record's grid point, its results lie in a part file, and its payload
says where (see `part_file.py`).
"""

import os
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

MAGIC = b"mec-charging journal 1\n"
REFERENCE = 2**31
_HEADER = struct.Struct("<4Q")
_CHECKSUM = struct.Struct("<I")
# No real header exceeds these limits. The first also keeps a damaged length from filling memory.
_MOST_PAYLOAD_BYTES = 2**30
_MOST_POINTS = 2**32
_MOST_REALIZATIONS = 2**52
_SEARCH_BYTES = 2**16

# Given a grid point, a number of realizations and a payload's length, such a function says whether
# the study could have a record like that.
Fits = Callable[[int, int, int], bool]


class Record(NamedTuple):
    """The results of one grid point for the realizations `start` to `stop - 1`, as bytes."""

    point: int
    start: int
    stop: int
    payload: Any


def _checksum(header: bytes, payload: Any, seal: int) -> bytes:
    return _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(header, seal)))


def encode_record(record: Record, seal: int = 0) -> list[Any]:
    """Return the record's header, payload and checksum. Joining them would copy the payload."""
    header = _HEADER.pack(*record[:3], len(record.payload))
    return [header, record.payload, _checksum(header, record.payload, seal)]


def _record_at(file: BinaryIO, position: int, seal: int) -> Record | None:
    """Return the intact record at `position` and leave the file at its end, or return None."""
    file.seek(position)
    if len(header := file.read(_HEADER.size)) < _HEADER.size:
        return None
    point, start, stop, length = _HEADER.unpack(header)
    if length > _MOST_PAYLOAD_BYTES:
        return None
    payload = file.read(length)
    intact = file.read(_CHECKSUM.size) == _checksum(header, payload, seal)
    return Record(point, start, stop, payload) if intact else None


def read_study_record(file: BinaryIO) -> Record | None:
    """Return the journal's first record, or None if it is missing or damaged."""
    file.seek(0)
    record = _record_at(file, len(MAGIC), 0) if file.read(len(MAGIC)) == MAGIC else None
    return record if record and record.payload and not record.stop else None


def is_torn(file: BinaryIO, position: int) -> bool:
    """Return whether the file ends before the record at `position` does, as after a kill."""
    payload_present = file.seek(0, os.SEEK_END) - position - _HEADER.size - _CHECKSUM.size
    file.seek(position)
    header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
    return (
        bool(payload_present < _HEADER.unpack(header)[3] <= _MOST_PAYLOAD_BYTES)
        or payload_present < 0
    )


def _candidate_positions(file: BinaryIO, position: int, fits: Fits) -> Iterator[int]:
    """Yield `position`, and then every later position whose bytes could be a header."""
    yield position
    while True:
        file.seek(position)
        window = file.read(_SEARCH_BYTES)
        if (count := len(window) - _HEADER.size + 1) <= 0:
            return
        # Read the four fields of a header at every byte offset of the window at once.
        point, start, stop, length = np.ndarray((4, count), "<u8", window, strides=(8, 1))
        plausible = (point < _MOST_POINTS) & (start < stop) & (length <= _MOST_PAYLOAD_BYTES)
        for offset in np.flatnonzero(
            plausible & (length > 0) & (stop < _MOST_REALIZATIONS)
        ).tolist():
            if fits(int(point[offset]), int(stop[offset] - start[offset]), int(length[offset])):
                yield position + offset
        position += count


def intact_records(
    file: BinaryIO, position: int, seal: int, fits: Fits
) -> Iterator[tuple[Record, int, int]]:
    """Yield the intact records from `position` on, and skip any damage between them.

    Each comes with the position of its first byte and the position just after its last.
    """
    while True:
        for first in _candidate_positions(file, position, fits):
            record = _record_at(file, first, seal)
            if record and record.start < record.stop:
                break
        else:
            return
        position = file.tell()
        if fits(record.point, record.stop - record.start, len(record.payload)):
            yield record, first, position
