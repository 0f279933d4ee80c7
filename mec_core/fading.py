"""Rayleigh fading at a cost that does not depend on the number of antennas.

A matrix of independent CN(0, 1) entries is a lower-triangular factor times orthonormal rows, and
the two are independent (Bartlett's decomposition). Beamforming depends on the factor alone.
"""

import numpy as np
from numpy.random import Generator

from mec_core.arrays import Array


def complex_normal(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) numbers."""
    parts = rng.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(complex)[..., 0]


def triangular_rows(
    rng: Generator, cells: tuple[int, ...], rows: range, width: int, antennas: int
) -> Array:
    """Some `rows` of the factor, `width` columns wide, for each of `cells`."""
    factor = np.zeros((*cells, len(rows), width), complex)
    row, column = np.tril_indices(len(rows), rows.start - 1, width)
    factor[..., row, column] = complex_normal(rng, (*cells, len(row)))
    diagonal = np.arange(rows.start, min(rows.stop, width))
    squared = rng.standard_gamma(antennas - diagonal, (*cells, len(diagonal)))
    factor[..., diagonal - rows.start, diagonal] = np.sqrt(squared)
    return factor


def random_basis(rng: Generator, cells: tuple[int, ...], width: int, antennas: int) -> Array:
    """Uniformly random orthonormal rows (..., width, antennas). More rows leave the first alone."""
    vectors = np.moveaxis(complex_normal(rng, (width, *cells, antennas)), 0, -1)
    q, r = np.linalg.qr(vectors)
    # The factorisation picks its own signs, which would bias the directions.
    return np.swapaxes(q * np.sign(np.einsum("...ii->...i", r).real)[..., None, :], -1, -2)
