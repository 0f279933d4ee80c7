"""Kernels for MMSE estimation with Toeplitz covariances, in O(N^2) operations and O(N) memory.

A channel has the covariance R, and is received in a signal of covariance Q. Both are Hermitian
Toeplitz matrices, and are given by their first columns.

The method is Schur's algorithm. Let u_n be the filter that leaves the error of predicting antenna n
from the antennas before it, and let the pivot p_n be that error's variance. The errors are
uncorrelated, so Q^-1 is the sum of u_n u_n^H / p_n. A lattice recursion gives u_n, Q u_n and R u_n
from those of the order before. Q and R are never multiplied by u_n directly: Q is nearly singular
here, so the filters are large, and those products would cancel.

A *sequence* holds a matrix's 2N - 1 diagonals, filtered by u_n. Each order shortens it by one, and
its last N entries are the matrix times u_n. In Q's, entry N - 1 is p_n, and the entry before the
last N, over p_n, is the reflection coefficient that leads to the next order. Real and imaginary
parts lie in two rows, on which vector instructions run twice as fast as on complex numbers.
"""

import numpy as np

from mec_core.arrays import Array
from mec_core.solvers.jit import kernel_in_place


@kernel_in_place
def _get(vector: Array, i: int) -> complex:
    # An unsigned index spares the test for negative ones, which would prevent vector instructions.
    return complex(vector[0, np.uint64(i)], vector[1, np.uint64(i)])


@kernel_in_place
def _put(vector: Array, i: int, value: complex) -> None:
    vector[0, np.uint64(i)], vector[1, np.uint64(i)] = value.real, value.imag


@kernel_in_place
def _start(sequence: Array, column: Array) -> None:
    """Fill in the sequence of order 0, which is the diagonals from the top right corner down."""
    N = len(column)
    for lag in range(N):
        _put(sequence, N - 1 - lag, column[lag].conjugate())
        _put(sequence, N - 1 + lag, column[lag])


@kernel_in_place
def _raise_order(sequence: Array, start: int, stop: int, reach: int, reflection: complex) -> None:
    """Subtract from the entries `start:stop` their conjugated mirror image, times `reflection`.

    Only `reach` entries at either end change. That skips the zeros in the middle of Q's sequence.
    """
    size = np.sqrt(reflection.real**2 + reflection.imag**2)
    shrink, pairs = (1 - size) * (1 + size), min(reach, (stop - start) // 2)
    for i in range(pairs):
        low, high = _get(sequence, start + i), _get(sequence, stop - 1 - i)
        low -= reflection * high.conjugate()
        # Using the updated `low` keeps the rounding errors small if the reflection is nearly 1.
        high = complex(shrink * high.real, shrink * high.imag) - reflection * low.conjugate()
        _put(sequence, start + i, low)
        _put(sequence, stop - 1 - i, high)
    if (stop - start) % 2 and pairs < reach:
        middle = _get(sequence, start + pairs)
        _put(sequence, start + pairs, middle - reflection * middle.conjugate())


@kernel_in_place
def _add(total: Array, start: int, stop: int, factor: complex, sequence: Array, first: int) -> None:
    """Add to the entries `start:stop` those of `sequence` from `first` on, times `factor`."""
    for i in range(stop - start):
        _put(total, start + i, _get(total, start + i) + factor * _get(sequence, first + i))


@kernel_in_place
def _over_pivot(Qu: Array, N: int) -> float:
    """Return 1 over the pivot of the order that the sequence `Qu` has reached."""
    if Qu[0, N - 1] <= 0:
        raise FloatingPointError("A pilot's covariance is not positive definite.")
    return 1 / Qu[0, N - 1]


@kernel_in_place
def _sum_diagonals(row: Array, Tu: Array, Ru: Array, scale: float, sums: Array) -> None:
    """Fill `sums` with the sums of the upper diagonals of conj(T Q^-1 R), from its first `row`.

    `Tu` and `Ru` are of the last order, and `scale` is 1 over its pivot. By the Christoffel-Darboux
    formula, they give the difference between an entry of the product and the one up and left of it.
    Each difference counts once for every later entry of its diagonal. `row` is overwritten.
    """
    N = sums.shape[1]
    for lag in range(N):
        _put(sums, lag, (N - lag) * _get(row, lag))
        _put(row, lag, (N - 1 - lag) * _get(Ru, lag))
    for i in range(N - 1):
        entering = (i + 1) * scale * _get(Ru, i).conjugate()
        leaving = scale * _get(Tu, i).conjugate()
        for lag in range(N - 1 - i):
            change = entering * _get(Tu, i + lag) - leaving * _get(row, i + lag)
            _put(sums, lag, _get(sums, lag) + change)


@kernel_in_place
def _diagonal_sums(R: Array, Q: Array, work: Array, sums: Array) -> None:
    """Fill `sums` (product, user, real or imaginary, lag) for `diagonal_sums`."""
    N = R.shape[1]
    Qu, Ru, u, row = work[0], work[1], work[2], work[3]
    for user in range(len(R)):
        _start(Qu, Q[user])
        _start(Ru, R[user])
        for i in range(N):
            _put(u, i, 1 + 0j if i == N - 1 else 0j)  # The filter grows towards the front.
            _put(row, i, 0j)
        for n in range(N):
            scale, first = _over_pivot(Qu, N), N - 1 - n
            # R Q^-1 R is the sum of R u_n (R u_n)^H / p_n, of which one row is enough.
            _add(row, 0, N, _get(Ru, first).conjugate() * scale, Ru, first)
            if first:
                reflection = _get(Qu, first - 1) * scale
                _raise_order(Qu, 0, N + first - 1, first, reflection)
                _raise_order(Ru, 0, N + first - 1, N, reflection)
                _raise_order(u, first - 1, N, N, reflection)
        _sum_diagonals(row, Ru, Ru, scale, sums[1, user])
        # The first row of Q^-1 is the last filter, reversed and divided by its pivot.
        for i in range(N):
            _put(row, i, _get(Ru, N - 1 - i).conjugate() * scale)
        _sum_diagonals(row, u, Ru, scale, sums[0, user])


def diagonal_sums(R: Array, Q: Array) -> Array:
    """Return the sums (2, ..., N) of the lower diagonals of Q^-1 R and of R Q^-1 R.

    The main diagonal comes first. The sums of the upper diagonals are the conjugates.
    """
    N = R.shape[-1]
    sums = np.empty((2, R.size // N, 2, N))
    _diagonal_sums(_rows(R), _rows(Q), np.empty((4, 2, 2 * N)), sums)
    return (sums[:, :, 0] + 1j * sums[:, :, 1]).reshape(2, *R.shape)


@kernel_in_place
def _estimate(R: Array, D: Array, Q: Array, z: Array, work: Array, h: Array) -> None:
    """Replace the channels `h` by their estimates, as `estimate` describes."""
    N = R.shape[1]
    Du, Qu, Ru, received, estimated = work[0], work[1], work[2], work[3], work[4]
    for user in range(len(R)):
        _start(Du, D[user])
        _start(Qu, Q[user])
        _start(Ru, R[user])
        for i in range(N):
            _put(received, i, h[user, i])
            _put(estimated, i, 0j)
        for n in range(N):
            scale, scale_of_D, first = _over_pivot(Qu, N), _over_pivot(Du, N), N - 1 - n
            # D has filters of its own, and they give column n of its Cholesky factor.
            _add(received, n, N, z[user, n] * np.sqrt(scale_of_D), Du, N - 1)
            # Antenna n now holds its prediction error, which corrects the later ones.
            weight = _get(received, n) * scale
            _add(received, n, N, -weight, Qu, N - 1)
            _add(estimated, 0, N, weight, Ru, first)
            if first:
                reflection = _get(Qu, first - 1) * scale
                _raise_order(Qu, 0, N + first - 1, first, reflection)
                _raise_order(Ru, 0, N + first - 1, N, reflection)
                _raise_order(Du, 0, N + first - 1, first, _get(Du, first - 1) * scale_of_D)
        for i in range(N):
            h[user, i] = _get(estimated, i)


def estimate(R: Array, D: Array, h: Array, z: Array) -> Array:
    """Return R Q^-1 (h + F z), where Q = R + D and F is the lower Cholesky factor of D.

    All arguments and the result are (..., N).
    """
    estimated, work = _rows(h), np.empty((5, 2, 2 * h.shape[-1]))
    _estimate(_rows(R), _rows(D), _rows(R + D), _rows(z), work, estimated)
    return estimated.reshape(h.shape)


def _rows(vectors: Array) -> Array:
    """Copy `vectors` into the one type of array for which the kernels are compiled."""
    return np.array(vectors, complex, order="C").reshape(-1, vectors.shape[-1])
