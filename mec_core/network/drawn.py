"""The `Network` class, and how one is drawn: positions, path loss, shadowing and fading."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mec_core import fading, site
from mec_core.arrays import Array, take
from mec_core.grid import grid_shape
from mec_core.network.custom import gains_and_channels, geometry_of
from mec_core.path_loss import MODELS, path_loss, squared_distance
from mec_core.scenario import Scenario
from mec_core.solvers.adapter import name_of

# A deadline of this many seconds or more draws a warning, as it was probably meant in milliseconds.
LIKELY_MILLISECONDS = 5.0


@dataclass(frozen=True)
class Network:
    """Realizations of L cells of K users during one block. Leading axes count realizations.

    `h` and `z` are given in an orthonormal basis of M dimensions. That is either the N antennas, or
    a smaller basis that spans a cell's channels. Directional fading always uses the antennas.

    - `user_xy` (m), (..., L, K, 2): the users' positions, which are NaN for measured channels. On a
      site with heights, the height is a third coordinate.
    - `gain`, (..., L, L, K): the mean power gains, by AP, cell and user.
    - `h`, (..., L, K, M): the complex channels from each user's own AP.
    - `z`, like `h`: the unit-variance noise from which estimation errors are made. It is None if
      the APs know their channels perfectly.
    - `antennas`: the number N of antennas. None means that the channels were given at the antennas.

    >>> import mec_core
    >>> mec_core.draw_network(mec_core.Scenario(K=3), 0).gain.shape
    (4, 4, 3)
    """

    user_xy: Array
    gain: Array
    h: Array
    z: Array | None = None
    antennas: int | None = None

    @property
    def own_gain(self) -> Array:
        """The mean power gain between each user and its own AP, (..., L, K)."""
        return own_links(self.gain)

    def check_fits(self, scenario: Scenario) -> None:
        """Raise ValueError unless `scenario` has this network's K, L and N."""
        L, K, M = self.h.shape[-3:]
        for name, size in ("K", K), ("L", L), ("N", self.antennas or M):
            if getattr(scenario, name) != size:
                raise ValueError(
                    f"{name}={getattr(scenario, name)}: the network has {name}={size}. "
                    "Draw it from this scenario."
                )


@dataclass(frozen=True)
class Paths:
    """Each link's line-of-sight gain, scattered gain and direction, as (..., AP, cell, user)."""

    direct: Array  # the power gain of the line of sight, which is the channel's mean
    scattered: Array  # the mean power gain of the part that fades
    sine: Array  # the sine of the user's angle from broadside; the AP's array lies along x


def own_links(by_ap: Array) -> Array:
    """Select from (..., AP, cell, user) each user's link to its own AP, (..., cell, user)."""
    return np.einsum("...llk->...lk", by_ap)


def cell_grid(scenario: Scenario) -> tuple[Array, Array]:
    """Return the APs' positions (L, 2) and a cell's extent along x and y (2,), in m.

    They come from the site with layout=file, and otherwise from the regular grid.
    """
    if scenario.layout == "file":
        return np.array(scenario.ap_positions, float)[:, :2], np.full(2, scenario.cell_width)
    rows, columns = grid_shape(scenario.L)
    size = scenario.side / np.array([columns, rows])
    row, column = np.divmod(np.arange(scenario.L), columns)
    return (np.stack([column, row], axis=-1) + 0.5) * size, size


def _ap_positions(scenario: Scenario) -> Array:
    """Return the APs' positions (L, 2) in m, or (L, 3) on a site with heights."""
    return np.array(scenario.ap_positions) if scenario.layout == "file" else cell_grid(scenario)[0]


def _offsets_from_aps(scenario: Scenario, user_xy: Array) -> tuple[Array, Array, Array | None]:
    """Return the users' x, y and z relative to each AP, as (..., AP, cell, user), in m.

    z is None unless the site gives heights.
    """
    aps = _ap_positions(scenario)
    dx, dy, *dz = (user_xy[..., None, :, :, i] - ap[:, None, None] for i, ap in enumerate(aps.T))
    return dx, dy, dz[0] if dz else None


def place_users(scenario: Scenario, rng: Generator, shape: tuple[int, ...]) -> Array:
    """Draw positions (*shape, L, K, 2 or 3): from a site's list, or uniformly in each cell."""
    aps, users, cell_shape = scenario.ap_positions, scenario.user_positions, (*shape, scenario.K)
    if users:
        return np.stack([site.pick(rng, cell, cell_shape) for cell in site.members(aps, users)], -3)
    if aps:
        cells = site.outlines(aps, scenario.cell_width, scenario.user_height)
        xy = np.stack([site.scatter(rng, corners, cell_shape) for corners in cells], -3)
        return np.insert(xy, 2, scenario.user_height, axis=-1) if len(aps[0]) == 3 else xy
    ap_xy, size = cell_grid(scenario)
    offset = rng.random((2, *shape, scenario.L, scenario.K)) - 0.5
    return np.stack([ap_xy[:, axis, None] + size[axis] * offset[axis] for axis in range(2)], -1)


def drop_users(scenario: Scenario, rng: Generator, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Place the users at random, and draw their shadowing, for `shape` independent realizations.

    Returns `user_xy` (*shape, L, K, 2) and `gain` (*shape, L, L, K), as in `Network`.
    """
    if callable(scenario.channel):
        raise ValueError("channel: a function's gains depend on the block. Use draw_network.")
    if scenario.channel not in MODELS:
        raise ValueError(f"channel={scenario.channel}: give the channels to measured_network.")
    L, K = scenario.L, scenario.K
    user_xy = place_users(scenario, rng, shape)
    dx, dy, dz = _offsets_from_aps(scenario, user_xy)
    shadowing = scenario.resolved("shadowing") * rng.standard_normal((*shape, L, L, K))
    gain_db = scenario.gain_db + shadowing - path_loss(scenario, dx**2 + dy**2, dz)
    return user_xy, np.exp(gain_db * (math.log(10) / 10))


def find_paths(scenario: Scenario, gain: Array, user_xy: Array | None) -> Paths:
    """Split `gain` into line of sight and scattering by the Rician factor, and find directions."""
    if user_xy is None or not np.isfinite(user_xy).all():
        raise ValueError("rician_factor and angular_spread need the positions: give user_xy.")
    dx, dy, dz = _offsets_from_aps(scenario, user_xy)
    sine = np.clip(dx / np.sqrt(squared_distance(scenario, dx**2 + dy**2, dz)), -1, 1)
    ratio = 0.0 if scenario.rician_factor is None else 10 ** (scenario.rician_factor / 10)
    scattered = gain / (1 + ratio)
    return Paths(ratio * scattered, scattered, sine)


def mean_channels(paths: Paths, antennas: int) -> Array:
    """Return the line-of-sight part (..., L, K, N) of each user's channel from its own AP."""
    amplitude = np.sqrt(own_links(paths.direct))[..., None]
    return amplitude * fading.steering(own_links(paths.sine), antennas)


def _fade_by_direction(scenario: Scenario, rng: Generator, user_xy: Array, gain: Array) -> Network:
    """Draw Rician or correlated fading at the N antennas."""
    paths = find_paths(scenario, gain, user_xy)
    h = fading.scattering(rng, own_links(paths.sine), scenario.N, scenario.angular_spread)
    h *= np.sqrt(own_links(paths.scattered))[..., None]
    h += mean_channels(paths, scenario.N)
    z = fading.complex_normal(rng, h.shape) if scenario.csi == "estimated" else None
    return Network(user_xy, gain, h, z, scenario.N)


def fade(scenario: Scenario, rng: Generator, user_xy: Array, gain: Array) -> Network:
    """Draw one block's small-scale fading for the users that `drop_users` placed.

    Directional fading is drawn at the antennas. Uncorrelated Rayleigh fading is drawn in a basis
    that spans only the cell's channels and their estimates, so its cost does not grow with N.
    Multiplying by `fading.random_basis` gives such channels at the antennas.
    """
    if scenario.directional:
        return _fade_by_direction(scenario, rng, user_xy, gain)
    amplitude = np.sqrt(own_links(gain))
    K, N, cells = scenario.K, scenario.N, amplitude.shape[:-1]
    estimated = scenario.csi == "estimated"
    width = min(2 * K if estimated else K, N)
    h = fading.triangular_rows(rng, cells, range(K), width, N)
    z = fading.triangular_rows(rng, cells, range(K, 2 * K), width, N) if estimated else None
    return Network(user_xy, gain, amplitude[..., None] * h, z, N)


def network_of(scenario: Scenario, rng: Generator, h: Array, gain: Array | None = None) -> Network:
    """Build a network from each user's channel `h` (..., L, K, N) to its own AP.

    Several cells also need the mean gains (..., L, L, K). For one cell they default to the
    channels' mean power. The scenario's `gain_db` is applied to both, and `rng` draws the
    estimation noise.
    """
    h = h * 10 ** (scenario.gain_db / 20)
    if gain is None:
        gain = np.mean(h.real**2 + h.imag**2, axis=-1)[..., None, :, :]
    else:
        gain = gain * 10 ** (scenario.gain_db / 10)
    z = fading.complex_normal(rng, h.shape) if scenario.csi == "estimated" else None
    return Network(np.full((*h.shape[:-1], 2), np.nan), gain, h, z)


def custom_network(
    scenario: Scenario,
    user_xy: Array,
    block: int,
    generators: Iterable[tuple[Generator, Generator]],
    add_fading: Callable[[Array], Network],
) -> Network:
    """Build one block's networks by calling the function in `scenario.channel` for each of them.

    `user_xy` is (realizations, L, K, 2 or 3). `generators` has each realization's `rng` and
    `static_rng`, as in `Geometry`. If the function gives mean gains, `add_fading` turns them,
    (realizations, L, L, K), into the networks.
    """
    function, aps, gains, networks = scenario.channel, _ap_positions(scenario), [], []
    assert callable(function)
    for users, (rng, static_rng) in zip(user_xy, generators, strict=True):
        geometry = geometry_of(scenario, aps, users, block, rng, static_rng)
        gain, h = gains_and_channels(scenario, function, geometry)
        if h is None:
            gains.append(gain)
        else:
            networks.append(network_of(scenario, rng, h[None], gain[None]))
    if gains and networks:
        raise ValueError(
            f"channel={name_of(function)}: it returned mean gains for some realizations and "
            "complex channels for others. Return the same kind for all."
        )
    if networks:
        return replace(joined(networks), user_xy=user_xy)
    return add_fading(np.array(gains) * 10 ** (scenario.gain_db / 10))


def joined(networks: list[Network]) -> Network:
    """Join networks along their first axis."""
    first, *others = networks
    if not others:
        return first
    names = [name for name, value in vars(first).items() if isinstance(value, np.ndarray)]
    joined: Any = {name: np.concatenate([getattr(n, name) for n in networks]) for name in names}
    return replace(first, **joined)


def _draw_custom(scenario: Scenario, rng: Generator, count: int) -> Network:
    """Draw the first block of `count` realizations of a custom channel model."""
    drops = 1 if scenario.layout == "fixed" else count
    user_xy = place_users(scenario, rng, (drops,))
    user_xy = np.broadcast_to(user_xy, (count, *user_xy.shape[1:]))
    static_seeds = np.broadcast_to(rng.integers(2**63, size=drops), count)
    generators = ((rng, np.random.default_rng(seed)) for seed in static_seeds)
    return custom_network(scenario, user_xy, 0, generators, partial(fade, scenario, rng, user_xy))


def draw_network(
    scenario: Scenario, rng: Generator | int, realizations: int | None = None
) -> Network:
    """Draw a network with channels at the N antennas. `rng` is a generator or a seed.

    If `realizations` is given, the arrays have a first axis of that length.

    >>> import mec_core
    >>> mec_core.draw_network(mec_core.Scenario(K=3, N=8), rng=0, realizations=5).h.shape
    (5, 4, 3, 8)
    """
    if scenario.T_d >= LIKELY_MILLISECONDS:
        message = f"T_d={scenario.T_d:g} is in seconds: a Scenario takes s, bit, J, Hz and W."
        warnings.warn(message, stacklevel=2)
    rng = np.random.default_rng(rng)
    shape = () if realizations is None else (realizations,)
    if callable(scenario.channel):
        wanted: Any = 0 if realizations is None else slice(realizations)
        network = take(_draw_custom(scenario, rng, realizations or 1), wanted)
    else:
        drop = drop_users(scenario, rng, () if scenario.layout == "fixed" else shape)
        user_xy, gain = (np.broadcast_to(part, shape + part.shape[-3:]) for part in drop)
        network = fade(scenario, rng, user_xy, gain)
    if scenario.directional or network.antennas is None:
        return network
    basis = fading.random_basis(rng, network.h.shape[:-2], network.h.shape[-1], scenario.N)
    return replace(network, h=network.h @ basis, z=None if network.z is None else network.z @ basis)
