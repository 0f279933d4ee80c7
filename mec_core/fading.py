"""Small-scale fading: uncorrelated Rayleigh, and plane waves at a uniform linear array.

A matrix of independent CN(0, 1) entries is the product of a lower-triangular factor and a matrix of
orthonormal rows, and the two are independent (Bartlett's decomposition). What beamforming achieves
depends on the factor alone. Drawing only the factor therefore simulates Rayleigh fading at a cost
that does not depend on the number of antennas.

The array's antennas are half a wavelength apart. An angular spread follows the Gaussian local
scattering model (Björnson, Hoydis and Sanguinetti, Massive MIMO Networks, 2017).
"""

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from mec_core.arrays import Array

# At this many standard deviations a normal density is 2e-16 of its peak, as small as rounding.
_GAUSSIAN_CUTOFF = 8.5
# Beyond this many it is taken as constant, at exp(-100) of its peak, which avoids underflow.
_GAUSSIAN_FLOOR = math.sqrt(200)


def complex_normal(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Draw independent CN(0, 1) numbers: circularly symmetric, with unit variance."""
    parts = rng.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(complex)[..., 0]


def mean_power(channels: Array) -> Array:
    """Return the mean of |channels|^2 over the last axis, without a large temporary array."""
    squares = (np.einsum("...n,...n->...", x, x) for x in (channels.real, channels.imag))
    return np.add(*squares) / channels.shape[-1]


def triangular_rows(
    rng: Generator, cells: tuple[int, ...], rows: range, width: int, antennas: int
) -> Array:
    """Draw the given `rows` of Bartlett's triangular factor, as (*cells, len(rows), width).

    Entries below the diagonal are CN(0, 1). The square of diagonal entry i, counted from 0, has a
    gamma distribution of shape `antennas` - i.
    """
    factor = np.zeros((*cells, len(rows), width), complex)
    row, column = np.tril_indices(len(rows), rows.start - 1, width)
    factor[..., row, column] = complex_normal(rng, (*cells, len(row)))
    diagonal = np.arange(rows.start, min(rows.stop, width))
    squared = rng.standard_gamma(antennas - diagonal, (*cells, len(diagonal)))
    factor[..., diagonal - rows.start, diagonal] = np.sqrt(squared)
    return factor


def random_basis(rng: Generator, cells: tuple[int, ...], width: int, antennas: int) -> Array:
    """Draw uniformly distributed orthonormal rows, (*cells, width, antennas).

    From the same generator state, a larger `width` gives the same first rows.
    """
    vectors = np.moveaxis(complex_normal(rng, (width, *cells, antennas)), 0, -1)
    q, r = np.linalg.qr(vectors)
    # QR's sign convention would bias the directions, so R's diagonal is made positive.
    return np.swapaxes(q * np.sign(np.einsum("...ii->...i", r).real)[..., None, :], -1, -2)


def steering(sine: Array, antennas: int) -> Array:
    """Return the steering vectors exp(-j pi n sine) over the antennas n, as (..., antennas).

    `sine` is the sine of the angle from the array's broadside.
    """
    # A running product is several times quicker than an exponential for each antenna.
    steps = np.ones((*sine.shape, antennas), complex)
    steps[..., 1:] = np.exp(-1j * np.pi * sine)[..., None]
    return np.cumprod(steps, axis=-1, out=steps)


@lru_cache(maxsize=1)
def plane_waves(antennas: int, spread: float) -> tuple[Array, Array]:
    """Return evenly spaced angles (rad) and their steering vectors (angle, antenna).

    The angles cover the half circle in front of the array. They are the nodes of the midpoint rule
    for integrating over a Gaussian angular `spread` (degrees). For a periodic integrand that rule
    is exact, up to rounding, if the whole circle has more nodes than the integrand has harmonics.
    """
    # A steering vector has harmonics up to pi N, with a tail whose width grows as N^(1/3); the 16
    # is an empirical margin. The last term counts the harmonics of the Gaussian.
    harmonics = (
        np.pi * antennas + 16 * antennas ** (1 / 3) + _GAUSSIAN_CUTOFF / math.radians(spread)
    )
    count = math.ceil(harmonics / 2)
    angles = np.pi * ((np.arange(count) + 0.5) / count - 0.5)
    return angles, steering(np.sin(angles), antennas)


def _gaussian(distance: Array, deviation: float) -> Array:
    """Return the normal density over its peak, in the memory of `distance`."""
    distance *= distance
    distance *= -0.5 / deviation**2
    return np.exp(np.maximum(distance, -0.5 * _GAUSSIAN_FLOOR**2, out=distance), out=distance)


def wave_shares(sine: Array, antennas: int, spread: float) -> Array:
    """Return the share (..., angle) of a user's scattered power in each of the `plane_waves`."""
    angles, deviation = plane_waves(antennas, spread)[0], math.radians(spread)
    direction = np.arcsin(sine)[..., None]
    # A linear array cannot tell front from back, so waves from behind are mirrored to the front.
    mirrors = 1 + int(_GAUSSIAN_CUTOFF * deviation / np.pi)
    density = np.zeros((*sine.shape, len(angles)))
    for turn in range(mirrors + 1):
        # The images of this turn lie turn * pi to either side, so one is near and one is far.
        offset = abs(angles - (-1) ** turn * direction)
        density += _gaussian(turn * np.pi - offset, deviation)
        if 0 < turn * np.pi < _GAUSSIAN_FLOOR * deviation:
            density += _gaussian(turn * np.pi + offset, deviation)
    density /= density.sum(axis=-1, keepdims=True)
    return density


def scattering(rng: Generator, sine: Array, antennas: int, spread: float | None) -> Array:
    """Draw Rayleigh fading (..., antennas) with unit variance at each antenna.

    It arrives with the angular `spread` (degrees) around the direction `sine` (...), or is
    uncorrelated if `spread` is None.
    """
    if spread is None:
        return complex_normal(rng, (*sine.shape, antennas))
    shares = wave_shares(sine, antennas, spread)
    waves = complex_normal(rng, shares.shape)
    waves *= np.sqrt(shares)
    # Unlike `@`, this makes one product for all users, which is quicker than one for each cell.
    return np.tensordot(waves, plane_waves(antennas, spread)[1], 1)
