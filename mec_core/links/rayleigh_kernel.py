"""The compiled loops of `rayleigh.links`, for which NumPy would need some forty calls.

They follow `pilots.estimate_variance` and `rayleigh.coupling`, with which the tests compare them.
"""

from mec_core.arrays import Array
from mec_core.solvers.jit import kernel_in_place


@kernel_in_place
def fill_links(
    gain: Array,
    noncoherent: Array,
    on_pilot: Array,
    dimensions: int,
    contaminators: Array,
    all_cells_share: bool,
    noise_ul: float,
    noise_dl: float,
    p_max: float,
    P: float,
    pilot_energy: float,
    skip_own_cell: bool,
    gamma: Array,
    out: Array,
) -> None:
    """Fill `out` (4, networks, L, K) with the four arrays that `rayleigh.links` returns.

    The first three arguments are (networks, AP, cell, user). `on_pilot` is the sum of the gains of
    all users on a user's pilot. If `all_cells_share` their pilots, it is summed here instead.
    `gamma` (AP, cell, user) is a work array.
    """
    networks, L, _, K = gain.shape
    for n in range(networks):
        for ap in range(L):
            for k in range(K):
                of_all_cells = 0.0
                for cell in range(L):
                    of_all_cells += gain[n, ap, cell, k]
                for cell in range(L):
                    shared = of_all_cells if all_cells_share else on_pilot[n, ap, cell, k]
                    link, received = gain[n, ap, cell, k], noise_ul + pilot_energy * shared
                    gamma[ap, cell, k] = link * link * (pilot_energy / received)
        # The uplink needs the sums of C's rows, and the downlink those of its columns.
        for cell in range(L):
            at_the_ap = 0.0
            for k in range(K):
                up = down = coherent_up = coherent_down = 0.0
                for other in range(L):
                    if other != cell or not skip_own_cell:
                        up += noncoherent[n, cell, other, k]
                        down += noncoherent[n, other, cell, k]
                    coherent_up += gamma[cell, other, k] * contaminators[cell, other]
                    coherent_down += gamma[other, cell, k] * contaminators[other, cell]
                at_the_ap += up
                out[0, n, cell, k] = dimensions * gamma[cell, cell, k]
                out[1, n, cell, k] = dimensions * coherent_up
                out[2, n, cell, k] = noise_dl + P * (down + dimensions / K * coherent_down)
                out[3, n, cell, k] = noncoherent[n, cell, cell, k]
            for k in range(K):
                out[1, n, cell, k] = noise_ul + p_max * (at_the_ap + out[1, n, cell, k])
