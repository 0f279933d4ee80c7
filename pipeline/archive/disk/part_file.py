"""A part file: the next archive, into which a run writes finished chunks as they arrive.

The journal records only where those chunks lie, and a CRC-32 of them. HDF5's own index is complete
only once the file is closed, so after a kill the chunks are read by those addresses alone.

A *reference* is the payload of such a record: the file's token, the CRC, and then the address and
the length of each chunk, all as little-endian 64-bit integers.
"""

import os
import secrets
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.archive.disk.direct_write import DirectWriter, write_all

_FLETCHER32, _DEFLATE = 3, 1  # HDF5's numbers for these filters


def part_path(journal: Path, token: int) -> Path:
    """Name the part file with this token, which lies beside its journal."""
    return journal.with_name(f"{journal.stem}.{token:012x}.part")


def part_paths(journal: Path) -> list[Path]:
    """List all part files beside a journal."""
    return list(journal.parent.glob(f"{journal.stem}.*.part"))


def token_in(reference: bytes) -> int:
    """Return the token of the part file that a reference points into."""
    return int.from_bytes(reference[:8], "little")


def read_chunks(journal: Path, reference: bytes) -> list[bytes] | None:
    """Return the chunks that a reference points to, or None if they are damaged."""
    token, expected, *places = np.frombuffer(reference, "<u8").tolist()
    chunks, found = [], 0
    with part_path(journal, token).open("rb") as file:
        for address, length in zip(places[::2], places[1::2], strict=True):
            chunks.append(os.pread(file.fileno(), length, address))
            found = zlib.crc32(chunks[-1], found)
    return chunks if found == expected else None


class _FileForHDF5:
    """The file object through which HDF5 works, and which learns where it puts each chunk.

    HDF5 can tell a chunk's address only by searching its whole index. So the bytes `awaited` are
    not written here: their `address` is noted, and the caller writes neighbours in one go. A failed
    write is noted in `error`, because HDF5 cannot close a file after one.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0
        self.awaited = memoryview(b"")
        self.address: int | None = None
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (os.fstat(self._descriptor).st_size if whence else 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        return os.pread(self._descriptor, size, self._position).ljust(size, b"\0")

    def write(self, data: Any) -> None:
        if len(data) == len(self.awaited) and bytes(data[-16:]) == self.awaited[-16:]:
            self.address = self._position
        else:
            self._attempt(write_all, memoryview(data), self._position)

    def truncate(self, size: int) -> None:
        self._attempt(os.ftruncate, size)

    def flush(self) -> None:
        pass

    def _attempt(self, call: Any, *arguments: Any) -> None:
        try:
            call(self._descriptor, *arguments)
        except OSError as error:
            self.error = self.error or error


class PartFile:
    """A new part file beside `journal`. Define its variables at `path`, and then `open` it.

    It is `trusted` as long as it may become the archive. Otherwise its chunks must be checked and
    copied, like those that a killed run left.
    """

    def __init__(self, journal: Path) -> None:
        self.token = secrets.randbits(48)
        self.path = part_path(journal, self.token)
        self.descriptor: int | None = None
        self.trusted = False
        self._hdf5: Any = None
        self._writer: Any = None

    def open(self, compressed: dict[str, bool]) -> None:
        """Get ready for chunks of these variables, each of which is compressed or not."""
        import h5py

        self.descriptor = os.open(self.path, os.O_RDWR)
        self._file = _FileForHDF5(self.descriptor)
        self._writer = DirectWriter(self.path, self.descriptor)
        self._hdf5 = h5py.File(self._file, "r+")
        self._variables = [self._hdf5[name].id for name in compressed]
        self._ranks = [variable.rank for variable in self._variables]
        self._state = self._current_state()
        # Another release of NetCDF could order its filters otherwise than `chunks.py` does.
        settings = (variable.get_create_plist() for variable in self._variables)
        found = [[s.get_filter(i)[0] for i in range(s.get_nfilters())] for s in settings]
        self.trusted = found == [[_FLETCHER32] + [_DEFLATE] * c for c in compressed.values()]

    def _current_state(self) -> tuple[int, int, int]:
        assert self.descriptor is not None
        status = os.fstat(self.descriptor)
        return status.st_nlink, status.st_size, status.st_mtime_ns

    def add(self, corner: Sequence[int], data: Any, lengths: Iterable[int], crc: int) -> bytes:
        """Write a chunk of each variable, and return the reference to them.

        `data` holds the chunks one after another. `corner` is their first index along the leading
        dimensions, and they are whole along the others.
        """
        assert self.descriptor is not None
        self.trusted &= self._current_state() == self._state  # Has anything else written to it?
        data, file, start = memoryview(data), self._file, 0
        places: list[int] = []
        starts: dict[int, int] = {}  # Each run of neighbouring chunks: its start, and its address.
        for variable, rank, length in zip(self._variables, self._ranks, lengths, strict=True):
            file.awaited, file.address = data[start : start + length], None
            variable.write_direct_chunk((*corner, *[0] * (rank - len(corner))), file.awaited)
            assert file.address is not None
            if not places or file.address != places[-2] + places[-1]:
                starts[start] = file.address
            places += file.address, length
            start += length
        file.awaited = memoryview(b"")
        for (first, address), stop in zip(starts.items(), [*starts, start][1:], strict=True):
            self._writer.write(data[first:stop], address)
        if file.error:
            raise file.error
        self._state = self._current_state()
        return np.array([self.token, crc, *places], "<u8").tobytes()

    def close(self) -> None:
        """Complete HDF5's index and close the file. It is not `trusted` if that fails."""
        hdf5, self._hdf5 = self._hdf5, None
        try:
            if hdf5 is not None:
                trusted, self.trusted = self.trusted and self._current_state() == self._state, False
                self._file.awaited = memoryview(b"")
                hdf5.close()
                self.trusted = trusted and not self._file.error and self.path.exists()
        finally:
            descriptor, self.descriptor = self.descriptor, None
            if self._writer:
                self._writer.close()
            if descriptor is not None:
                os.close(descriptor)
