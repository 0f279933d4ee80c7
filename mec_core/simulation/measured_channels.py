"""A set of measured or ray-traced snapshots, from which a simulation draws its networks."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mec_core.arrays import Array
from mec_core.fading import mean_power
from mec_core.network.measured import cell_sizes, strongest_aps
from mec_core.scenario import Scenario


class MeasuredChannels:
    """Snapshots of the channels between all APs and users. A user belongs to its strongest AP.

    - `h`, (snapshot, user, antenna): the channel from each user's own AP. It has no antennas if
      only mean gains were measured.
    - `usable`, (snapshot, user): whether the channel has no missing values and is not all zeros.
    - `by_ap`, (snapshot, AP, user): the mean power gains. With one AP they may be left out.
    """

    def __init__(self, h: Array, usable: Array, by_ap: Array | None = None) -> None:
        self.h, self.usable, self.by_ap = h, usable, by_ap

    @staticmethod
    def from_channels(channels: ArrayLike) -> "MeasuredChannels":
        """Take complex amplitude gains (snapshot, AP, user, antenna), or without the AP's axis."""
        h = _with_ap_axis("channels", np.asarray(channels, complex), ("user", "antenna"))
        gain = mean_power(h)
        cell = strongest_aps(gain)
        snapshot, user = np.ix_(*map(np.arange, cell.shape))
        from_own_ap = h[:, 0] if h.shape[1] == 1 else h[snapshot, cell, user]
        return MeasuredChannels(from_own_ap, cell >= 0, gain)

    @staticmethod
    def from_gains(gains: ArrayLike) -> "MeasuredChannels":
        """Take mean power gains (snapshot, AP, user) as ratios, or without the AP's axis."""
        if np.iscomplexobj(gains) or (np.asarray(gains) < 0).any():
            raise ValueError("gains: must be real power ratios that are not negative, and not dB.")
        gain = _with_ap_axis("gains", np.asarray(gains, float), ("user",))
        cell = strongest_aps(gain)
        return MeasuredChannels(np.empty((*cell.shape, 0), complex), cell >= 0, gain)

    @property
    def antennas(self) -> int:
        return int(self.h.shape[-1])

    @property
    def aps(self) -> int:
        return int(self.gain.shape[1])

    @cached_property
    def gain(self) -> Array:
        """The mean power gains, (snapshot, AP, user)."""
        return mean_power(self.h)[:, None] if self.by_ap is None else self.by_ap

    @cached_property
    def cell(self) -> Array:
        """Each user's AP, (snapshot, user), or -1 if its channel is not usable."""
        return np.where(self.usable, self.gain.argmax(axis=1), -1)

    @cached_property
    def cell_sizes(self) -> Array:
        """How many users each AP has, (snapshot, AP)."""
        return cell_sizes(self.cell, self.aps)

    @cached_property
    def _snapshots_by_K(self) -> dict[int, Array]:
        return {}

    def snapshots(self, K: int) -> Array:
        """Return the numbers of the snapshots that have K usable users in every cell."""
        if K not in self._snapshots_by_K:
            self._snapshots_by_K[K] = np.flatnonzero(self.cell_sizes.min(axis=1) >= K)
        return self._snapshots_by_K[K]

    def check_fits(self, scenario: Scenario) -> None:
        """Raise ValueError unless `scenario` can draw its networks from these snapshots."""
        if self.aps != scenario.L:
            raise ValueError(f"L={scenario.L}: the measurements fix L={self.aps}. Give that.")
        if self.antennas not in (0, scenario.N):
            raise ValueError(f"N={scenario.N}: the channels fix N={self.antennas}. Give that.")
        if self.antennas and scenario.blocks > 1:
            raise ValueError(
                f"blocks={scenario.blocks}: measured channels have no fading to draw again. "
                "Use blocks=1, or give mean gains."
            )
        if not len(self.snapshots(scenario.K)):
            most = self.cell_sizes.min(axis=1).max()
            raise ValueError(
                f"K={scenario.K}: no snapshot has more than {most} usable users in every cell. "
                "Lower K, or give more users."
            )


def _with_ap_axis(name: str, values: Array, last_axes: tuple[str, ...]) -> Array:
    if values.ndim - len(last_axes) not in (1, 2) or not values.size:
        raise ValueError(
            f"{name} has the shape {values.shape}: give the axes (snapshot, AP, "
            f"{', '.join(last_axes)}). With one AP, its axis may be left out."
        )
    return values if values.ndim == len(last_axes) + 2 else values[:, None]
