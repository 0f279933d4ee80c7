"""The Fletcher-32 checksum, compiled because workers apply it to every byte of their results."""

import numpy as np

from mec_core.arrays import Array
from mec_core.solvers.jit import kernel_in_place

_MODULUS = 2**16 - 1
_RUN = 2**8  # The weighted sum of this many words fits into 32 bits, which is quicker to compute.


@kernel_in_place
def _sums(words: Array) -> tuple[int, int]:
    """Return the sum of the words, and one that is congruent to that of word times position."""
    total = weighted = 0
    for start in range(0, len(words), _RUN):
        run = words[start : start + _RUN]
        run_total = run_weighted = np.uint32(0)
        for position in range(len(run)):
            run_total = np.uint32(run_total + run[position])
            run_weighted = np.uint32(run_weighted + np.uint32(position) * run[position])
        total += int(run_total)
        weighted += (start * int(run_total) + int(run_weighted)) % _MODULUS
    return total, weighted


def fletcher32(data: Array) -> bytes:
    """Return the checksum of the bytes `data`, as HDF5 appends it to a chunk.

    Its first half adds up the big-endian 16-bit words. Its second half weights each word by the
    number of words from there to the end.
    """
    words = (np.append(data, np.uint8(0)) if len(data) % 2 else data).view("<u2")
    total, weighted = _sums(words)
    if not total:
        return bytes(4)
    # Swapping a word's bytes multiplies it by 256 under this modulus. HDF5 writes 65535 for 0.
    halves = ((256 * half - 1) % _MODULUS + 1 for half in (total, len(words) * total - weighted))
    return b"".join(half.to_bytes(2, "little") for half in halves)
