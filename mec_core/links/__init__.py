"""The quality of the data links, and the APs' estimates of their channels.

The inputs are a scenario, the mean power gains (..., AP, cell, user) and, if fading depends on
direction, the users' positions. Every option reduces to an array gain g for each user and a
coupling matrix C, where C[k, i] is the interference at user k's receiver per watt that user i
sends. With the users' powers p, and the powers q that the APs spend on them:

    uplink SINR = p g / (noise_ul + C p)        downlink SINR = q g / (noise_dl + C^T q)

`rayleigh` computes g and C for uncorrelated Rayleigh fading, and `directional` for Rician or
correlated fading. These are the use-and-then-forget bounds of massive MIMO (Björnson, Hoydis and
Sanguinetti, Massive MIMO Networks, 2017). docs/model.md has the formulas. With access=tdma,
`links_in_turns` uses the block's channels instead.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_core.arrays import Array, assemble
from mec_core.links import directional, rayleigh
from mec_core.links.pilots import estimate_variance
from mec_core.network import find_paths
from mec_core.scenario import Scenario

__all__ = [
    "Links",
    "compute_links",
    "coupling",
    "estimate_channels",
    "estimate_variance",
    "links_in_turns",
]


@dataclass(frozen=True)
class Links:
    """Each user's link quality, (..., L, K). An SINR is power * array_gain / sigma."""

    array_gain: Array
    sigma1: Array  # uplink interference and noise, W
    sigma2: Array  # downlink interference and noise, W
    # The interference per watt that the user causes to each user of its own cell. It is None with
    # directional fading, where it differs from one of those users to the next.
    own_coupling: Any = None


def compute_links(scenario: Scenario, gain: Array, user_xy: Array | None = None) -> Links:
    """Compute the links when every user sends at p_max and each AP shares P equally.

    `gain` is (..., L, L, K), and directional fading also needs `user_xy` (..., L, K, 2), in m. The
    matrix C is never stored whole. With interference=own_cell, the sigmas leave out the
    interference from the user's own cell, which the offloading solver adds at the powers that it
    chooses.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, processing="zf")
    >>> compute_links(scenario, mec_core.draw_network(scenario, 0).gain).sigma1.shape
    (4, 3)
    """
    if not scenario.directional:
        return assemble(Links, rayleigh.links(scenario, gain))
    array_gain, uplink, downlink = directional.sums(scenario, find_paths(scenario, gain, user_xy))
    return Links(
        array_gain,
        sigma1=scenario.resolved("noise_ul") + scenario.p_max * uplink,
        sigma2=scenario.resolved("noise_dl") + scenario.P * downlink,
    )


def links_in_turns(scenario: Scenario, gain: Array, h: Array) -> Links:
    """Compute the links when one user of each cell sends at a time, as with access=tdma.

    An AP knows the channels `h` (..., L, K, M), so the array gain is |h|^2. Each other cell
    interferes at full power, through the mean gains `gain` (..., L, L, K) of its users.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, access="tdma")
    >>> network = mec_core.draw_network(scenario, 0)
    >>> links_in_turns(scenario, network.gain, network.h).array_gain.shape
    (4, 3)
    """
    between_cells = gain * (1 - np.eye(scenario.L))[:, :, None]
    array_gain = np.sum(h.real**2 + h.imag**2, -1)
    uplink = np.broadcast_to(between_cells.mean(-1).sum(-1)[..., None], array_gain.shape)
    return Links(
        array_gain,
        sigma1=scenario.resolved("noise_ul") + scenario.p_max * uplink,
        sigma2=scenario.resolved("noise_dl") + scenario.P * between_cells.sum(-3),
    )


def coupling(scenario: Scenario, gain: Array, user_xy: Array | None = None) -> tuple[Array, Array]:
    """Return the array gains g (..., L, K) and the coupling matrix C (..., L K, L K).

    User k of cell l has the row and column l K + k. The arguments are those of `compute_links`.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, rician_factor=10)
    >>> network = mec_core.draw_network(scenario, 0)
    >>> coupling(scenario, network.gain, network.user_xy)[1].shape
    (12, 12)
    """
    if scenario.directional:
        array_gain, matrix = directional.coupling(scenario, find_paths(scenario, gain, user_xy))
    else:
        array_gain, matrix = rayleigh.coupling(scenario, gain)
    users = scenario.L * scenario.K
    return array_gain, matrix.reshape(*gain.shape[:-3], users, users)


def estimate_channels(
    scenario: Scenario, gain: Array, h: Array, z: Array, user_xy: Array | None = None
) -> Array:
    """Return the APs' MMSE estimates of the channels `h` (..., L, K, M).

    Pilots are not simulated. The estimates are built from `h` and the CN(0, 1) numbers `z`, of the
    same shape, so that estimates and channels have the right joint distribution.
    """
    if not scenario.directional:
        return rayleigh.estimates(scenario, gain, h, z)
    if h.shape[-1] != scenario.N:
        raise ValueError("The channels are not at the antennas. Draw them from this scenario.")
    return directional.estimates(scenario, find_paths(scenario, gain, user_xy), h, z)
