"""Turn values into the bytes of an HDF5 chunk and back, as the filters of `checksums.py` would.

HDF5 applies its filters in the process that holds the file. These functions let workers do it.
"""

import zlib
from typing import Any

import numpy as np

from mec_core.arrays import Array

_MODULUS = 2**16 - 1
_ROW = 2**10  # words
_SUM_BYTES = 4


def fletcher32(data: Array) -> bytes:
    """Return the Fletcher-32 sum of the bytes `data`, as HDF5 appends it to a chunk.

    Its first half adds up the big-endian 16-bit words. Its second half weights each word by the
    number of words from there to the end.
    """
    count = (len(data) + 1) // 2
    if missing := -len(data) % (2 * _ROW):
        data = np.concatenate([data, np.zeros(missing, np.uint8)])
    # The sums of a table's rows and columns give the weighted sum without a product for each word.
    words = data.view("<u2").reshape(-1, _ROW)
    rows = words.sum(1, np.uint32).astype(np.int64) % _MODULUS
    columns = words.sum(0, np.uint32 if len(words) <= _MODULUS else np.int64).astype(np.int64)
    if not (total := int(columns.sum())):
        return bytes(_SUM_BYTES)
    positions = _ROW * int(rows @ np.arange(len(rows))) + int(columns @ np.arange(_ROW))
    # Swapping a word's bytes multiplies it by 256 under this modulus. HDF5 writes 65535 for 0.
    halves = ((256 * half - 1) % _MODULUS + 1 for half in (total, count * total - positions))
    return b"".join(half.to_bytes(2, "little") for half in halves)


def encode(values: Array, compressed: bool) -> list[Any]:
    """Return the chunk that holds `values`, in pieces that are yet to be joined."""
    data = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    pieces: list[Any] = [data, fletcher32(data)]
    return [zlib.compress(b"".join(pieces), 1)] if compressed else pieces


def decode(chunk: bytes, compressed: bool, kind: Any) -> Array:
    """Return the values of an intact chunk, as a flat array of the type `kind`."""
    data = zlib.decompress(chunk) if compressed else chunk
    return np.frombuffer(memoryview(data)[:-_SUM_BYTES], kind)
