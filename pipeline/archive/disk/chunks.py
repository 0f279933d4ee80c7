"""Turn values into the bytes of an HDF5 chunk and back, as the filters of `checksums.py` would.

HDF5 applies its filters in the process that holds the file. These functions let workers do it.
"""

import zlib
from typing import Any

import numpy as np

from mec_core.arrays import Array

_SUM_BYTES = 4


def encode(values: Array, compressed: bool) -> list[Any]:
    """Return the chunk that holds `values`, in pieces that are yet to be joined."""
    from pipeline.archive.disk.fletcher import fletcher32  # loads Numba

    data = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    pieces: list[Any] = [data, fletcher32(data)]
    return [zlib.compress(b"".join(pieces), 1)] if compressed else pieces


def decode(chunk: bytes, compressed: bool, kind: Any) -> Array:
    """Return the values of an intact chunk, as a flat array of the type `kind`."""
    data = zlib.decompress(chunk) if compressed else chunk
    return np.frombuffer(memoryview(data)[:-_SUM_BYTES], kind)
