"""Links under uncorrelated Rayleigh fading, with maximum-ratio or zero-forcing processing.

The array gain g and the coupling C, which the package's docstring defines, have closed forms here
(Marzetta, Larsson, Yang and Ngo, Fundamentals of Massive MIMO, 2016).
"""

import numpy as np
from numpy import empty

from mec_core.arrays import Array, rows
from mec_core.links.pilots import (
    contaminators,
    error_variance,
    estimate_variance,
    pilot_energy,
    same_pilots,
)
from mec_core.network import own_links
from mec_core.per_scenario import per_scenario
from mec_core.scenario import Scenario
from mec_core.solvers.schemes import module


def _terms(scenario: Scenario, gain: Array) -> tuple[int, Array]:
    """Return the signal's spatial dimensions, and the non-coherent part of C, shaped as `gain`.

    Non-coherent interference reaches all users of an AP. The other part is pilot contamination,
    which reaches only the user on the same pilot, and is multiplied by the dimensions.
    """
    if scenario.processing != "zf":
        return scenario.N, gain
    # Zero-forcing spends K dimensions on nulling the K estimates. Of the users on those pilots,
    # only the estimation errors still interfere.
    noncoherent = np.where(same_pilots(scenario)[..., None], error_variance(scenario, gain), gain)
    return scenario.N - scenario.K, noncoherent


def links(scenario: Scenario, gain: Array) -> dict[str, Array]:
    """Return the fields of `Links`, each (..., L, K), as `compute_links` describes them."""
    L, K, networks = scenario.L, scenario.K, gain.shape[:-3]
    if gain.shape[-3:] != (L, L, K):
        raise ValueError(f"gain has shape {gain.shape}: it must end in (L, L, K) = {L, L, K}.")
    gain = rows(gain, networks, (L, L, K), float)
    dimensions, noncoherent = _terms(scenario, gain)
    out = empty((4, len(gain), L, K))
    module("mec_core.links.rayleigh_kernel").fill_links(
        gain,
        noncoherent,
        gain if scenario.pilot_reuse == 1 else same_pilots(scenario) @ gain,
        int(dimensions),
        *_constants(scenario),
        empty((L, L, K)),
        out,
    )
    out = out.reshape((4, *networks, L, K))
    return {"array_gain": out[0], "sigma1": out[1], "sigma2": out[2], "own_coupling": out[3]}


@per_scenario
def _constants(scenario: Scenario) -> tuple:
    """Return the arguments of `fill_links` from `contaminators` to `skip_own_cell`."""
    return (
        contaminators(scenario),
        bool(scenario.pilot_reuse == 1),
        float(scenario.resolved("noise_ul")),
        float(scenario.resolved("noise_dl")),
        float(scenario.p_max),
        float(scenario.P),
        float(pilot_energy(scenario)),
        scenario.interference == "own_cell",
    )


def coupling(scenario: Scenario, gain: Array) -> tuple[Array, Array]:
    """Return the array gains g (..., L, K) and the coupling C (..., L, K, L, K)."""
    dimensions, noncoherent = _terms(scenario, gain)
    gamma = estimate_variance(scenario, gain)
    array_gain = dimensions * own_links(gamma)
    contaminating = gamma * contaminators(scenario)[..., None]
    coherent = (dimensions * contaminating)[..., None, :, :] * np.eye(scenario.K)[:, None]
    return array_gain, noncoherent[..., None, :, :] + coherent


def estimates(scenario: Scenario, gain: Array, h: Array, z: Array) -> Array:
    """Return the MMSE estimates of the channels `h` (..., L, K, M), in any orthonormal basis.

    `z` holds independent CN(0, 1) numbers in the same shape and basis.
    """
    gamma = own_links(estimate_variance(scenario, gain))[..., None]
    quality = np.minimum(gamma / own_links(gain)[..., None], 1)
    return quality * h + np.sqrt(gamma * (1 - quality)) * z
