"""MMSE estimation under spatially correlated fading, which an angular spread causes.

Each link has an N x N covariance R. For a uniform linear array R is Hermitian and Toeplitz, so only
its first column is stored. If Q is the covariance of the signal received on a user's pilot, the
estimate is R Q^-1 times that signal. `toeplitz` does that algebra. It is imported late, because it
loads Numba.
"""

from collections.abc import Iterator

import numpy as np

from mec_core import fading
from mec_core.arrays import Array
from mec_core.links.pilots import contaminators, pilot_energy
from mec_core.network import Paths
from mec_core.scenario import Scenario

# The noise is taken as at least this share of Q's trace. The covariances are nearly singular, and
# the paper's noise is smaller than their rounding errors, so Q could not be inverted otherwise.
_MIN_RELATIVE_NOISE = 1e-14
# Realizations are handled in groups with about this many plane waves, so that memory stays small.
_WAVES_IN_GROUP = 2**15


def _groups(scenario: Scenario, paths: Paths, ap: int) -> Iterator[tuple[slice, Paths]]:
    """Yield groups of the flattened realizations, with their paths (group, L, K) to one AP."""
    assert scenario.angular_spread is not None
    L, K = scenario.L, scenario.K
    waves = L * K * len(fading.plane_waves(scenario.N, scenario.angular_spread)[0])
    size = max(1, _WAVES_IN_GROUP // waves)
    to_ap = [
        x[..., ap, :, :].reshape(-1, L, K) for x in (paths.direct, paths.scattered, paths.sine)
    ]
    for start in range(0, len(to_ap[0]), size):
        group = slice(start, start + size)
        yield group, Paths(*(x[group] for x in to_ap))


def _covariances(scenario: Scenario, paths: Paths, ap: int) -> tuple[Array, Array]:
    """Return the first columns of the covariances at one AP, given the paths to it.

    The first result (group, L, K, N) is every user's R. The second (group, K, N) is the covariance
    of the disturbance on each pilot: the noise, and the users of other cells who share it.
    """
    N, spread, power = scenario.N, scenario.angular_spread, paths.scattered
    assert spread is not None
    waves = power[..., None] * fading.wave_shares(paths.sine, N, spread)
    # Each realization has a matrix product of its own, so its rounding ignores the others.
    R = waves.reshape(len(waves), -1, waves.shape[-1]) @ fading.plane_waves(N, spread)[1].view(
        float
    )
    R = R.view(complex).reshape(*power.shape, N)
    sharing = contaminators(scenario)[ap]
    disturbance = (sharing @ R.reshape(len(R), scenario.L, -1)).reshape(R[:, ap].shape)
    noise = scenario.resolved("noise_ul") / pilot_energy(scenario)
    on_pilot = sharing @ power + power[:, ap]
    disturbance[..., 0] += np.maximum(noise, _MIN_RELATIVE_NOISE * N * on_pilot)
    return R, disturbance


def _traces(sums: Array, columns: Array) -> Array:
    """Return tr(X T) as (..., X, T), for Hermitian Toeplitz matrices T with first `columns`.

    Each X is given by the `sums` of its lower diagonals. Its upper ones have the conjugate sums.
    """
    both_sides = 2 * sums
    both_sides[..., 0] = sums[..., 0]
    return both_sides.view(float) @ columns.view(float).swapaxes(-1, -2)


def _moments_at_ap(scenario: Scenario, paths: Paths, ap: int) -> tuple[Array, Array]:
    """Return the `moments` at one AP, given the paths (group, L, K) to it."""
    from mec_core.links import toeplitz

    K, L, N = scenario.K, scenario.L, scenario.N
    R, disturbance = _covariances(scenario, paths, ap)
    estimator, covariance = toeplitz.diagonal_sums(R[:, ap], R[:, ap] + disturbance)
    on_pilot = _traces(estimator[..., None, :], R.swapaxes(1, 2))[:, :, 0].swapaxes(1, 2)
    everyone = -1, L * K, N
    variance = _traces(covariance, R.reshape(everyone))
    if paths.direct.any():
        direct = paths.direct[..., None] * fading.steering(paths.sine, N)
        variance += _traces(covariance, direct.reshape(everyone))
        variance += _traces((N - np.arange(N)) * direct[:, ap], R.reshape(everyone))
    return on_pilot, np.maximum(variance, 0).reshape(-1, K, L, K)


def moments(scenario: Scenario, paths: Paths) -> Iterator[tuple[Array, Array]]:
    """Yield, for each AP, two moments of v^H h, where v is an estimate and h a channel.

    The first (..., L, K) is the mean that the scattered part of h adds if its user shares v's
    pilot. The second (..., K, L, K) is the variance, for each of the AP's own users and each
    channel.
    """
    K, L, networks = scenario.K, scenario.L, paths.scattered.shape[:-3]
    for ap in range(L):
        on_pilot, variance = np.empty((*networks, L, K)), np.empty((*networks, K, L, K))
        for group, to_ap in _groups(scenario, paths, ap):
            found = _moments_at_ap(scenario, to_ap, ap)
            on_pilot.reshape(-1, L, K)[group], variance.reshape(-1, K, L, K)[group] = found
        yield on_pilot, variance


def estimates(scenario: Scenario, paths: Paths, h: Array, z: Array) -> Array:
    """Return the MMSE estimates of zero-mean channels `h` (..., L, K, N).

    The CN(0, 1) numbers `z` are coloured to give the noise and interference on each pilot.
    """
    from mec_core.links import toeplitz

    shape = h.shape
    h, z = (x.reshape(-1, *shape[-3:]) for x in (h, z))
    estimated = np.empty(h.shape, complex)
    for ap in range(scenario.L):
        for group, to_ap in _groups(scenario, paths, ap):
            R, disturbance = _covariances(scenario, to_ap, ap)
            at = group, ap
            estimated[at] = toeplitz.estimate(R[:, ap], disturbance, h[at], z[at])
    return estimated.reshape(shape)
