"""Write large pieces of a file straight to the disk, where the system allows that.

Filling the system's cache takes more CPU time than all else that the driver does with a result.
Going past it also leaves little for the last sync to wait for.
"""

import errno
import mmap
import os
from contextlib import suppress
from pathlib import Path

# A direct write needs its memory, address and length to be multiples of the disk's block.
_BLOCK = max(4096, mmap.PAGESIZE)
_LEAST_BYTES = 2**20  # For less, waiting for the disk would cost more than the cache does.
_BUFFER_BYTES = 2**23


def write_all(descriptor: int, data: memoryview, address: int) -> None:
    """Write `data` at `address`, however many calls that takes."""
    while data:
        written = os.pwrite(descriptor, data, address)
        data, address = data[written:], address + written


class DirectWriter:
    """Writes to the file at `path`, which the caller holds open as `descriptor`."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._descriptor = descriptor
        self._direct: int | None = None
        # A fork during a direct write is safe only with a shared mapping, as open(2) explains.
        self._aligned = memoryview(mmap.mmap(-1, _BUFFER_BYTES, mmap.MAP_SHARED))
        if flag := getattr(os, "O_DIRECT", 0):
            with suppress(OSError):
                self._direct = os.open(path, os.O_WRONLY | flag)

    def write(self, data: memoryview, address: int) -> None:
        """Write `data` at `address`. What fills no whole block goes through the cache."""
        head = done = min(-address % _BLOCK, len(data))
        while self._direct is not None and len(data) - done >= _LEAST_BYTES:
            size = min(_BUFFER_BYTES, (len(data) - done) // _BLOCK * _BLOCK)
            self._aligned[:size] = data[done : done + size]
            try:
                done += os.pwrite(self._direct, self._aligned[:size], address + done)
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
                self.close()  # This file system takes no such writes after all.
        write_all(self._descriptor, data[:head], address)
        write_all(self._descriptor, data[done:], address + done)

    def close(self) -> None:
        """End the direct writes. The caller's descriptor stays open."""
        direct, self._direct = self._direct, None
        if direct is not None:
            os.close(direct)
