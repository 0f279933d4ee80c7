"""A custom channel model: what its function is given, and the checks on what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from mec_core.arrays import Array
from mec_core.fading import mean_power
from mec_core.path_loss import SPEED_OF_LIGHT
from mec_core.scenario import Scenario
from mec_core.solvers.adapter import name_of

# A single gain may exceed 1, as in the paper's model. A median above this is a loss, or is in dB.
LARGEST_MEDIAN_GAIN = 10.0


@dataclass(frozen=True)
class Geometry:
    """One realization in one block, for which `channel=FUNCTION` gives the gains or the channels.

    - `ap_positions` (m), (L, 3), and `user_positions` (m), (L, K, 3): x, y and height.
    - `distances` (m), (L, L, K): from each AP to each user, by AP, cell and user.
    - `N`: the number of antennas at an AP.
    - `f_c` (Hz) and `wavelength` (m): those of the carrier.
    - `block`: the block's number, counted from 0.
    - `rng`: a generator whose numbers are new in each block, as for fading.
    - `static_rng`: a generator that gives the same numbers in every block, as for shadowing. With
      layout="fixed", they are also the same in every realization.

    The function returns real mean power gains (L, L, K), on which the scenario's fading is drawn,
    or complex amplitude gains (L, L, K, N), which include their fading.

    >>> import mec_core
    >>> def cubic(geometry):
    ...     return 1e-3 * geometry.distances**-3
    >>> mec_core.draw_network(mec_core.Scenario(channel=cubic, K=3), 0).gain.shape
    (4, 4, 3)
    """

    ap_positions: Array
    user_positions: Array
    distances: Array
    N: int
    f_c: float
    block: int
    rng: Generator
    static_rng: Generator

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.f_c


def _with_height(positions: Array, height: float) -> Array:
    """Copy `positions` (..., 2 or 3), and add `height` if they have none."""
    points = np.full((*positions.shape[:-1], 3), height, float)
    points[..., : positions.shape[-1]] = positions
    return points


def geometry_of(
    scenario: Scenario, aps: Array, users: Array, block: int, rng: Generator, static_rng: Generator
) -> Geometry:
    """Describe the APs (L, 2 or 3) and the users (L, K, 2 or 3) of one realization."""
    aps, users = _with_height(aps, scenario.ap_height), _with_height(users, scenario.user_height)
    distances = np.linalg.norm(users - aps[:, None, None], axis=-1)
    return Geometry(aps, users, distances, scenario.N, scenario.f_c, block, rng, static_rng)


def gains_and_channels(
    scenario: Scenario, function: Callable[..., Any], geometry: Geometry
) -> tuple[Array, Array | None]:
    """Call `function`, and raise a ValueError unless its answer can be used.

    Returns the mean gains (L, L, K), and each user's channel from its own AP (L, K, N), which is
    None if the function gives gains. Neither includes the scenario's `gain_db`.
    """
    answer = function(geometry)
    try:
        values = _as_array(scenario, answer)
        gain = mean_power(values) if values.ndim == 4 else values
        _check_gains(scenario, gain)
    except ValueError as error:
        where = f" in block {geometry.block}" * (geometry.block > 0)
        raise ValueError(f"channel={name_of(function)}{where}: {error}") from None
    return gain, np.einsum("llkn->lkn", values).copy() if values.ndim == 4 else None


def _as_array(scenario: Scenario, answer: Any) -> Array:
    """Copy the answer as real gains (L, L, K), or as complex channels (L, L, K, N)."""
    links = scenario.L, scenario.L, scenario.K
    try:
        values = np.asarray(answer)
    except (TypeError, ValueError, RuntimeError):
        values = np.asarray(None)
    kind = {"f": "real", "i": "real", "u": "real", "c": "complex"}.get(values.dtype.kind)
    if kind == "real" and values.shape == links and not np.ma.is_masked(answer):
        return values.astype(float)
    if kind == "complex" and values.shape == (*links, scenario.N) and not np.ma.is_masked(answer):
        if scenario.directional:
            key = "rician_factor" if scenario.angular_spread is None else "angular_spread"
            raise ValueError(
                f"complex channels already include their fading. Use {key}=none, or return mean "
                "gains."
            )
        return values.astype(complex)
    if np.ma.is_masked(answer):
        given = "an array with masked entries"
    elif kind:
        given = f"{kind} numbers of the shape {values.shape}"
    elif isinstance(answer, np.ndarray):
        given = f"an array of {answer.dtype}"
    else:
        given = "None" if answer is None else f"a {type(answer).__name__}"
    raise ValueError(
        f"it returned {given}. Return real mean gains (AP, cell, user) of the shape {links}, like "
        f"`distances`, or complex channels (AP, cell, user, antenna) of the shape "
        f"{(*links, scenario.N)}."
    )


def _first_link(mask: Array) -> str:
    ap, cell, user = np.argwhere(mask)[0]
    return f"from AP {ap} to user {user} of cell {cell}"


def _check_gains(scenario: Scenario, gain: Array) -> None:
    if not np.isfinite(gain).all():
        wrong = ~np.isfinite(gain)
        raise ValueError(
            f"the gain {_first_link(wrong)} is {gain[wrong][0]}. Return finite numbers, with 0 "
            "where another cell's AP has no path."
        )
    if gain.min() < 0:
        raise ValueError(
            f"the gain {_first_link(gain < 0)} is {gain[gain < 0][0]:.4g}, but a power ratio "
            "cannot be negative. If that is in dB, return 10 ** (dB / 10)."
        )
    if not np.einsum("llk->lk", gain).all():
        unreached = (gain == 0) & np.eye(scenario.L, dtype=bool)[..., None]
        raise ValueError(
            f"the gain {_first_link(unreached)} is 0, but a user needs a path to its own AP. "
            "Give a blocked user a small gain, such as 1e-15."
        )
    largest = LARGEST_MEDIAN_GAIN / 10 ** (scenario.gain_db / 10)
    if gain.max() > largest and np.median(gain) > largest:
        raise ValueError(
            f"the median gain is {np.median(gain):.4g}, so users would receive more power than is "
            "sent. Return power ratios: 10 ** (-loss / 10) for a path loss in dB, and 1 / loss "
            "for one that is a ratio."
        )
