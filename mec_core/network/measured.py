"""Build a `Network` from measured or ray-traced channels."""

import numpy as np
from numpy.random import Generator

from mec_core.arrays import Array
from mec_core.fading import mean_power
from mec_core.network.drawn import Network, network_of
from mec_core.scenario import Scenario


def strongest_aps(gain: Array) -> Array:
    """Return the index of each user's strongest AP (..., user), given gains (..., AP, user).

    The index is -1 for a user with a gain that is not finite, or with no positive gain.
    """
    usable = np.isfinite(gain).all(axis=-2) & (gain > 0).any(axis=-2)
    return np.where(usable, gain.argmax(axis=-2), -1)


def cell_sizes(cell: Array, aps: int) -> Array:
    """Count each AP's users (..., AP), given the index `cell` (..., user) of each user's AP."""
    return np.stack([np.sum(cell == ap, axis=-1) for ap in range(aps)], axis=-1)


def choose_users(scenario: Scenario, rng: Generator, cell: Array) -> Array:
    """Draw K distinct users from each cell, and return their indices (..., L, K) in rising order.

    `cell` (..., user) is the index of each user's AP, as `strongest_aps` returns it.
    """
    sizes = cell_sizes(cell, scenario.L)
    if (sizes < scenario.K).any():
        ap = np.argmin(sizes) % scenario.L
        raise ValueError(
            f"K={scenario.K}: AP {ap} is the strongest for only {sizes.min()} users. "
            "Lower K, or give more users."
        )
    # Sorting by this key groups the users by cell, in random order within each cell.
    sort_key = np.where(cell >= 0, cell + rng.random(cell.shape), np.inf)
    positions = (np.cumsum(sizes, axis=-1) - sizes)[..., None] + np.arange(scenario.K)
    return np.sort(np.take_along_axis(np.argsort(sort_key)[..., None, :], positions, axis=-1))


def measured_network(scenario: Scenario, rng: Generator, channels: Array) -> Network:
    """Build a network from complex channels. Each mean gain is its channel's mean power.

    For one cell, `channels` is (..., K, N). For several it is (..., L, users, N), from every AP to
    every user. Each user then belongs to its strongest AP, and `rng` draws K users for each cell.
    `rng` also draws the estimation errors of csi="estimated".

    >>> import mec_core, numpy as np
    >>> scenario = mec_core.Scenario(channel="file", L=1, K=2, N=8)
    >>> channels = np.full((5, 2, 8), 1e-3 + 0j)
    >>> mec_core.measured_network(scenario, np.random.default_rng(0), channels).h.shape
    (5, 1, 2, 8)
    """
    K, L, N = scenario.K, scenario.L, scenario.N
    if scenario.blocks > 1:
        raise ValueError(f"blocks={scenario.blocks}: channels have no fading to redraw. Use 1.")
    if L == 1:
        if channels.shape[-2:] != (K, N):
            raise ValueError(
                f"channels must end in the axes K={K} and N={N}. Their shape is {channels.shape}."
            )
        return network_of(scenario, rng, channels[..., None, :, :])
    if channels.shape[-3::2] != (L, N):
        raise ValueError(
            f"channels must end in the axes L={L}, users and N={N}. "
            f"Their shape is {channels.shape}. For one cell, use L=1."
        )
    gain = mean_power(channels)
    users = choose_users(scenario, rng, strongest_aps(gain))
    h = np.take_along_axis(channels, users[..., None], axis=-2)
    gain = np.take_along_axis(gain[..., None, :], users[..., None, :, :], axis=-1)
    return network_of(scenario, rng, h, gain)
