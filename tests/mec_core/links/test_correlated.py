"""The Toeplitz kernels against the model's formulas, written with dense matrices."""

import numpy as np
import pytest
from scipy.linalg import toeplitz as dense

from mec_core import Scenario, draw_network, fading
from mec_core.grid import pilot_groups
from mec_core.links import correlated, coupling, estimate_channels, toeplitz
from mec_core.network import find_paths


def dense_links(scenario, network):
    """Return g, C and the estimates of one realization, by the formulas of docs/model.md."""
    L, K, N, spread = scenario.L, scenario.K, scenario.N, scenario.angular_spread
    paths = find_paths(scenario, network.gain, network.user_xy)
    waves = fading.plane_waves(N, spread)[1]
    powers = paths.scattered[..., None] * fading.wave_shares(paths.sine, N, spread)
    R = np.apply_along_axis(dense, -1, powers @ waves)
    m = np.sqrt(paths.direct)[..., None] * np.exp(-1j * np.pi * paths.sine[..., None] * range(N))
    groups = pilot_groups(L, scenario.pilot_reuse)
    noise = scenario.resolved("noise_ul") / (scenario.pilot_reuse * K * scenario.p_max)
    g, C, estimates = np.empty((L, K)), np.empty((L, K, L, K)), np.empty((L, K, N), complex)
    for ap, k in np.ndindex(L, K):
        own, mean, sharing = R[ap, ap, k], m[ap, ap, k], groups == groups[ap]
        floor = 1e-14 * np.trace(R[ap, sharing, k].sum(0)).real
        D = R[ap, sharing & (np.arange(L) != ap), k].sum(0) + max(noise, floor) * np.eye(N)
        A = np.linalg.solve(own + D, own)
        known = own @ A
        g[ap, k] = (mean.conj() @ mean + np.trace(known)).real
        for j, i in np.ndindex(L, K):
            other, other_mean = R[ap, j, i], m[ap, j, i]
            variance = np.sum(known.T * (other + np.outer(other_mean, other_mean.conj())))
            variance += mean.conj() @ other @ mean
            coherent = mean.conj() @ other_mean + (sharing[j] and i == k) * np.sum(other.T * A)
            C[ap, k, j, i] = (variance.real + ((j, i) != (ap, k)) * abs(coherent) ** 2) / g[ap, k]
        received = network.h[ap, k] - mean + np.linalg.cholesky(D) @ network.z[ap, k]
        estimates[ap, k] = mean + own @ np.linalg.solve(own + D, received)
    return g, C.reshape(L * K, L * K), estimates


def errors(scenario, seed):
    """Return the relative errors of g, of C's rows and of the estimates."""
    network = draw_network(scenario, seed)
    g, C, estimates = dense_links(scenario, network)
    our_g, our_C = coupling(scenario, network.gain, network.user_xy)
    ours = estimate_channels(scenario, network.gain, network.h, network.z, network.user_xy)
    return (
        abs(our_g / g - 1).max(),
        (abs(our_C - C) / C.sum(-1, keepdims=True)).max(),
        (np.linalg.norm(ours - estimates, axis=-1) / np.linalg.norm(estimates, axis=-1)).max(),
    )


def random_scenario(seed, **fixed):
    rng = np.random.default_rng(seed)
    L, pilot_reuse = [(1, 1), (2, 1), (4, 1), (4, 2), (4, 4)][seed % 5]
    return Scenario(
        L=L,
        pilot_reuse=pilot_reuse,
        K=int(rng.integers(1, 4)),
        N=[1, 2, 3, 8, 17, 40][seed % 6],
        angular_spread=0.1 * 900 ** rng.random(),
        rician_factor=rng.uniform(-10, 20) if rng.random() < 0.5 else None,
        csi="estimated",
        **fixed,
    )


@pytest.mark.parametrize("seed", range(30))
def test_noisy_pilots_give_the_dense_results_to_rounding(seed):
    assert max(errors(random_scenario(seed, noise_ul=1e-5), seed)) < 1e-10


@pytest.mark.parametrize("seed", range(30))
def test_nearly_singular_covariances_lose_no_more_than_their_condition_explains(seed):
    # At the least noise, a last bit of R moves the dense g by up to 2e-5, and an estimate by 5e-4.
    g, C, estimates = errors(random_scenario(seed, noise_ul=1e-23), seed)
    assert max(g, C) < 2e-5 and estimates < 5e-4


@pytest.mark.parametrize("spread", [0.1, 3, 90])
def test_the_largest_array_estimates_a_clean_pilot_in_full(spread):
    scenario = Scenario(L=1, K=3, N=1024, angular_spread=spread, noise_ul=1e-23)
    network = draw_network(scenario, 0)
    g = coupling(scenario, network.gain, network.user_xy)[0]
    np.testing.assert_allclose(g, scenario.N * network.own_gain, rtol=1e-9)


def test_a_realization_does_not_depend_on_its_group(monkeypatch):
    scenario = Scenario(K=3, N=21, angular_spread=4, rician_factor=0, csi="estimated")
    network = draw_network(scenario, 0, 7)

    def results():
        estimates = estimate_channels(scenario, network.gain, network.h, network.z, network.user_xy)
        return *coupling(scenario, network.gain, network.user_xy), estimates

    together = results()
    monkeypatch.setattr(correlated, "_WAVES_IN_GROUP", 1)
    for one, other in zip(together, results(), strict=True):
        np.testing.assert_array_equal(one, other)


def test_an_indefinite_covariance_is_an_error():
    with pytest.raises(FloatingPointError, match="not positive definite"):
        toeplitz.diagonal_sums(np.array([1.0, 0.0]), np.array([1.0, 2.0]))
